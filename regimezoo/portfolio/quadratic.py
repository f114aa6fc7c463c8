"""Portfolios that depend on the forecast through its mean and covariance alone."""

from __future__ import annotations

import numpy as np
import pandas as pd

from regimezoo._utils.options import require_finite, require_positive
from regimezoo.data.sample import ByLabel, aligned
from regimezoo.data.units import UNITS, check_riskless, to_log, to_simple
from regimezoo.errors import InputError
from regimezoo.portfolio.constraints import Constraints, constraints_on
from regimezoo.portfolio.solvers import MAX_LEVERAGE, solve_quadratic
from regimezoo.portfolio.terms import Bounds, Groups, Spreads, costs_by_asset, weights_held
from regimezoo.results.forecast import Forecast


def mean_variance(
    forecast: Forecast,
    risk_aversion: float,
    budget: float | None = 1.0,
    long_only: bool = False,
    margin: float | None = None,
    spreads: Spreads = (),
    *,
    bounds: Bounds | None = None,
    groups: Groups | None = None,
    current: ByLabel | None = None,
    cost: ByLabel = 0.0,
    max_turnover: float | None = None,
    riskless: float = 0.0,
) -> pd.Series:
    """Maximise w'(mean - riskless) - risk_aversion w'cov w / 2, in decimal simple returns.

    With a cumulative forecast these are the weights to buy and hold over its horizon.

    Args:
        forecast: a `Forecast`, from `Fit.forecast`.
        risk_aversion: the higher, the less risk is taken. It applies to decimal returns; 2 to 10 is
            usual.
        budget: what the weights add up to. None leaves the rest in the riskless asset.
        long_only: forbid short positions.
        margin: the most that the absolute weights may add up to.
        spreads: the names of long-short factors, which count twice toward `margin`.
        bounds: `(lower, upper)` on each weight. Each side is a number, one per asset, or None.
        groups: `{name: (assets, lower, upper)}`, limits on the sum of some assets' weights.
        current: the weights now held. Default: all cash.
        cost: the share of each amount traded that is lost, such as 0.001; or one per asset.
        max_turnover: the most that the absolute trades may add up to.
        riskless: the riskless return over the forecast's period, in its units. Zero for excess
            returns.

    Returns:
        The weights, as a Series by asset.

    Examples:
        >>> import regimezoo as rz
        >>> fit = rz.fit(rz.models.MultivariateSwitching(), rz.datasets.markets())
        >>> weights = rz.portfolio.mean_variance(fit.forecast(), risk_aversion=5, long_only=True)
        >>> round(float(weights.sum()), 6)
        1.0
    """
    require_positive("risk_aversion", risk_aversion)
    excess, cov = decimal_moments(forecast, riskless)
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
    return as_weights(forecast, limits, solve_quadratic(risk_aversion * cov, -excess, limits))


def minimum_variance(
    forecast: Forecast,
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
    risk_aversion: float = 5.0,
) -> pd.Series:
    """The global minimum variance portfolio.

    Args:
        forecast: a `Forecast`, from `Fit.forecast`.
        budget: what the weights add up to. None leaves the rest in the riskless asset.
        long_only: forbid short positions.
        margin: the most that the absolute weights may add up to.
        spreads: the names of long-short factors, which count twice toward `margin`.
        bounds: `(lower, upper)` on each weight. Each side is a number, one per asset, or None.
        groups: `{name: (assets, lower, upper)}`, limits on the sum of some assets' weights.
        current: the weights now held. Default: all cash.
        cost: the share of each amount traded that is lost, such as 0.001; or one per asset.
        max_turnover: the most that the absolute trades may add up to.
        risk_aversion: matters only with a `cost`, which is added to risk_aversion w'cov w / 2.

    Returns:
        The weights, as a Series by asset.
    """
    require_positive("risk_aversion", risk_aversion)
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
    return as_weights(forecast, limits, solve_quadratic(risk_aversion * cov, 0 * mean, limits))


def maximum_sharpe(
    forecast: Forecast,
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
    riskless: float = 0.0,
) -> pd.Series:
    """Maximise (w'(mean - riskless) - costs) / sqrt(w'cov w).

    Without limits, no maximum exists if the minimum variance portfolio earns less than `riskless`.
    The textbook formula then gives the lowest ratio; here the problem is reported as unbounded.

    Args:
        forecast: a `Forecast`, from `Fit.forecast`.
        budget: what the weights add up to. None leaves the rest in the riskless asset.
        long_only: forbid short positions.
        margin: the most that the absolute weights may add up to.
        spreads: the names of long-short factors, which count twice toward `margin`.
        bounds: `(lower, upper)` on each weight. Each side is a number, one per asset, or None.
        groups: `{name: (assets, lower, upper)}`, limits on the sum of some assets' weights.
        current: the weights now held. Default: all cash.
        cost: the share of each amount traded that is lost, such as 0.001; or one per asset.
        max_turnover: the most that the absolute trades may add up to.
        riskless: the riskless return over the forecast's period, in its units. Zero for excess
            returns.

    Returns:
        The weights, as a Series by asset.
    """
    require_positive("budget", budget)
    excess, cov = decimal_moments(forecast, riskless)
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
    solve_quadratic(cov, 0 * excess, limits)  # reports infeasible limits as such
    # Scaling w by k >= 0 until it earns one leaves a least variance problem in (k w, k).
    cone = limits._replace(
        equal=np.column_stack([limits.equal, -limits.equal_to]),
        equal_to=0 * limits.equal_to,
        below=np.column_stack([limits.below, -limits.below_to]),
        below_to=0 * limits.below_to,
        charges=np.zeros(limits.size + 1),
    )
    earned = (limits.padded(excess) - limits.charges) / (np.abs(excess).max() or 1)
    cone = cone.capping(-np.eye(cone.size)[-1], 0, "").fixing(earned, 1)
    try:
        scaled = solve_quadratic(cov, 0 * excess, cone)
    except InputError as error:
        raise InputError(
            "a positive Sharpe ratio is infeasible: no allowed portfolio is expected to beat the "
            f"riskless rate{', after costs' if limits.charges.any() else ''}"
        ) from error
    if scaled[-1] * MAX_LEVERAGE < np.abs(scaled[: len(cov)]).max():
        raise InputError(
            "the weights are unbounded: the Sharpe ratio only nears its best as positions grow, "
            "since the minimum variance portfolio does not beat the riskless rate; set bounds, "
            "long_only or a margin"
        )
    return as_weights(forecast, limits, scaled / scaled[-1])


def certainty_equivalent_loss(
    forecast: Forecast,
    weights: ByLabel,
    risk_aversion: float,
    *,
    budget: float | None = 1.0,
    long_only: bool = False,
    margin: float | None = None,
    spreads: Spreads = (),
    bounds: Bounds | None = None,
    groups: Groups | None = None,
    current: ByLabel | None = None,
    cost: ByLabel = 0.0,
    max_turnover: float | None = None,
    riskless: float = 0.0,
) -> float:
    """What it costs to hold `weights` in place of `mean_variance`'s, if `forecast` is right.

    Args:
        forecast: a `Forecast`, from `Fit.forecast`.
        weights: the portfolio to judge, as an array, or a Series or dict by asset.
        risk_aversion: the higher, the less risk is taken. It applies to decimal returns; 2 to 10 is
            usual.
        budget: what the weights add up to. None leaves the rest in the riskless asset.
        long_only: forbid short positions.
        margin: the most that the absolute weights may add up to.
        spreads: the names of long-short factors, which count twice toward `margin`.
        bounds: `(lower, upper)` on each weight. Each side is a number, one per asset, or None.
        groups: `{name: (assets, lower, upper)}`, limits on the sum of some assets' weights.
        current: the weights now held. Default: all cash.
        cost: the share of each amount traded that is lost, such as 0.001; or one per asset.
        max_turnover: the most that the absolute trades may add up to.
        riskless: the riskless return over the forecast's period, in its units. Zero for excess
            returns.

    Returns:
        The sure return that is lost, in the data's units.
    """
    best = mean_variance(
        forecast,
        risk_aversion,
        budget,
        long_only,
        margin,
        spreads,
        bounds=bounds,
        groups=groups,
        current=current,
        cost=cost,
        max_turnover=max_turnover,
        riskless=riskless,
    ).to_numpy()
    excess, cov = decimal_moments(forecast, riskless)
    portfolio = aligned(weights, forecast.mean.index, "weights")
    held = weights_held(current, forecast.mean.index)
    costs = costs_by_asset(cost, forecast.mean.index)
    ideal, actual = (
        w @ excess - costs @ np.abs(w - held) - risk_aversion / 2 * w @ cov @ w
        for w in (best, portfolio)
    )
    return float(UNITS[forecast.units] * (ideal - actual))


def decimal_moments(forecast: Forecast, riskless: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The holding returns' mean in excess of `riskless`, and their covariance."""
    if not isinstance(forecast, Forecast):
        raise InputError(
            f"a Forecast is needed, as from fit.forecast(), not {type(forecast).__name__}"
        )
    require_finite("riskless", riskless)
    compounded, scale = forecast.held, UNITS[forecast.units]
    growth = riskless if forecast.log else to_log(max(riskless, 0), forecast.units)
    check_riskless(growth / forecast.periods, forecast.units, forecast.periods_per_year)
    factor = price_factor(forecast)
    mean = compounded.mean.to_numpy() / scale * factor + (factor - 1)
    cov = compounded.cov.to_numpy() / scale**2 * np.outer(factor, factor)
    return mean - simple_rate(forecast, riskless) / scale, cov


def price_factor(forecast: Forecast) -> np.ndarray:
    """By asset, what decisions multiply the prices of `forecast.held` by; usually one."""
    return np.exp(forecast.location_gap + np.zeros(len(forecast.mean)))


def simple_rate(forecast: Forecast, riskless: float) -> float:
    """`riskless`, which is in the forecast's form, as a simple return."""
    return to_simple(riskless, forecast.units) if forecast.log else riskless


def as_weights(forecast: Forecast, limits: Constraints, solution: np.ndarray) -> pd.Series:
    return pd.Series(limits.weights(solution), index=forecast.mean.index, name="weight")
