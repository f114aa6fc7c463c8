"""The forecast of an investor who knows of no regimes and no parameter uncertainty."""

from typing import Any

import numpy as np
import pandas as pd

from regimezoo import limits
from regimezoo._options import require_count
from regimezoo.data.sample import as_sample, require_informative
from regimezoo.distributions.mixture import Mixture
from regimezoo.models.parts import shrinkage
from regimezoo.results.forecast import Forecast


def plug_in(
    returns: Any, horizon: int = 1, cumulative: bool = False, *, units: str | None = None
) -> Forecast:
    """The single-state normal forecast at the sample mean and covariance.

    With fewer than two dates per asset, the covariance is shrunk toward one factor.
    """
    require_count("horizon", horizon, maximum=limits.MAX_HORIZON)
    sample = as_sample(returns, units)
    require_informative(sample, 3)
    residuals, assets = shrinkage.centred(sample.values), sample.assets
    if len(residuals) < 2 * len(assets):
        cov = shrinkage.pooled_covariance(residuals)
    else:
        cov = residuals.T @ residuals / len(residuals)
    periods = horizon if cumulative else 1
    mean, cov = periods * np.nanmean(sample.values, 0), periods * cov
    return Forecast(
        pd.Series(mean, assets, name="mean"),
        pd.DataFrame(cov, assets, assets),
        pd.Series([1.0], ["single state"], name="probability"),
        Mixture.of(np.ones(1), mean, cov),
        horizon,
        bool(cumulative),
        sample.units,
        sample.log,
    )
