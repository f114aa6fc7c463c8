"""Population statistics of regimes and markets (Maheu, McCurdy and Song, Tables 5 to 7).

Each statistic is computed for every posterior draw and then summarised, so that intervals carry
parameter uncertainty. With several assets they describe a portfolio, equally weighted by default.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from regimezoo import chain
from regimezoo._backend.runtime import double_precision, to_numpy
from regimezoo.data.sample import ByLabel, aligned
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.errors import InputError
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import pooled
from regimezoo.results.summary import spread_columns


class _Regimes(NamedTuple):
    mean: Float[np.ndarray, "draw regime"]
    variance: Float[np.ndarray, "draw regime"]
    ergodic: Float[np.ndarray, "draw regime"]
    transition: Float[np.ndarray, "draw regime regime"]


def regime_statistics(
    fit: Fit, *, weights: ByLabel | None = None, interval: float = 0.95
) -> pd.DataFrame:
    """Describe each regime: how common it is, how long it lasts and what it earns.

    The probability is the long-run one, and the duration is the expected number of periods in a
    spell. The cumulative return is the mean times the duration. The Sharpe ratio is the mean over
    the volatility, per period.

    Args:
        fit: a `Fit`, from `regimezoo.fit`.
        weights: the portfolio, as an array, or a Series or dict by asset. Default: equal weights.
        interval: what the central intervals cover, such as 0.95.

    Returns:
        By (regime, statistic), the posterior `mean`, and its spread if the fit has draws.

    Examples:
        >>> import regimezoo as rz
        >>> fit = rz.fit(rz.models.BullBear(2), rz.datasets.sp500())
        >>> rz.analysis.regime_statistics(fit)["mean"].unstack()["duration"].idxmax()
        'bull'
    """
    regimes = _regimes(fit, weights)
    with np.errstate(divide="ignore", invalid="ignore"):
        duration = 1 / (1 - np.diagonal(regimes.transition, axis1=1, axis2=2))
        statistics = {
            "probability": regimes.ergodic,
            "mean": regimes.mean,
            "volatility": np.sqrt(regimes.variance),
            "duration": duration,
            "cumulative return": regimes.mean * duration,
            "sharpe ratio": regimes.mean / np.sqrt(regimes.variance),
        }
    rows = {
        (regime, name): values[:, position]
        for position, regime in enumerate(fit.model.regime_names)
        for name, values in statistics.items()
    }
    return _summarise(rows, ["regime", "statistic"], interval)


def market_statistics(
    fit: Fit, *, weights: ByLabel | None = None, interval: float = 0.95
) -> pd.DataFrame:
    """The moments and duration of each market, a mixture of its regimes in ergodic shares.

    The variance splits into that of the regimes' means and the mean of their variances. The
    duration is the expected time left in the market from those shares, w'(I - Q)^-1 1, with Q the
    transitions within it. The cumulative return is the mean times that duration. Skewness and
    kurtosis are given where the model's distribution within a regime does not depend on earlier
    returns.

    Args:
        fit: of a model with markets, such as `BullBear()`.
        weights: the portfolio, as an array, or a Series or dict by asset. Default: equal weights.
        interval: what the central intervals cover, such as 0.95.

    Returns:
        By (market, statistic), the posterior `mean`, and its spread if the fit has draws.
    """
    regimes = _regimes(fit, weights)
    rows: dict[tuple[str, str], np.ndarray] = {}
    shapes = _higher_moments(fit, _direction(fit, weights))
    for market, members in fit.model.markets.items():
        inside = list(members)
        probability = regimes.ergodic[:, inside].sum(1)
        shares = np.maximum(regimes.ergodic[:, inside], np.finfo(float).tiny)
        shares = shares / shares.sum(1, keepdims=True)
        mean = (shares * regimes.mean[:, inside]).sum(1)
        gap, variance = regimes.mean[:, inside] - mean[:, None], regimes.variance[:, inside]
        between, within = (shares * gap**2).sum(1), (shares * variance).sum(1)
        duration = (shares * _time_left(regimes.transition[:, inside][:, :, inside])).sum(1)
        statistics = {
            "probability": probability,
            "mean": mean,
            "volatility": np.sqrt(between + within),
            "duration": duration,
            "cumulative return": mean * duration,
            "variance of means": between,
            "mean of variances": within,
        }
        if shapes is not None:
            third, fourth = (moment[:, inside] for moment in shapes)
            cubes = third + 3 * gap * variance + gap**3
            quartics = fourth + 4 * gap * third + 6 * gap**2 * variance + gap**4
            statistics["skewness"] = (shares * cubes).sum(1) / (between + within) ** 1.5
            statistics["kurtosis"] = (shares * quartics).sum(1) / (between + within) ** 2
        rows |= {(market, name): values for name, values in statistics.items()}
    return _summarise(rows, ["market", "statistic"], interval)


def market_endings(fit: Fit, *, interval: float = 0.95) -> pd.DataFrame:
    """Given that a market has just ended, the probability that each of its regimes was the last.

    It is proportional to the regime's ergodic probability times its chance of leaving the market.

    Args:
        fit: of a model with markets, such as `BullBear()`.
        interval: what the central intervals cover, such as 0.95.

    Returns:
        The probabilities by (market, last regime): their posterior `mean`, and their spread if the
        fit has draws.
    """
    if len(fit.model.markets) == 1:
        raise InputError(f"{fit.model!r} has one market, which never ends")
    regimes, rows = _regimes(fit, None), {}
    for market, members in fit.model.markets.items():
        inside = list(members)
        leaving = np.delete(regimes.transition[:, inside], inside, axis=2).sum(2)
        flow = regimes.ergodic[:, inside] * leaving
        if not flow.sum(1).all():
            raise InputError(f"the {market} market never ends, or never begins, at these values")
        for position, share in zip(inside, (flow / flow.sum(1, keepdims=True)).T, strict=True):
            rows[market, fit.model.regime_names[position]] = share
    return _summarise(rows, ["market", "last regime"], interval)


def _direction(fit: Fit, weights: ByLabel | None) -> np.ndarray:
    assets = fit.sample.assets
    if weights is None:
        return np.full(len(assets), 1 / len(assets))
    return aligned(weights, assets, "weights")


@double_precision
def _regimes(fit: Fit, weights: ByLabel | None) -> _Regimes:
    draws, direction = pooled(fit.draws_or_point), _direction(fit, weights)
    return _Regimes(
        draws["mean"] @ direction,
        draws["cov"] @ direction @ direction,
        np.asarray(chain.ergodic(draws["transition"])),
        draws["transition"],
    )


@double_precision
def _higher_moments(fit: Fit, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The third and fourth central moments (draw, regime) within each regime."""
    distributions = to_numpy(
        fit.model.regime_distributions(fit.model.free(pooled(fit.draws_or_point)))
    )
    if not isinstance(distributions, RegimeMixture):
        return None
    means, variances = distributions.means @ direction, distributions.scales @ direction @ direction
    kurtosis: float | np.ndarray = 3.0
    if (tails := distributions.degrees_of_freedom) is not None:
        variances = variances * tails / (tails - 2)
        kurtosis = np.where(tails > 4, 3 + 6 / np.maximum(tails - 4, 1e-12), np.inf)
    gap = means - (distributions.weights * means).sum(-1, keepdims=True)
    third = gap**3 + 3 * gap * variances
    fourth = gap**4 + 6 * gap**2 * variances + kurtosis * variances**2
    return (distributions.weights * third).sum(-1), (distributions.weights * fourth).sum(-1)


def _time_left(within: np.ndarray) -> np.ndarray:
    """Expected dates until the chain leaves, from each regime; infinite if it never does."""
    system = np.eye(within.shape[1]) - within
    closed = np.abs(np.linalg.det(system)) < 1e-16
    system[closed] = np.eye(within.shape[1])
    times = np.linalg.solve(system, np.ones((*within.shape[:2], 1)))[..., 0]
    return np.where(closed[:, None], np.inf, times)


def _summarise(
    rows: dict[tuple[str, str], np.ndarray], levels: list[str], interval: float
) -> pd.DataFrame:
    draws = np.column_stack(list(rows.values()))
    columns = {"mean": draws.mean(0)}
    if len(draws) > 1:
        columns |= spread_columns(draws, interval)
    return pd.DataFrame(columns, index=pd.MultiIndex.from_tuples(rows, names=levels))
