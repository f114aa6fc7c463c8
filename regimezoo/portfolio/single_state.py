"""The forecast of an investor who knows of no regimes and no parameter uncertainty."""

from dataclasses import replace
from functools import partial

import numpy as np

from regimezoo import limits
from regimezoo._utils.options import require_count
from regimezoo._utils.types import Table
from regimezoo.data.collinearity import warn_if_collinear
from regimezoo.data.sample import Sample, as_sample, require_informative
from regimezoo.data.units import to_simple
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.holding import Holding
from regimezoo.distributions.mixture import Mixture
from regimezoo.models.forecasting import regime_only
from regimezoo.models.forecasting.request import Prediction, Request
from regimezoo.models.parts import shrinkage
from regimezoo.results.forecast import Forecast


def plug_in(
    returns: Table,
    horizon: int = 1,
    cumulative: bool = False,
    *,
    units: str | None = None,
    log: bool | None = None,
    periods_per_year: float | None = None,
) -> Forecast:
    """The single-state normal forecast at the sample mean and covariance.

    With fewer than two dates per asset, the covariance is shrunk toward one factor. Decisions rest
    on the sample's simple returns, whichever form came in.

    Args:
        returns: a DataFrame, Series or array, oldest first, with NaN where missing.
        horizon, cumulative: as in `Fit.forecast`.
        units: "percent" or "decimal". Default: inferred from the volatility.
        log: whether these are log returns. Default: as `read_returns` noted, else simple.
        periods_per_year: such as 252 or 12. Default: what the dates imply.

    Returns:
        A `Forecast`, which every optimiser takes.
    """
    require_count("horizon", horizon, maximum=limits.MAX_HORIZON)
    sample = as_sample(returns, units, None, log, periods_per_year)
    require_informative(sample, 3)
    warn_if_collinear(sample.frame)
    request = Request(horizon, bool(cumulative))
    forecast = _normal(sample, request)
    return (
        replace(forecast, compounding=partial(_held, sample, request)) if sample.log else forecast
    )


def _held(logs: Sample, request: Request) -> Mixture | Holding:
    simple = replace(logs, frame=to_simple(logs.frame, logs.units), log=False)
    return _normal(simple, request).held.mixture


def _normal(sample: Sample, request: Request) -> Forecast:
    mean, residuals = np.nanmean(sample.values, 0), shrinkage.centred(sample.values)
    if len(residuals) < 2 * len(sample.assets):
        cov = shrinkage.pooled_covariance(residuals)
    else:
        cov = residuals.T @ residuals / len(residuals)
    periods, sure = request.horizon if request.cumulative else 1, np.ones((1, 1, 1))
    distributions = RegimeMixture(sure, mean[None, None, None], cov[None, None, None])
    mean = periods * mean
    cov = periods * cov
    process = regime_only.simulator(distributions, sure, sure[0], periods)
    prediction = Prediction(mean, cov, np.ones(1), Mixture.of(np.ones(1), mean, cov), process)
    return Forecast.of(prediction, request, sample, ("single state",))
