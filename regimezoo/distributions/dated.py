"""A mixture for each of many dates, whose tails are found for all the dates at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from regimezoo._backend.runtime import on_spare_cores
from regimezoo.distributions.skewed_t import SkewedT
from regimezoo.errors import FitError

ByDate = Float[np.ndarray, " date"]
ByComponent = Float[np.ndarray, "date component"]

_MOST_STEPS, _GUESSING_COMPONENTS = 100, 24
_BLOCK_ELEMENTS = 1 << 15  # so that the arrays of a block of dates stay in the processor's cache


class DatedMixture(NamedTuple):
    """Of one series."""

    weights: ByComponent
    means: ByComponent
    scales: ByComponent
    degrees_of_freedom: Float[np.ndarray, "#date component"]  # infinite if normal
    skews: Float[np.ndarray, "#date component"]

    @classmethod
    def pooled(cls, parts: Sequence["DatedMixture"], shares: ByComponent) -> "DatedMixture":
        """`shares` has a column for each part."""
        weighted = [
            part._replace(weights=part.weights * share[:, None])
            for part, share in zip(parts, shares.T, strict=True)
        ]
        return cls.joined(weighted, axis=1)

    @classmethod
    def joined(cls, parts: Sequence["DatedMixture"], axis: int = 0) -> "DatedMixture":
        whole = [np.broadcast_arrays(*part) for part in parts]
        return cls(*(np.concatenate(arrays, axis) for arrays in zip(*whole, strict=True)))

    def rows(self, dates: np.ndarray | slice) -> "DatedMixture":
        return DatedMixture(*(array[dates] if len(array) > 1 else array for array in self))

    def cdf(self, points: ByDate) -> ByDate:
        standard = (points[:, None] - self.means) / self.scales
        return (self.weights * self._shape().cdf(standard)).sum(1)

    def log_density(self, points: ByDate) -> ByDate:
        logs = self._shape().log_density((points[:, None] - self.means) / self.scales)
        return special.logsumexp(logs, 1, self.weights / self.scales)

    def risk(
        self, level: float, near: float, guesses: ByDate | None = None
    ) -> tuple[ByDate, ByDate]:
        """The quantile and the mean below it, by Newton's method on the normal scores.

        A last step is taken once the chance is within `near` times the tail's, which leaves about
        the square of that as the relative error.
        """
        size = max(_BLOCK_ELEMENTS // self.weights.shape[1], 1)

        def of_block(first: int) -> tuple[ByDate, ByDate]:
            dates = slice(first, first + size)
            return self.rows(dates)._risk(level, near, None if guesses is None else guesses[dates])

        blocks = on_spare_cores(of_block, range(0, max(len(self.weights), 1), size))
        quantiles, shortfalls = map(np.concatenate, zip(*blocks, strict=True))
        return quantiles, shortfalls

    def _risk(self, level: float, near: float, guesses: ByDate | None) -> tuple[ByDate, ByDate]:
        # Cantelli's inequality brackets the quantile, given each component's variance.
        tail = min(level, 1 - level)
        reach = self.scales / np.sqrt((1 - 2 / self.degrees_of_freedom) * tail)
        low, high = (self.means - reach).min(1), (self.means + reach).max(1)
        points = (self._guesses(level) if guesses is None else guesses).clip(low, high)
        shortfalls, open_dates = np.full(len(points), np.nan), np.flatnonzero(np.isfinite(points))
        for _ in range(_MOST_STEPS):
            start = points[open_dates]
            chances, slopes, partial_means = self.rows(open_dates)._below(start)
            gaps, scores = chances - level, special.ndtri(chances)
            low[open_dates[gaps < 0]], high[open_dates[gaps > 0]] = start[gaps < 0], start[gaps > 0]
            with np.errstate(all="ignore"):
                normal_densities = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
                moved = start - (scores - special.ndtri(level)) * normal_densities / slopes
            inside = (low[open_dates] <= moved) & (moved <= high[open_dates])
            far = np.abs(gaps) > near * tail
            moved = np.select([inside, far], [moved, (low + high)[open_dates] / 2], start)
            points[open_dates] = moved
            shortfalls[open_dates] = (partial_means - gaps * (start + moved) / 2) / level
            if not len(open_dates := open_dates[far]):
                return points, shortfalls
        raise FitError(f"the forecast's quantile at {level:g} was not found")

    def _guesses(self, level: float) -> ByDate:
        """From the first few components, stretched to the whole's mean and spread."""
        centre, spread = self._moments()
        if self.weights.shape[1] <= 2 * _GUESSING_COMPONENTS:
            return centre + spread * special.ndtri(level)
        few = DatedMixture(*(array[:, :_GUESSING_COMPONENTS] for array in self))
        weights = few.weights + np.finfo(float).tiny
        few = few._replace(weights=weights / weights.sum(1, keepdims=True))
        own_centre, own_spread = few._moments()
        return centre + spread / own_spread * (few._risk(level, 0.1, None)[0] - own_centre)

    def _moments(self) -> tuple[ByDate, ByDate]:
        """With each component's scale in place of its deviation, which heavy tails inflate."""
        mean = (self.weights * self.means).sum(1)
        squares = (self.means - mean[:, None]) ** 2 + self.scales**2
        return mean, np.sqrt((self.weights * squares).sum(1))

    def _below(self, points: ByDate) -> list[ByDate]:
        """The distribution function, the density, and E[x; x < point]."""
        chances, densities, parts = self._shape().below(
            (points[:, None] - self.means) / self.scales
        )
        terms = chances, densities / self.scales, self.means * chances + self.scales * parts
        return [(self.weights * term).sum(1) for term in terms]

    def _shape(self) -> SkewedT:
        return SkewedT.of(self.degrees_of_freedom, self.skews if self.skews.any() else None)
