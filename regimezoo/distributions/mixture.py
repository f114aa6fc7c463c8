"""Finite mixtures of normal and Student t distributions in NumPy: the form of every forecast."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from jaxtyping import Float
from scipy import linalg, optimize, sparse

from regimezoo.distributions.scenarios import without_wildest
from regimezoo.distributions.skewed_t import SkewedT, log_kernel

_CHUNK_ELEMENTS, _FEW_COMPONENTS = 4_000_000, 100
_NEWTON_STEPS, _NEAR = 6, 1e-6  # one more step from that near leaves its square as the error
_ROUGHLY_NEAR, _WILD_SHARE = 0.3, 0.001


@dataclass(frozen=True, eq=False)
class ScalarMixture:
    """A one-dimensional mixture. Infinite degrees of freedom mark normal components."""

    weights: np.ndarray
    means: np.ndarray
    scales: np.ndarray  # standard deviations, or Student t scales
    degrees_of_freedom: np.ndarray
    summed_tail: float = np.inf  # as in `Mixture`
    skews: np.ndarray | None = None

    @cached_property
    def _shape(self) -> SkewedT:
        return SkewedT.of(self.degrees_of_freedom, self.skews)

    @cached_property
    def _risks(self) -> dict[float, tuple[float, float]]:
        return {}

    def cdf(self, point: float) -> float:
        return float(self.weights @ self.component_chances(np.array(point)))

    def component_chances(self, points: np.ndarray) -> Float[np.ndarray, "*point component"]:
        """Of falling below each point."""
        return self._shape.cdf((points[..., None] - self.means) / self.scales)

    def density(self, points: np.ndarray) -> np.ndarray:
        standard = (points[:, None] - self.means) / self.scales
        return np.exp(self._shape.log_density(standard)) @ (self.weights / self.scales)

    def moments(self) -> list[float]:
        """Mean, standard deviation, skewness and kurtosis. Heavy tails make the last infinite."""
        mean, tails = self.weights @ self.means, self.degrees_of_freedom
        gap, variance = self.means - mean, self.scales**2 / (1 - 2 / tails)
        cubes, quartics = self._shape.higher_moments()
        cubes, quartics = cubes * self.scales**3, quartics * self.scales**4
        second = self.weights @ (gap**2 + variance)
        third, fourth = self.weights @ (gap**3 + 3 * gap * variance + cubes), np.inf
        if self.skews is not None and tails.min() <= 3:
            third = np.copysign(np.inf, third)
        if min(tails.min(), self.summed_tail) > 4:
            fourth = self.weights @ (gap**4 + 6 * gap**2 * variance + 4 * gap * cubes + quartics)
        return [mean, np.sqrt(second), third / second**1.5, fourth / second**2]

    def quantile(self, level: float) -> float:
        return self._risk(level)[0]

    def tail_mean(self, level: float) -> float:
        """E[x | x <= quantile(level)], in closed form per component."""
        return self._risk(level)[1]

    def excess(self, edge: float) -> float:
        """E[max(edge - x, 0)]."""
        chance, _, partial_mean = self._below(edge)
        return edge * chance - partial_mean

    def risk_from(self, level: float, guess: float) -> tuple[float, float]:
        """`quantile` and `tail_mean`, from one evaluation if `guess` is near the first."""
        return self._by_newton(level, guess) or self._by_bracket(level)

    def rough_risk(self, level: float, guess: float) -> tuple[float, float]:
        """`risk_from` to two or three digits."""
        return self._by_newton(level, guess, _ROUGHLY_NEAR) or self._by_bracket(level)

    def tail_parts(self, level: float) -> np.ndarray:
        """(2, component) coefficients of the means and of the scales in `tail_mean`."""
        chances, _, parts = self._shape.below((self.quantile(level) - self.means) / self.scales)
        return self.weights / level * np.stack([chances, parts])

    def subset(self, rows: np.ndarray, weights: np.ndarray) -> "ScalarMixture":
        names = "means", "scales", "degrees_of_freedom", "skews"
        arrays = {n: v[rows] for n in names if (v := getattr(self, n)) is not None}
        return replace(self, weights=weights, **arrays)

    def _risk(self, level: float) -> tuple[float, float]:
        """Where many components make each evaluation dear, a few of them give a first guess."""
        if level not in self._risks:
            if len(self.weights) < 10 * _FEW_COMPONENTS or np.isinf(self.degrees_of_freedom).all():
                self._risks[level] = self._by_bracket(level)
            else:
                self._risks[level] = self.risk_from(level, self._few._by_bracket(level)[0])
        return self._risks[level]

    @cached_property
    def _few(self) -> "ScalarMixture":
        count = max(_FEW_COMPONENTS, len(self.weights) // 30)
        rows = np.random.default_rng(0).choice(len(self.weights), count, p=self.weights)
        return self.subset(rows, np.full(count, 1 / count))

    def _below(self, point: float) -> tuple[float, float, float]:
        """The distribution function, the density, and E[x; x < point]."""
        chances, densities, parts = self._shape.below((point - self.means) / self.scales)
        terms = chances, densities / self.scales, self.means * chances + self.scales * parts
        return cast(tuple[float, float, float], tuple(float(self.weights @ one) for one in terms))

    def _by_bracket(self, level: float) -> tuple[float, float]:
        # Cantelli's inequality brackets the quantile, given each component's variance.
        reach = self.scales / np.sqrt((1 - 2 / self.degrees_of_freedom) * min(level, 1 - level))
        low, high = (self.means - reach).min(), (self.means + reach).max()
        tolerance = 1e-13 * np.median(self.scales)
        point = optimize.brentq(
            lambda point: self.cdf(point) - level, low, high, xtol=tolerance, maxiter=500
        )
        return point, self._below(point)[2] / level

    def _by_newton(
        self, level: float, point: float, near: float = _NEAR
    ) -> tuple[float, float] | None:
        """On the log of the tail's probability, which is nearly straight."""
        tail, side = min(level, 1 - level), 1 if level <= 0.5 else -1
        for _ in range(_NEWTON_STEPS):
            chance, slope, partial_mean = self._below(point)
            gap, reached = chance - level, tail + side * (chance - level)
            if not (slope > 0 and reached > 0):
                break
            moved = point - side * math.log(reached / tail) * reached / slope
            if abs(gap) < near * tail:
                return moved, (partial_mean - gap * (point + moved) / 2) / level
            point = moved
        return None


@dataclass(frozen=True, eq=False)
class Mixture:
    """A multivariate mixture whose scale matrices are sums of a few shared ones.

    Component m has scale matrix sum_b loadings[m, b] * bases[b]. A return cumulated along a path
    of regimes has this form, so many paths cost no more matrices than the regimes themselves.
    """

    weights: Float[np.ndarray, " component"]
    means: Float[np.ndarray, "component asset"]
    bases: Float[np.ndarray, "base asset asset"]
    loadings: sparse.csr_array  # (component, base), not negative
    degrees_of_freedom: Float[np.ndarray, " component"]  # infinite if normal
    # Where normal components stand for sums of Student t shocks, their fewest degrees of freedom.
    summed_tail: float = np.inf
    skews: Float[np.ndarray, " component"] | None = None  # Hansen's, for one asset alone
    # Gives the density, where the components are narrow ones on simulated draws of many assets.
    smooth: "Mixture | None" = None

    @property
    def heaviest_tail(self) -> float:
        """The fewest degrees of freedom of any shock; infinite if all are normal."""
        return min(float(self.degrees_of_freedom.min()), self.summed_tail)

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
    def around(cls, draws: np.ndarray, width: float, summed_tail: float) -> "Mixture":
        """A normal on each draw, `width` times as wide as all but the wildest of them are.

        It keeps their mean, and their covariance to the square of `width`.
        """
        count, mean, usual = len(draws), draws.mean(0), without_wildest(draws, _WILD_SHARE)
        return cls(
            np.full(count, 1 / count),
            mean + np.sqrt(1 - width**2) * (draws - mean),
            width**2 * np.atleast_2d(np.cov(usual.T, bias=True))[None],
            sparse.csr_array(np.ones((count, 1))),
            np.full(count, np.inf),
            summed_tail,
        )

    @classmethod
    def pooled(cls, mixtures: Sequence["Mixture"], shares: Sequence[float]) -> "Mixture":
        """The mixture of `mixtures` in the given shares."""
        skews = [0 * m.weights if m.skews is None else m.skews for m in mixtures]
        rough = any(m.smooth for m in mixtures)
        return cls(
            np.concatenate([m.weights * share for m, share in zip(mixtures, shares, strict=True)]),
            np.concatenate([m.means for m in mixtures]),
            np.concatenate([m.bases for m in mixtures]),
            sparse.block_diag([m.loadings for m in mixtures], format="csr"),
            np.concatenate([m.degrees_of_freedom for m in mixtures]),
            min(m.summed_tail for m in mixtures),
            np.concatenate(skews) if any(skew.any() for skew in skews) else None,
            cls.pooled([m.smooth or m for m in mixtures], shares) if rough else None,
        )

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance."""
        mean, inflated = self.weights @ self.means, self.weights / (1 - 2 / self.degrees_of_freedom)
        gaps = self.means - mean
        within = self._by_base(inflated) @ self.bases.reshape(len(self.bases), -1)
        return mean, within.reshape(len(mean), -1) + gaps.T * self.weights @ gaps

    def _by_base(self, weights: np.ndarray) -> np.ndarray:
        """`loadings.T @ weights`, without making the transpose."""
        rows = self.loadings
        shares = np.repeat(weights, np.diff(rows.indptr)) * rows.data
        return np.bincount(rows.indices, shares, len(self.bases))

    def project(self, direction: np.ndarray) -> ScalarMixture:
        """The distribution of direction'x, such as a portfolio's return."""
        variances = self.loadings @ (self.bases @ direction @ direction)
        scales = np.sqrt(np.maximum(variances, np.finfo(float).tiny))
        tails = self.degrees_of_freedom, self.summed_tail
        skews = None if self.skews is None else self.skews * np.sign(direction[0])
        return ScalarMixture(self.weights, self.means @ direction, scales, *tails, skews)

    def marginal(self, assets: np.ndarray) -> "Mixture":
        """The distribution of the assets at the given positions."""
        bases = self.bases[:, assets[:, None], assets]
        smooth = self.smooth and self.smooth.marginal(assets)
        return replace(self, means=self.means[:, assets], bases=bases, smooth=smooth)

    def log_density(self, points: Float[np.ndarray, "point asset"]) -> Float[np.ndarray, " point"]:
        if self.smooth:
            return self.smooth.log_density(points)
        total, possible = np.full(len(points), -np.inf), np.flatnonzero(self.weights > 0)
        for part, densities in self._log_densities(points, possible):
            joint = densities + np.log(self.weights[part, None])
            peaks = np.maximum(joint.max(0), np.finfo(float).min)
            total = np.logaddexp(total, peaks + np.log(np.exp(joint - peaks).sum(0)))
        return total

    def component_log_densities(self, points: np.ndarray) -> Float[np.ndarray, "component point"]:
        parts = self._log_densities(points, np.arange(len(self.weights)))
        return np.concatenate([densities for _, densities in parts])

    def _log_densities(
        self, points: np.ndarray, components: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Float[np.ndarray, "component point"]]]:
        """In parts that bound the memory taken."""
        assets, flat_bases = self.means.shape[1], self.bases.reshape(len(self.bases), -1)
        step = max(_CHUNK_ELEMENTS // (assets * (assets + len(points))), 1)
        for first in range(0, len(components), step):
            part = components[first : first + step]
            loadings = self.loadings if len(part) == len(self.weights) else self.loadings[part]
            roots = np.linalg.cholesky((loadings @ flat_bases).reshape(-1, assets, assets))
            whitened = _solve_lower(roots, points.T - self.means[part, :, None])
            tails = self.degrees_of_freedom[part, None]
            if self.skews is None:
                kernel = log_kernel((whitened**2).sum(1), assets, tails)
            else:
                kernel = SkewedT.of(tails, self.skews[part, None]).log_density(whitened[:, 0])
            yield part, kernel - np.log(roots.diagonal(0, 1, 2)).sum(-1, keepdims=True)

    def sample(self, count: int, random: np.random.Generator) -> Float[np.ndarray, "count asset"]:
        """Independent draws."""
        chosen = random.choice(len(self.weights), count, p=self.weights)
        shocks = np.zeros((count, self.means.shape[1]))
        by_base = self.loadings[chosen].tocsc()
        used = np.flatnonzero(np.diff(by_base.indptr))
        for base, root in zip(used, np.linalg.cholesky(self.bases[used]), strict=True):
            span = slice(by_base.indptr[base], by_base.indptr[base + 1])
            rows = by_base.indices[span]
            normal = random.standard_normal((len(rows), shocks.shape[1]))
            shocks[rows] += np.sqrt(by_base.data[span])[:, None] * (normal @ root.T)
        tails = self.degrees_of_freedom[chosen]
        heavy = np.isfinite(tails)
        shocks[heavy] *= np.sqrt(tails[heavy] / random.chisquare(tails[heavy]))[:, None]
        if self.skews is not None:
            scales = np.sqrt(by_base @ self.bases[:, 0])
            shape = SkewedT.of(tails[:, None], self.skews[chosen, None])
            shocks = scales * shape.bent(shocks / scales, random.random((count, 1)))
        return self.means[chosen] + shocks


def _solve_lower(roots: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Forward substitution on a whole stack at once; NumPy would factorise each root again."""
    if len(roots) == 1:
        return linalg.solve_triangular(roots[0], right[0], lower=True, check_finite=False)[None]
    solved = np.empty_like(right)
    for row in range(roots.shape[1]):
        known = (roots[:, row, None, :row] @ solved[:, :row])[:, 0]
        solved[:, row] = (right[:, row] - known) / roots[:, row, row, None]
    return solved
