"""One forecast from several models."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from regimezoo.analysis.comparison import compare
from regimezoo.data.sample import aligned
from regimezoo.distributions.mixture import Mixture
from regimezoo.models.parts.values import probability_rows
from regimezoo.results.fit import Fit, require_same_data
from regimezoo.results.forecast import Forecast


def combine(fits: Mapping[str, Fit], weights: Any = "loo", **options: Any) -> Forecast:
    """The mixture of the fits' forecasts; its `probabilities` are by model and regime.

    `weights` is a criterion of `regimezoo.compare`, or the weights themselves. `options` go to
    `Fit.forecast`.
    """
    if isinstance(weights, str):
        weights = compare(fits, weights)["weight"]
    require_same_data(fits, same_dates=False)
    vector = aligned(weights, pd.Index(list(fits)), "weights")
    shares = probability_rows({"weights": vector}, "weights", vector.shape)
    parts = [fit.forecast(**options) for fit in fits.values()]
    means = np.array([part.mean for part in parts])
    gaps, first = means - shares @ means, parts[0]
    cov = np.tensordot(shares, [part.cov for part in parts], 1) + gaps.T * shares @ gaps
    regimes = [part.probabilities * share for part, share in zip(parts, shares, strict=True)]
    return replace(
        first,
        mean=pd.Series(shares @ means, first.mean.index, name="mean"),
        cov=pd.DataFrame(cov, first.cov.index, first.cov.columns),
        probabilities=pd.concat(regimes, keys=list(fits), names=["model", "regime"]),
        mixture=Mixture.pooled([part.mixture for part in parts], shares.tolist()),
    )
