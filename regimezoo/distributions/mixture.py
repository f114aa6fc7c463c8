"""Finite mixtures of normal and Student t laws in NumPy: the form of every forecast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse, special

_CHUNK_ELEMENTS = 4_000_000


@dataclass(frozen=True, eq=False)
class ScalarMixture:
    """A one-dimensional mixture. Infinite degrees of freedom mark normal components."""

    weights: np.ndarray
    means: np.ndarray
    scales: np.ndarray  # standard deviations, or Student t scales
    degrees_of_freedom: np.ndarray

    def cdf(self, point: float) -> float:
        return float(self.weights @ self._standard_cdf((point - self.means) / self.scales))

    def density(self, points: np.ndarray) -> np.ndarray:
        squares = ((points[:, None] - self.means) / self.scales) ** 2
        return np.exp(_log_kernel(squares, 1, self.degrees_of_freedom)) @ (
            self.weights / self.scales
        )

    def moments(self) -> list[float]:
        """Mean, standard deviation, skewness and kurtosis, which is infinite for heavy tails."""
        mean, tails = self.weights @ self.means, self.degrees_of_freedom
        gap, variance = self.means - mean, self.scales**2 / (1 - 2 / tails)
        second, third = (self.weights @ m for m in (gap**2 + variance, gap**3 + 3 * gap * variance))
        fourth = np.inf
        if tails.min() > 4:
            own = 3 * variance * self.scales**2 / (1 - 4 / tails)
            fourth = self.weights @ (gap**4 + 6 * gap**2 * variance + own)
        return [mean, np.sqrt(second), third / second**1.5, fourth / second**2]

    def quantile(self, level: float) -> float:
        # Cantelli's inequality brackets the quantile, given each component's variance.
        reach = self.scales / np.sqrt((1 - 2 / self.degrees_of_freedom) * min(level, 1 - level))
        low, high = (self.means - reach).min(), (self.means + reach).max()
        tolerance = 1e-13 * np.median(self.scales)
        return optimize.brentq(
            lambda point: self.cdf(point) - level, low, high, xtol=tolerance, maxiter=500
        )

    def tail_mean(self, level: float) -> float:
        """E[x | x <= quantile(level)], in closed form per component."""
        by_mean, by_scale = self.tail_parts(level)
        return float(by_mean @ self.means + by_scale @ self.scales)

    def tail_parts(self, level: float) -> np.ndarray:
        """(2, component) coefficients of the means and of the scales in `tail_mean`."""
        standard = (self.quantile(level) - self.means) / self.scales
        inverse = 1 / self.degrees_of_freedom
        density = np.exp(_log_kernel(standard**2, 1, self.degrees_of_freedom))
        partial = -density * (1 + inverse * standard**2) / (1 - inverse)
        return self.weights / level * np.stack([self._standard_cdf(standard), partial])

    def _standard_cdf(self, standard: np.ndarray) -> np.ndarray:
        probabilities, heavy = special.ndtr(standard), np.isfinite(self.degrees_of_freedom)
        probabilities[heavy] = special.stdtr(self.degrees_of_freedom[heavy], standard[heavy])
        return probabilities


@dataclass(frozen=True, eq=False)
class Mixture:
    """A multivariate mixture whose scale matrices are sums of a few shared ones.

    Component m has scale matrix sum_b loadings[m, b] * bases[b]. A return cumulated along a path
    of regimes has this form, so many paths cost no more matrices than the regimes themselves.
    """

    weights: np.ndarray  # (component,)
    means: np.ndarray  # (component, asset)
    bases: np.ndarray  # (base, asset, asset)
    loadings: sparse.csr_array  # (component, base), not negative
    degrees_of_freedom: np.ndarray  # (component,), infinite if normal

    @classmethod
    def of(
        cls,
        weights: np.ndarray,
        means: np.ndarray,
        scales: np.ndarray,
        degrees_of_freedom: np.ndarray | None = None,
    ) -> "Mixture":
        """From one scale matrix per component. Leading axes are flattened."""
        count, assets = weights.size, means.shape[-1]
        tails = np.full(count, np.inf) if degrees_of_freedom is None else degrees_of_freedom.ravel()
        return cls(
            weights.ravel() / weights.sum(),
            means.reshape(count, assets),
            scales.reshape(count, assets, assets),
            sparse.eye_array(count, format="csr"),
            tails,
        )

    @classmethod
    def pooled(cls, mixtures: Sequence["Mixture"], shares: Sequence[float]) -> "Mixture":
        """The mixture of `mixtures` in the given shares."""
        return cls(
            np.concatenate([m.weights * share for m, share in zip(mixtures, shares, strict=True)]),
            np.concatenate([m.means for m in mixtures]),
            np.concatenate([m.bases for m in mixtures]),
            sparse.block_diag([m.loadings for m in mixtures], format="csr"),
            np.concatenate([m.degrees_of_freedom for m in mixtures]),
        )

    def project(self, direction: np.ndarray) -> ScalarMixture:
        """The law of direction'x, such as a portfolio's return."""
        variances = self.loadings @ (self.bases @ direction @ direction)
        scales = np.sqrt(np.maximum(variances, np.finfo(float).tiny))
        return ScalarMixture(self.weights, self.means @ direction, scales, self.degrees_of_freedom)

    def marginal(self, assets: np.ndarray) -> "Mixture":
        """The law of the assets at the given positions."""
        bases = self.bases[:, assets[:, None], assets]
        return Mixture(
            self.weights, self.means[:, assets], bases, self.loadings, self.degrees_of_freedom
        )

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Log density at each row of `points` (point, asset)."""
        assets = self.means.shape[1]
        step = max(_CHUNK_ELEMENTS // (assets * (assets + len(points))), 1)
        flat_bases, total = self.bases.reshape(len(self.bases), -1), np.full(len(points), -np.inf)
        possible = np.flatnonzero(self.weights > 0)
        for first in range(0, len(possible), step):
            part = possible[first : first + step]
            roots = np.linalg.cholesky(
                (self.loadings[part] @ flat_bases).reshape(-1, assets, assets)
            )
            residuals = points.T - self.means[part, :, None]
            whitened = _solve_lower(roots, residuals)
            kernel = _log_kernel((whitened**2).sum(1), assets, self.degrees_of_freedom[part, None])
            constant = np.log(self.weights[part]) - np.log(roots.diagonal(0, 1, 2)).sum(-1)
            total = np.logaddexp(total, special.logsumexp(kernel + constant[:, None], axis=0))
        return total

    def sample(self, count: int, random: np.random.Generator) -> np.ndarray:
        """(count, asset) independent draws."""
        chosen = random.choice(len(self.weights), count, p=self.weights)
        shocks = np.zeros((count, self.means.shape[1]))
        by_base = self.loadings[chosen].tocsc()
        for base in np.flatnonzero(np.diff(by_base.indptr)):
            span = slice(by_base.indptr[base], by_base.indptr[base + 1])
            rows = by_base.indices[span]
            normal = random.standard_normal((len(rows), shocks.shape[1]))
            root = np.linalg.cholesky(self.bases[base])
            shocks[rows] += np.sqrt(by_base.data[span])[:, None] * (normal @ root.T)
        tails = self.degrees_of_freedom[chosen]
        heavy = np.isfinite(tails)
        shocks[heavy] *= np.sqrt(tails[heavy] / random.chisquare(tails[heavy]))[:, None]
        return self.means[chosen] + shocks


def _solve_lower(roots: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Forward substitution on a whole stack at once; NumPy would factorise each root again."""
    solved = np.empty_like(right)
    for row in range(roots.shape[1]):
        known = (roots[:, row, None, :row] @ solved[:, :row])[:, 0]
        solved[:, row] = (right[:, row] - known) / roots[:, row, row, None]
    return solved


def _log_kernel(distance: np.ndarray, size: int, degrees_of_freedom: np.ndarray) -> np.ndarray:
    """Log density of a standard normal or Student t vector at a squared distance."""
    normal = -0.5 * (distance + size * np.log(2 * np.pi))
    heavy = np.isfinite(degrees_of_freedom)
    if not heavy.any():
        return normal
    tails = np.where(heavy, degrees_of_freedom, 1)
    constant = special.gammaln((tails + size) / 2) - special.gammaln(tails / 2)
    decay = (tails + size) / 2 * np.log1p(distance / tails)
    return np.where(heavy, constant - size / 2 * np.log(tails * np.pi) - decay, normal)
