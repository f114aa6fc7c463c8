"""One forecast beside what happened."""

import numpy as np
from jaxtyping import Float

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
    forecast: Forecast, outcome: Float[np.ndarray, " asset"], level: float
) -> dict[str, float]:
    """Risk measures, and the outcome's `rank`, are of the equally weighted portfolio."""
    seen, equal = ~np.isnan(outcome), forecast.portfolio(None)
    errors = (outcome - forecast.mean.to_numpy())[seen]
    values = (
        outcome.mean(),
        forecast.mean.to_numpy().mean(),
        np.sqrt(forecast.cov.to_numpy().mean()),
        forecast.log_density(outcome) if seen.any() else np.nan,
        errors @ errors if seen.any() else np.nan,
        equal.quantile(level),
        equal.tail_mean(level),
        equal.cdf(outcome.mean()) if seen.all() else np.nan,
    )
    return dict(zip((*COLUMNS, "rank"), map(float, values), strict=True))
