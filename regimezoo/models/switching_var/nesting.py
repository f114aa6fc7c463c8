"""Which specifications nest which, and the smaller one's values as values of the larger."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from regimezoo.models.model import Parameters
from regimezoo.models.switching_var.model import SwitchingVAR


def nests(larger: Any, smaller: Any) -> bool:
    if not (isinstance(larger, SwitchingVAR) and isinstance(smaller, SwitchingVAR)):
        return False

    def parts(model: SwitchingVAR) -> set[str]:
        found = set(model.switching) - (set() if model.lags else {"lags"})
        return found if model.lags else {"intercept" if part == "mean" else part for part in found}

    available = parts(larger) | ({"intercept"} if larger.memory and not smaller.lags else set())
    return (
        larger != smaller
        and larger.regimes >= smaller.regimes
        and larger.lags >= smaller.lags
        and (larger.exog_columns, larger.transition_exog)
        == (smaller.exog_columns, smaller.transition_exog)
        and (smaller.regimes == 1 or parts(smaller) <= available)
        and (not larger.transition_exog or larger.regimes == smaller.regimes)
        and (not larger.memory or not larger.exog_columns or smaller.memory > 0 or not smaller.lags)
    )


def embed(estimates: Mapping[str, np.ndarray], larger: Any) -> Parameters:
    """Added lags are zero, and added regimes share out the last one's visits."""
    regimes, assets = estimates["mean"].shape
    source = np.minimum(np.arange(larger.regimes), regimes - 1)
    values = {name: array[source] for name, array in estimates.items()}
    values["transition"] = values["transition"][:, source] / np.bincount(source)[source]
    known = values.get("lag_coefficients", np.zeros((larger.regimes, 0, assets, assets)))
    values["lag_coefficients"] = np.pad(
        known, [(0, 0), (0, larger.lags - known.shape[1]), (0, 0), (0, 0)]
    )
    return larger.free(values)
