"""The portfolio with the mildest expected shortfall."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize, special

from regimezoo._utils.options import require_finite, tail_level
from regimezoo.data.sample import ByLabel
from regimezoo.data.units import UNITS
from regimezoo.distributions.holding import Holding
from regimezoo.distributions.mixture import Mixture, ScalarMixture
from regimezoo.distributions.scenarios import without_wildest
from regimezoo.errors import ConvergenceWarning
from regimezoo.portfolio.constraints import constraints_on
from regimezoo.portfolio.projection import held_mixture, over_mixture
from regimezoo.portfolio.quadratic import as_weights, decimal_moments
from regimezoo.portfolio.solvers import Objective, solve_quadratic, solve_smooth
from regimezoo.portfolio.terms import Bounds, Groups, Spreads
from regimezoo.results.forecast import Forecast

FRESH_SEEDS = 1 << 40  # those from here on are not a user's

_REACH = 10  # in kernel widths
_TAIL_PER_ASSET, _MOST_RUNS = 20, 10
_MOMENT_DRAWS, _WILD_SHARE = 20_000, 0.01
_RESAMPLES = 3  # scenarios for each path, where they are drawn from fewer paths


def minimum_shortfall(
    forecast: Forecast,
    level: float | None = None,
    budget: float = 1.0,
    long_only: bool = False,
    margin: float | None = None,
    spreads: Spreads = (),
    *,
    bounds: Bounds | None = None,
    groups: Groups | None = None,
    current: ByLabel | None = None,
    cost: ByLabel = 0.0,
    max_turnover: float | None = None,
    target: float | None = None,
    confidence: float | None = None,
) -> pd.Series:
    """The portfolio whose expected shortfall is the smallest loss.

    Simulated returns must put 20 in the tail for each asset, or the weights would suit those paths
    alone. Up to ten fresh simulations are made for that. If they would not do, it warns, and
    chooses as if every portfolio's tail had the shape of equal weights'.

    Args:
        forecast: a `Forecast`, from `Fit.forecast`.
        level: the tail probability, 0.05 by default.
        budget: what the weights add up to. None leaves the rest in the riskless asset.
        long_only: forbid short positions.
        margin: the most that the absolute weights may add up to.
        spreads: the names of long-short factors, which count twice toward `margin`.
        bounds: `(lower, upper)` on each weight. Each side is a number, one per asset, or None.
        groups: `{name: (assets, lower, upper)}`, limits on the sum of some assets' weights.
        current: the weights now held. Default: all cash.
        cost: the share of each amount traded that is lost, such as 0.001; or one per asset.
        max_turnover: the most that the absolute trades may add up to.
        target: the least mean return that it must have, as a simple return in the data's units.
        confidence: in place of `level`, one minus it, such as 0.99.

    Returns:
        The weights, as a Series by asset.
    """
    tail = tail_level(level, confidence)
    require_finite("budget", budget)
    mean, cov = decimal_moments(forecast)
    limits = constraints_on(
        forecast.mean.index,
        budget,
        long_only,
        margin,
        spreads,
        bounds,
        groups,
        current,
        cost,
        max_turnover,
    )
    if target is not None:
        require_finite("target", target)
        size = np.sqrt(cov.max())
        limits = limits.capping(
            (limits.charges - limits.padded(mean)) / size, -target / UNITS[forecast.units] / size
        )
    objective = _objective(forecast, tail)
    start = solve_quadratic(cov, 0 * mean, limits)
    curvature = cov / np.sqrt(np.diag(cov).min())
    return as_weights(forecast, limits, solve_smooth(objective, start, curvature, limits))


def _objective(forecast: Forecast, level: float) -> Objective:
    compounded, scale, assets = forecast.held, UNITS[forecast.units], len(forecast.mean)
    distribution = compounded.mixture
    count = compounded.scenarios_behind(compounded.portfolio(None))
    by_scenarios = isinstance(distribution, Holding) and distribution.one_period is None
    if not by_scenarios and not compounded.paths:
        tails = held_mixture(forecast).degrees_of_freedom
        return over_mixture(partial(_loss, level, tails), forecast, 0.0)
    runs = math.ceil(_TAIL_PER_ASSET * assets / (level * count)) if assets > 1 else 1
    if runs <= 1:
        kernels = held_mixture(forecast)
        if by_scenarios:
            return _over_scenarios(kernels, scale, level)
        return over_mixture(partial(_loss, level, kernels.degrees_of_freedom), forecast, 0.0)
    first = FRESH_SEEDS + getattr(distribution, "seed", 0) * _MOST_RUNS
    if runs <= _MOST_RUNS and by_scenarios and compounded.reseeded is not None:
        parts = [held_mixture(compounded.afresh(first + run)) for run in range(runs)]
        means = np.vstack([part.means[: _RESAMPLES * int(count)] for part in parts])
        return _over_scenarios(replace(parts[0], means=means), scale, level)
    warnings.warn(
        f"{count:,} simulated paths put {level * count:.0f} in the tail, too few to choose "
        f"{assets} weights by, so those follow from the mean and covariance alone; for more, hold "
        "fewer assets, lower the confidence or shorten the horizon",
        ConvergenceWarning,
        stacklevel=3,
    )
    return _over_moments(compounded.afresh(first), level)


def _over_moments(compounded: Forecast, level: float) -> Objective:
    """The shortfall as the mean less a fixed number of standard deviations."""
    draws = compounded.sample(_MOMENT_DRAWS).to_numpy() / UNITS[compounded.units]
    usual, equal = without_wildest(draws, _WILD_SHARE), np.sort(draws.mean(1))
    mean, cov = usual.mean(0), np.cov(usual.T)
    deviations = (mean.mean() - equal[: math.ceil(level * len(equal))].mean()) / np.sqrt(cov.mean())

    def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
        spread = np.sqrt(max(weights @ cov @ weights, 1e-200))
        return deviations * spread - mean @ weights, deviations * cov @ weights / spread - mean

    return objective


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
