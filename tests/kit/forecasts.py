"""Forecasts written down directly, so that portfolio tests fit and compile nothing."""

import numpy as np
import pandas as pd

from regimezoo.distributions.mixture import Mixture
from regimezoo.results.forecast import Forecast
from tests.kit.series import several_assets

ASSETS = ["a", "b", "c"]
MEANS = np.array([[-2.0, -1.0, -4.0], [1.2, 1.0, 2.2]])
COVS = 4 * several_assets(3)["cov"]


def forecast_of(shares=(0.2, 0.8), scale=1.0, tails=None, means=MEANS):
    """Two distributions of three assets, in percent times `scale`."""
    shares, means, covs = np.array(shares), scale * means, scale**2 * COVS
    mean, inflation = shares @ means, 1 if tails is None else tails / (tails - 2)
    cov = inflation * np.tensordot(shares, covs, 1) + (means - mean).T * shares @ (means - mean)
    return Forecast(
        pd.Series(mean, ASSETS),
        pd.DataFrame(cov, ASSETS, ASSETS),
        pd.Series(shares),
        Mixture.of(shares, means, covs, None if tails is None else np.full(2, float(tails))),
        1,
        False,
        "percent" if scale == 1 else "decimal",
    )
