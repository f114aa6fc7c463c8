"""The portfolio with the mildest expected shortfall."""

from typing import Any

import numpy as np
import pandas as pd

from regimezoo._options import require_finite, require_probability
from regimezoo.distributions.mixture import ScalarMixture
from regimezoo.portfolio.constraints import constraints_on
from regimezoo.portfolio.projection import over_mixture
from regimezoo.portfolio.quadratic import as_weights, decimal_moments
from regimezoo.portfolio.solvers import solve_quadratic, solve_smooth
from regimezoo.results.forecast import Forecast


def minimum_shortfall(
    forecast: Forecast,
    level: float = 0.05,
    budget: float = 1.0,
    long_only: bool = False,
    margin: float | None = None,
    spreads: Any = (),
    *,
    bounds: Any = None,
    target: float | None = None,
) -> pd.Series:
    """Maximise `forecast.expected_shortfall(level, w)`, exactly, at a mean of `target` or more."""
    require_probability("level", level)
    require_finite("budget", budget)
    mean, cov = decimal_moments(forecast)
    limits = constraints_on(forecast.mean.index, budget, long_only, margin, spreads, bounds)
    if target is not None:
        require_finite("target", target)
        size = forecast.volatility.max()
        limits = limits.capping(-forecast.mean.to_numpy() / size, -target / size)

    def loss(shares: np.ndarray, means: np.ndarray, squares: np.ndarray) -> Any:
        scales = np.sqrt(squares)
        law = ScalarMixture(shares, means, scales, forecast.mixture.degrees_of_freedom)
        # The quantile's own movement drops out of the derivative.
        by_mean, by_scale = -law.tail_parts(level)
        return by_mean @ means + by_scale @ scales, by_mean, by_scale / (2 * scales)

    start = solve_quadratic(cov, 0 * mean, limits)
    objective, curvature = over_mixture(loss, forecast, 0.0), cov / np.sqrt(np.diag(cov).min())
    return as_weights(forecast, limits, solve_smooth(objective, start, curvature, limits))
