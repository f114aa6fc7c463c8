"""Mean-variance frontiers."""

import numpy as np
import pandas as pd

from regimezoo._backend.runtime import double_precision
from regimezoo._utils.types import Numbers, Table
from regimezoo._utils.words import period_name
from regimezoo.chain import ergodic
from regimezoo.data.units import UNITS, per_period
from regimezoo.errors import InputError
from regimezoo.models.parts.values import finite_array
from regimezoo.portfolio.constraints import constraints_on
from regimezoo.portfolio.quadratic import decimal_moments
from regimezoo.portfolio.single_state import plug_in
from regimezoo.portfolio.solvers import solve_quadratic
from regimezoo.results.fit import Fit
from regimezoo.results.forecast import Forecast

_POINTS = 25


def frontier(
    forecast: Forecast, targets: int | Numbers | None = None, long_only: bool = False
) -> pd.DataFrame:
    """The efficient frontier: the fully invested portfolio of least variance at each target mean.

    Means, volatilities and targets are per period. For a cumulative forecast they are what
    independent periods would compound to its figures.

    Args:
        forecast: a `Forecast`, from `Fit.forecast`.
        targets: mean returns in the data's units. By default they run from the minimum variance
            portfolio's mean to the best asset's, and beyond it with short sales.
        long_only: forbid short positions.

    Returns:
        A row for each target, with the weights, and the `mean` and `volatility` of simple returns
        in the data's units.
    """
    mean, cov = decimal_moments(forecast)
    assets, periods = forecast.mean.index, forecast.periods
    if clash := {"mean", "volatility"} & set(assets):
        raise InputError(f"an asset is named {clash.pop()!r}, as a frontier's column is; rename it")
    scale, limits = UNITS[forecast.units], constraints_on(assets, long_only=long_only)
    safest = limits.weights(solve_quadratic(cov, 0 * mean, limits))
    low, span = mean.min(), np.ptp(mean)
    flat = span <= 1e-12 * np.sqrt(cov.max())
    if targets is None:
        top = mean.max() + (0 if long_only else span / 2)
        targets = np.linspace(safest @ mean, max(top, safest @ mean), 1 if flat else _POINTS)
    else:
        rates = finite_array({"targets": targets}, "targets", (-1,)) / scale
        targets = np.maximum(1 + rates, 0) ** periods - 1

    def shown(mean: float, volatility: float = 0.0) -> np.ndarray:
        return scale * np.array(per_period(mean, volatility, periods))

    rows = []
    for target in targets:
        slack = 1e-9 * max(span, abs(target))
        if (long_only or flat) and not low - slack <= target <= mean.max() + slack:
            raise InputError(
                f"the target {shown(target)[0]:.4g} is infeasible: the assets' means run from "
                f"{shown(low)[0]:.4g} to {shown(mean.max())[0]:.4g}"
            )
        weights = safest
        if not flat:
            place = np.clip((target - low) / span, *((0, 1) if long_only else (-np.inf, np.inf)))
            fixed = limits.fixing((mean - low) / span, place)
            weights = limits.weights(solve_quadratic(cov, 0 * mean, fixed))
        rows.append([*shown(weights @ mean, np.sqrt(max(weights @ cov @ weights, 0))), *weights])
    table = pd.DataFrame(rows, columns=["mean", "volatility", *assets])
    table.attrs["period"] = period_name(forecast.periods_per_year)
    return table


@double_precision
def frontiers_by_regime(
    fit: Fit,
    horizon: int = 1,
    cumulative: bool = False,
    *,
    targets: int | Numbers | None = None,
    long_only: bool = False,
    exog: Table | None = None,
) -> dict[str, pd.DataFrame]:
    """A `frontier` for each belief about today's regime (Guidolin and Ria, section 3.4).

    Args:
        fit: a `Fit`, from `regimezoo.fit`.
        horizon, cumulative, exog: as in `Fit.forecast`.
        targets: as in `frontier`.
        long_only: forbid short positions.

    Returns:
        A dict of frontiers, for `plots.frontiers`. The keys are each regime, "ergodic" and, given
        returns, "today" and "single state". The last is the plug-in frontier, so "today" against it
        is Qian's comparison.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"frontiers_by_regime takes a Fit, not {type(fit).__name__}")
    starts: dict[str, str | np.ndarray | None] = {name: name for name in fit.model.regime_names}
    starts["ergodic"] = np.asarray(ergodic(fit.estimates["transition"]))
    distributions = {
        name: fit.forecast(horizon, cumulative, s, exog=exog) for name, s in starts.items()
    }
    if len(fit.returns):
        distributions["today"] = fit.forecast(horizon, cumulative, exog=exog)
        distributions["single state"] = plug_in(fit.sample, horizon, cumulative)
    return {
        name: frontier(distribution, targets, long_only)
        for name, distribution in distributions.items()
    }
