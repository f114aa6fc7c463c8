"""One forecast beside what happened."""

import numpy as np
from jaxtyping import Float

from regimezoo.distributions.mixture import ScalarMixture
from regimezoo.results.forecast import Forecast

COLUMNS = (
    "realised",
    "mean",
    "volatility",
    "log_score",
    "squared_error",
    "value_at_risk",
    "expected_shortfall",
)


def summed(values: Float[np.ndarray, "date asset"], date: int, horizon: int) -> np.ndarray:
    """The returns from `date` on, over the horizon; NaN where any is missing."""
    ahead = values[date : date + horizon]
    return ahead.sum(0) if len(ahead) == horizon else np.full(ahead.shape[1], np.nan)


def weights_of(portfolio: np.ndarray | None, assets: int) -> Float[np.ndarray, " asset"]:
    return np.full(assets, 1 / assets) if portfolio is None else portfolio


def judged(
    forecast: Forecast,
    outcome: Float[np.ndarray, " asset"],
    level: float,
    log_score: float | None = None,
    near_quantile: float | None = None,
    *,
    weights: Float[np.ndarray, " asset"] | None = None,
) -> dict[str, float]:
    """Risk measures, and the outcome's `rank`, are of the portfolio, by default equally weighted.

    `log_score` and `near_quantile` save work, where the caller has them.
    """
    seen = ~np.isnan(outcome)
    distribution = forecast.portfolio(weights)
    mean = forecast.mean.to_numpy()
    errors = (outcome - mean)[seen]
    portfolio = weights_of(weights, len(mean))
    if near_quantile is not None and isinstance(distribution, ScalarMixture):
        risk = distribution.risk_from(level, near_quantile)
    else:
        risk = distribution.quantile(level), distribution.tail_mean(level)
    if log_score is None:
        log_score = forecast.log_density(outcome)
    values = (
        portfolio @ outcome,
        portfolio @ mean,
        np.sqrt(portfolio @ forecast.cov.to_numpy() @ portfolio),
        log_score if seen.any() else np.nan,
        errors @ errors if seen.any() else np.nan,
        *risk,
        distribution.cdf(portfolio @ outcome) if seen.all() else np.nan,
    )
    return dict(zip((*COLUMNS, "rank"), map(float, values), strict=True))
