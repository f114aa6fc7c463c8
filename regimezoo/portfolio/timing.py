"""Rules for timing the market: Vu's, by the probability of a bull market, and by volatility."""

import warnings

import numpy as np
import pandas as pd

from regimezoo._utils.options import require_positive, require_probability
from regimezoo.data.delisting import unquoted_now
from regimezoo.data.units import UNITS
from regimezoo.errors import DataWarning, InputError
from regimezoo.results.fit import Fit
from regimezoo.results.forecast import Forecast

_IMPLAUSIBLE = 15  # a ratio of volatilities


def threshold_timing(forecast: Forecast, fit: Fit, threshold: float = 0.5) -> pd.Series:
    """Vu's Strategy 2: the equally weighted index if a bull market is likelier than `threshold`.

    Args:
        forecast: a `Forecast`, from `Fit.forecast`.
        fit: the one that made the forecast.
        threshold: a probability.

    Returns:
        The weights by asset. The rest of wealth is in the riskless asset.
    """
    require_probability("threshold", threshold)
    share = float(_bull_probability(forecast, fit) > threshold)
    return _holding(forecast, share * _index(forecast, fit.sample.values))


def proportional_timing(forecast: Forecast, fit: Fit) -> pd.Series:
    """Vu's Strategy 3: the bull market's probability in the index, and the rest riskless.

    Args:
        forecast: a `Forecast`, from `Fit.forecast`.
        fit: the one that made the forecast.

    Returns:
        The weights by asset. The rest of wealth is in the riskless asset.
    """
    share = _bull_probability(forecast, fit)
    return _holding(forecast, share * _index(forecast, fit.sample.values))


def volatility_target(
    forecast: Forecast, history: pd.DataFrame, target: float | None = None, leverage: float = 1.0
) -> pd.Series:
    """Hold as much of the equally weighted index as gives the forecast a target volatility.

    Args:
        forecast: of the assets, over the period that the weights will be held.
        history: their returns so far, in the forecast's units.
        target: a yearly volatility in those units, such as 10 for 10%. Default: the index's own in
            `history`, so that the rule sells when the market is more volatile than usual.
        leverage: the most to hold, as a share of wealth.

    Returns:
        The weights by asset. The rest of wealth is in the riskless asset.
    """
    require_positive("leverage", leverage)
    usual = history.mean(axis=1).std()
    if target is None:
        per_period = usual
    elif forecast.periods_per_year is None:
        raise InputError("a yearly volatility target needs dates, or periods_per_year")
    else:
        require_positive("target", target)
        per_period = target / np.sqrt(forecast.periods_per_year)
    if not 1 / _IMPLAUSIBLE < per_period / usual < _IMPLAUSIBLE:
        warnings.warn(
            f"a volatility target of {target:g} is far from the index's own; it is for a year, in "
            f"{forecast.units} units, so 10% is {0.1 * UNITS[forecast.units]:g}",
            DataWarning,
            stacklevel=2,
        )
    index = _index(forecast, history.to_numpy(float))
    coming = np.sqrt(index @ forecast.cov.to_numpy() @ index / forecast.periods)
    return _holding(forecast, min(per_period / coming, leverage) * index)


def _bull_probability(forecast: Forecast, fit: Fit) -> float:
    """Where the model names no bull market, it is the regime in which the index earns most.

    Where all share one mean, it is every regime but the most volatile.
    """
    estimates = fit.posterior.estimates
    means, variances = estimates["mean"].sum(1), estimates["cov"].sum((1, 2))
    best = [means.argmax()]
    if len(means) > 1 and np.ptp(means) <= 1e-9 * abs(means[0]):
        best = list(np.argsort(variances)[:-1])
    bull = fit.model.markets.get("bull", best)
    chances = forecast.probabilities.to_numpy()
    if forecast.cumulative and forecast.horizon > 1:  # averaged over the dates held
        path = [np.bincount(fit.model.regime_of_state, fit.last_filtered.mean(0))]
        for _ in range(forecast.horizon):
            path.append(path[-1] @ estimates["transition"])
        chances = np.mean(path[1:], axis=0)
    return float(chances[list(bull)].sum())


def _index(forecast: Forecast, returns: np.ndarray) -> np.ndarray:
    """Equal weights on the assets that are still quoted."""
    quoted = ~unquoted_now(returns, forecast.periods_per_year)
    return quoted / quoted.sum()


def _holding(forecast: Forecast, weights: np.ndarray) -> pd.Series:
    return pd.Series(weights, forecast.mean.index, name="weight")
