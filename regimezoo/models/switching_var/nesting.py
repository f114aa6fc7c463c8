"""Which specifications nest which, and the smaller one's values as values of the larger."""

from collections.abc import Mapping

import numpy as np

from regimezoo._utils.types import Parameters
from regimezoo.models.model import Model
from regimezoo.models.switching_var.model import SwitchingVAR


def nests(larger: Model, smaller: Model) -> bool:
    if not (isinstance(larger, SwitchingVAR) and isinstance(smaller, SwitchingVAR)):
        return False

    def parts(model: SwitchingVAR) -> set[str]:
        switching = set(model.switching) - (set() if model.lags else {"lags"})
        return (
            switching
            if model.lags
            else {"intercept" if part == "mean" else part for part in switching}
        )

    remembers, remembered = (model.states.shape[1] > 1 for model in (larger, smaller))
    available = parts(larger) | ({"intercept"} if remembers and not smaller.lags else set())
    return (
        larger != smaller
        and larger.regimes >= smaller.regimes
        and larger.errors == smaller.errors
        and larger.lags >= smaller.lags
        and (larger.exog_columns, larger.transition_exog)
        == (smaller.exog_columns, smaller.transition_exog)
        and (smaller.regimes == 1 or parts(smaller) <= available)
        and (not larger.transition_exog or larger.regimes == smaller.regimes)
        and (not remembers or not larger.exog_columns or remembered or not smaller.lags)
    )


def embed(estimates: Mapping[str, np.ndarray], larger: Model) -> Parameters:
    """Added lags are zero, and added regimes share out the last one's visits."""
    assert isinstance(larger, SwitchingVAR)
    regimes, assets = estimates["mean"].shape
    source = np.minimum(np.arange(larger.regimes), regimes - 1)
    values = {name: array[source] for name, array in estimates.items()}
    values["transition"] = values["transition"][:, source] / np.bincount(source)[source]
    known = values.get("lag_coefficients", np.zeros((larger.regimes, 0, assets, assets)))
    values["lag_coefficients"] = np.pad(
        known, [(0, 0), (0, larger.lags - known.shape[1]), (0, 0), (0, 0)]
    )
    return larger.free(values)
