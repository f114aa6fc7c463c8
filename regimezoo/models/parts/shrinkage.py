"""Covariance shrinkage learned from the data, by maximising an inverse-Wishart evidence."""

import numpy as np
from scipy import linalg, ndimage, special


def centred(values: np.ndarray) -> np.ndarray:
    """Demeaned non-empty dates, with gaps at zero and each column keeping its variance."""
    values = values[~np.isnan(values).all(1)]
    return np.nan_to_num(values - np.nanmean(values, 0)) / np.sqrt((~np.isnan(values)).mean(0))


def pooled_covariance(residuals: np.ndarray) -> np.ndarray:
    """The sample covariance, shrunk toward one factor; positive definite at any size."""
    dates, assets = residuals.shape
    sd = residuals.std(0)
    correlation = (residuals / sd).T @ (residuals / sd) / dates
    strength, direction = linalg.eigh(correlation, subset_by_index=[assets - 1, assets - 1])
    target = 0.95 * strength * direction @ direction.T
    np.fill_diagonal(target, 1)
    spectrum = linalg.eigh(dates * correlation, target, eigvals_only=True)
    grid = np.geomspace(1, 100 * dates, 40)
    weight = grid[np.argmax([_log_evidence(spectrum, dates, value) for value in grid])]
    return (weight * target + dates * correlation) / (weight + dates) * np.outer(sd, sd)


def prior_observations(residuals: np.ndarray, pooled: np.ndarray, regimes: int) -> float:
    """How firmly regimes' covariances keep to multiples of `pooled`: from N / 2 to 10 N dates.

    It is learned on a first split of the dates by recent turbulence. That split can miss regimes
    that differ in correlation alone, hence the upper limit.
    """
    assets = len(pooled)
    whitened = linalg.solve_triangular(np.linalg.cholesky(pooled), residuals.T, lower=True).T
    turbulence = ndimage.uniform_filter1d((whitened**2).sum(1), 5)
    grid = np.geomspace(1 + assets / 2, 10 * assets, 12)
    evidence = np.zeros(len(grid))
    for rows in np.array_split(np.argsort(turbulence), regimes):
        spectrum = np.linalg.eigvalsh(whitened[rows].T @ whitened[rows])
        evidence += [_log_evidence(spectrum, len(rows), value) for value in grid]
    return float(grid[evidence.argmax()])


def _log_evidence(spectrum: np.ndarray, dates: int, observations: float) -> float:
    """Of a whitened scatter with these eigenvalues, under a prior centred on a multiple of I."""
    assets = len(spectrum)
    prior = observations + assets + 1
    scale = observations * max(spectrum.mean() / dates, 1e-12)
    halves = np.array([[prior + dates], [prior]]) - np.arange(assets)
    normalisers = special.gammaln(halves / 2).sum(1) @ [1, -1]
    posterior = (prior + dates) * np.log(scale + np.maximum(spectrum, 0)).sum()
    return normalisers + (prior * assets * np.log(scale) - posterior) / 2
