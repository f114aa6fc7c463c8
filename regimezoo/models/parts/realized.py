"""What a realized measure of volatility adds to a GARCH scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro.distributions import constraints
from scipy import optimize

from regimezoo._utils.types import Parameters, Prior
from regimezoo.data.sample import Sample
from regimezoo.distributions.beta import Beta
from regimezoo.distributions.realized import Measurement, RealizedRecursion
from regimezoo.distributions.recursion import GarchRecursion
from regimezoo.models.parts.parameters import Parameter, Site
from regimezoo.models.parts.part import Part

FEWEST_MEASURES = 50

_BETA_COUNTS = {"realized_share": (2.0, 8.0), "slow_share": (2.0, 20.0), "slow_decay": (100.0, 2.0)}
_EQUATION = tuple(f"realized_{name}" for name in Measurement._fields)
_SUPPORTS = (
    constraints.nonnegative,
    constraints.interval(0.4, 2.1),
    constraints.unit_interval,
    constraints.nonnegative,
)
_UNREAD = Measurement(scale=0.0, power=1.0, weight=0.5, noise=0.0)
_BLOCK, _PROXY_DECAY, _MOST_WEIGHT = 10, 0.85, 0.9


@dataclass(frozen=True, eq=False)
class Realized(Part):
    """The parameters of a `RealizedRecursion`, which all regimes share.

    The likelihood is of the returns alone. So the measure's own equation is estimated beforehand,
    and comes with the prior. `axes` is ("asset",) where each asset has its own recursion.
    """

    kind: str
    axes: tuple[str, ...] = ()

    symmetric = True

    @property
    def parameters(self) -> Sequence[Parameter]:
        shares = [
            Parameter(name, self.axes, constraints.unit_interval, prior=Beta(*counts))
            for name, counts in _BETA_COUNTS.items()
        ]
        equation = [
            Parameter(name, self.axes, support, counted=False)
            for name, support in zip(_EQUATION, _SUPPORTS, strict=True)
        ]
        return [*shares, *equation]

    def constants(self, prior: Prior, sample: Sample) -> Prior:
        assert sample.realized is not None
        pairs = zip(sample.values.T, sample.realized.to_numpy().T, strict=True)
        rows = np.array([measurement(*pair, 1 if self.kind == "tgarch" else 2) for pair in pairs])
        return dict(zip(_EQUATION, map(np.asarray, rows.T if self.axes else rows[0]), strict=True))

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        return {name: jnp.asarray(prior[name]) for name in _EQUATION}


def usual_values(prior: Prior) -> Parameters:
    """The prior's means, as a first guess."""
    shares = {name: np.array(a / (a + b)) for name, (a, b) in _BETA_COUNTS.items()}
    return shares | {name: prior[name] for name in _EQUATION}


def with_realized(garch: GarchRecursion, values: Parameters) -> RealizedRecursion:
    shares, equation = (
        [jnp.atleast_1d(values[name]) for name in names] for names in (_BETA_COUNTS, _EQUATION)
    )
    return RealizedRecursion(garch, shares[0], shares[1], shares[2], Measurement(*equation))


def measurement(returns: np.ndarray, realized: np.ndarray, size_power: int) -> Measurement:
    """By least squares in logs, with an average of the earlier measures as the expected size."""
    both = ~np.isnan(returns + realized)
    if both.sum() < FEWEST_MEASURES:
        return _UNREAD
    moves, realized = np.abs(returns - np.nanmean(returns))[both], realized[both]
    power = size_power / (2 if _is_variance(moves, realized) else 1)
    sizes, measures = moves**size_power, realized**power
    measures = measures * (scale := sizes.mean() / measures.mean())
    expected = pd.Series(measures).ewm(alpha=1 - _PROXY_DECAY).mean().to_numpy()[:-1]

    def noise(weight: float) -> float:
        return np.log(measures[1:] / (weight * sizes[1:] + (1 - weight) * expected)).std()

    best = optimize.minimize_scalar(noise, bounds=(0, _MOST_WEIGHT))
    return Measurement(scale, power, best.x, best.fun)


def _is_variance(moves: np.ndarray, realized: np.ndarray) -> bool:
    """Over blocks of dates, the log of the moves has a slope of one on the log of a volatility, and
    of a half on that of a variance. The cut lies midway, in logs.
    """
    starts = np.arange(0, len(moves) - _BLOCK + 1, _BLOCK)
    totals = np.add.reduceat(np.stack([moves, realized])[:, : starts[-1] + _BLOCK], starts, 1)
    cov = np.cov(np.log(totals + 1e-3 * np.median(totals, 1, keepdims=True) + np.finfo(float).tiny))
    return bool(cov[0, 1] < np.sqrt(0.5) * cov[1, 1])
