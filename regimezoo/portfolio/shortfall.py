"""The portfolio with the mildest expected shortfall."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize, special

from regimezoo._options import require_finite, tail_level
from regimezoo.data.units import UNITS
from regimezoo.distributions.holding import Holding
from regimezoo.distributions.mixture import Mixture, ScalarMixture
from regimezoo.portfolio.constraints import Bounds, Spreads, constraints_on
from regimezoo.portfolio.projection import held_mixture, over_mixture
from regimezoo.portfolio.quadratic import as_weights, decimal_moments
from regimezoo.portfolio.solvers import Objective, solve_quadratic, solve_smooth
from regimezoo.results.forecast import Forecast

_REACH = 10  # in kernel widths


def minimum_shortfall(
    forecast: Forecast,
    level: float | None = None,
    budget: float = 1.0,
    long_only: bool = False,
    margin: float | None = None,
    spreads: Spreads = (),
    *,
    bounds: Bounds | None = None,
    target: float | None = None,
    confidence: float | None = None,
) -> pd.Series:
    """Maximise `forecast.held.expected_shortfall(level, w)`, at a mean of `target` or more."""
    tail = tail_level(level, confidence)
    require_finite("budget", budget)
    mean, cov = decimal_moments(forecast)
    limits = constraints_on(forecast.mean.index, budget, long_only, margin, spreads, bounds)
    if target is not None:
        require_finite("target", target)
        size = np.sqrt(cov.max())
        limits = limits.capping(-mean / size, -target / UNITS[forecast.units] / size)
    law = forecast.held.mixture
    if isinstance(law, Holding) and law.one_period is None:
        objective = _over_scenarios(held_mixture(forecast), UNITS[forecast.units], tail)
    else:
        loss = partial(_loss, tail, held_mixture(forecast).degrees_of_freedom)
        objective = over_mixture(loss, forecast, 0.0)
    start = solve_quadratic(cov, 0 * mean, limits)
    curvature = cov / np.sqrt(np.diag(cov).min())
    return as_weights(forecast, limits, solve_smooth(objective, start, curvature, limits))


def _loss(
    level: float, tails: np.ndarray, shares: np.ndarray, means: np.ndarray, squares: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    scales = np.sqrt(squares)
    # The quantile's own movement drops out of the derivative.
    by_mean, by_scale = -ScalarMixture(shares, means, scales, tails).tail_parts(level)
    return by_mean @ means + by_scale @ scales, by_mean, by_scale / (2 * scales)


def _over_scenarios(kernels: Mixture, scale: float, level: float) -> Objective:
    """`_loss` for equal normal kernels. Only those near the quantile lie on both sides of it."""
    scenarios, kernel = kernels.means / scale, kernels.bases[0] / scale**2
    in_tail = level * len(scenarios)

    def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
        returns, width = scenarios @ weights, np.sqrt(max(weights @ kernel @ weights, 1e-200))
        edge = np.partition(returns, int(in_tail))[int(in_tail)]
        rows = np.flatnonzero(returns <= edge + _REACH * width)
        gaps = (returns[rows] - edge) / width
        near = gaps > -_REACH
        close, wanted = gaps[near], in_tail - (~near).sum()
        shift = optimize.brentq(
            lambda point: special.ndtr(point - close).sum() - wanted, -2 * _REACH, 2 * _REACH
        )
        below = np.ones(len(rows))
        below[near] = special.ndtr(shift - close)
        density = np.exp(-((shift - close) ** 2) / 2).sum() / np.sqrt(2 * np.pi)
        slope = (density * kernel @ weights / width - below @ scenarios[rows]) / in_tail
        return slope @ weights, slope  # shortfall is proportional to the size of the weights

    return objective
