"""Rank-normalised split R-hat and effective sample sizes (Vehtari et al., 2021).

They are computed here, on NumPyro's estimators and for all quantities at once, because every fit
needs them and importing ArviZ takes longer than a small fit does.
"""

from typing import NamedTuple

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy import special

from regimezoo.results.posterior import Arrays

MINIMUM_ESS = 400
_MAX_CHECKED = 400  # entries of one variable; a large covariance is checked on an even subset


class Mixing(NamedTuple):
    """One entry per quantity; NaN where a quantity is constant or the draws are too few."""

    r_hat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray


def mixing(draws: np.ndarray) -> Mixing:
    """Diagnostics of (chain, draw, quantity) draws."""
    result = Mixing(*np.full((3, draws.shape[2]), np.nan))
    half, varying = draws.shape[1] // 2, np.ptp(draws, axis=(0, 1)) > 0
    if half < 4 or not varying.any():
        return result
    split = np.concatenate([draws[:, :half, varying], draws[:, -half:, varying]])
    low, median, high = np.quantile(split, [0.05, 0.5, 0.95], axis=(0, 1))
    bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - median))
    with np.errstate(all="ignore"):
        result.r_hat[varying] = np.fmax(gelman_rubin(bulk), gelman_rubin(folded))
        result.ess_bulk[varying] = _ess(bulk)
        result.ess_tail[varying] = np.fmin(_ess(split <= low), _ess(split <= high))
    return result


def mixing_problems(draws: Arrays, advice: str, share: float = 1.0) -> tuple[str, ...]:
    """Why these (chain, draw, ...) draws cannot be trusted yet, ending with `advice`.

    `share` asks for that part of the usual effective draws.
    """
    names, columns = _checked(draws)
    r_hat, ess, _ = mixing(np.concatenate(columns, axis=2))
    if np.isnan(ess).all():
        return (f"there are too few distinct draws to judge convergence; {advice}",)
    # The largest of very many R-hats passes 1.01 by chance alone.
    limit = round(1 + (0.01 if len(names) <= 100 else 0.02) / share, 3)
    fewest = round(MINIMUM_ESS * share)
    faults = []
    if np.nanmax(r_hat) >= limit:
        worst = np.nanargmax(r_hat)
        faults.append(f"R-hat is {r_hat[worst]:.3f} for {names[worst]} (should be under {limit})")
    if np.nanmin(ess) < fewest:
        worst = np.nanargmin(ess)
        faults.append(f"bulk ESS is {ess[worst]:.0f} for {names[worst]} (should be over {fewest})")
    return (f"{' and '.join(faults)}; {advice}",) if faults else ()


def merged_errors(parts: list[Arrays], weights: np.ndarray) -> np.ndarray:
    """What each part adds to 1 / ESS, for the worst quantity of their weighted mixture."""
    flats = [np.concatenate(_checked(part)[1], axis=2) for part in parts]
    means, variances = (np.array([f(flat, (0, 1)) for flat in flats]) for f in (np.mean, np.var))
    sizes = np.array([mixing(flat).ess_bulk for flat in flats])
    total = weights @ (variances + (means - weights @ means) ** 2)
    errors = weights[:, None] ** 2 * np.nan_to_num(variances / sizes) / np.fmax(total, 1e-300)
    return errors[:, errors.sum(0).argmax()]


def _checked(draws: Arrays) -> tuple[list[str], list[np.ndarray]]:
    names, columns = [], []
    for name, array in draws.items():
        flat = array.reshape(*array.shape[:2], -1)
        columns.append(flat[..., :: -(-flat.shape[2] // _MAX_CHECKED) or 1])
        names += [name] * columns[-1].shape[2]
    return names, columns


def variance_of_mean(values: np.ndarray) -> float:
    """The Monte Carlo variance of the mean of autocorrelated (chain, draw) values."""
    spread = float(values.var())
    return spread / float(_ess(values[..., None])[0]) if spread > 1e-24 else 0.0


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    columns = np.ascontiguousarray(draws.reshape(-1, draws.shape[2]).T)
    ranks = np.empty_like(columns)
    for rank, column in zip(ranks, columns, strict=True):
        _, which, ties = np.unique(column, return_inverse=True, return_counts=True)
        rank[:] = (ties.cumsum() - (ties - 1) / 2)[which]
    return special.ndtri((ranks.T - 3 / 8) / (columns.shape[1] + 1 / 4)).reshape(draws.shape)


def _ess(draws: np.ndarray) -> np.ndarray:
    count = draws.shape[0] * draws.shape[1]
    ceiling = count * np.log10(count)
    estimate = effective_sample_size(draws.astype(float))
    return np.where(estimate < 0, ceiling, np.minimum(estimate, ceiling))
