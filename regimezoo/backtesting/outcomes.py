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


def judged(
    forecast: Forecast,
    outcome: Float[np.ndarray, " asset"],
    level: float,
    log_score: float | None = None,
    near_quantile: float | None = None,
) -> dict[str, float]:
    """Risk measures, and the outcome's `rank`, are of the equally weighted portfolio.

    The last two arguments save work, where the caller has them.
    """
    seen, equal, mean = ~np.isnan(outcome), forecast.portfolio(None), forecast.mean.to_numpy()
    errors = (outcome - mean)[seen]
    if near_quantile is not None and isinstance(equal, ScalarMixture):
        risk = equal.risk_from(level, near_quantile)
    else:
        risk = equal.quantile(level), equal.tail_mean(level)
    if log_score is None:
        log_score = forecast.log_density(outcome)
    values = (
        outcome.mean(),
        mean.mean(),
        np.sqrt(forecast.cov.to_numpy().mean()),
        log_score if seen.any() else np.nan,
        errors @ errors if seen.any() else np.nan,
        *risk,
        equal.cdf(outcome.mean()) if seen.all() else np.nan,
    )
    return dict(zip((*COLUMNS, "rank"), map(float, values), strict=True))
