"""The linear pool of several distributions of one portfolio's return."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from regimezoo.distributions.holding import HeldPortfolio
from regimezoo.distributions.mixture import ScalarMixture

_PRECISION = 1e-7  # of a quantile, as a share of the gap between the members' own


@dataclass(frozen=True, eq=False)
class PooledReturn:
    """Its members have equal shares. It answers as a `HeldPortfolio` does."""

    members: Sequence[ScalarMixture | HeldPortfolio]
    _quantiles: dict[float, float] = field(default_factory=dict)

    def cdf(self, point: float) -> float:
        return float(np.mean([member.cdf(point) for member in self.members]))

    def quantile(self, level: float) -> float:
        if level not in self._quantiles:
            self._quantiles[level] = self._root(level)
        return self._quantiles[level]

    def _root(self, level: float) -> float:
        """It lies between the members' own."""
        edges = [member.quantile(level) for member in self.members]
        low, high = min(edges), max(edges)
        if (reached := self.cdf(low) >= level) or self.cdf(high) <= level:
            return low if reached else high
        tolerance = _PRECISION * (high - low)
        return optimize.brentq(lambda point: self.cdf(point) - level, low, high, xtol=tolerance)

    def tail_mean(self, level: float) -> float:
        edge = self.quantile(level)
        return edge - self._excesses(edge, level, capped=False).sum() / level

    def extrapolated(self, level: float) -> float:
        """The part of `tail_mean` that a Pareto distribution gave."""
        return -self._excesses(self.quantile(level), level, capped=False)[1] / level

    def rough_risk(self, level: float, guess: float) -> tuple[float, float]:
        """By one secant step on the log of the tail's probability, from a `guess` that is near."""
        excess = self._excesses(guess, level, capped=True).sum() / level
        chance, further = self.cdf(guess), self.cdf(guess + excess / 2)
        if not 0 < chance < further:
            return self.quantile(level), guess - excess
        return guess - excess / 2 * np.log(chance / level) / np.log(
            further / chance
        ), guess - excess

    def _excesses(self, edge: float, level: float, *, capped: bool) -> np.ndarray:
        by_member = [
            member.excess(edge, level, capped=capped)
            if isinstance(member, HeldPortfolio)
            else (member.excess(edge), 0.0)
            for member in self.members
        ]
        return np.mean(by_member, 0)
