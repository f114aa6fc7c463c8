"""A fit at parameter values that the user gives."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from regimezoo._backend.runtime import double_precision
from regimezoo._utils.types import Table
from regimezoo.data.sample import as_sample
from regimezoo.errors import DataWarning, InputError
from regimezoo.models.model import Model, asset_names, described, require_model
from regimezoo.models.protocols import Adapting
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import Arrays, Posterior


@double_precision
def from_parameters(
    model: Model,
    returns: Table | None = None,
    *,
    units: str | None = None,
    log: bool | None = None,
    periods_per_year: float | None = None,
    exog: Table | None = None,
    realized: Table | None = None,
    **values: Any,
) -> Fit:
    """A `Fit` at `values`, named as in `Fit.estimates`.

    Without `returns` there are no probabilities, and forecasts start from the ergodic distribution.
    `units` is then inferred from the volatilities: decimal if they are typically under 0.3.
    """
    require_model(model)
    sample = (
        None
        if returns is None
        else as_sample(returns, units, exog, log, periods_per_year, realized)
    )
    model = model if sample is None else model.bind(sample)
    if sample is not None and isinstance(model, Adapting):
        model = model.suiting(values, sample)
    parameters = model.parameters_from(values)
    estimates = described(model, parameters)
    if sample is None:
        typical = pd.DataFrame(
            estimates["volatility"].mean(0)[None], columns=asset_names(model, parameters)
        )
        sample = as_sample(typical, units, None, log, periods_per_year).rows(0, 0)
    if estimates["mean"].shape[1] != len(sample.assets):
        raise InputError(
            f"the values describe {estimates['mean'].shape[1]} assets, but the returns have "
            f"{len(sample.assets)} columns"
        )
    derived = sorted(values.keys() & (estimates.keys() - parameters.keys()))
    if not _are_a_fits_own(values, estimates):
        for name in derived:
            _warn_if_overruled(name, np.ravel(values[name]), estimates[name].ravel(), model)
    return Fit(model, sample, {}, Posterior("given", estimates))


def _are_a_fits_own(values: dict[str, Any], estimates: Arrays) -> bool:
    """Each posterior mean is its own, so a fit's derived values need not follow from the others.

    A volatility that was changed afterwards no longer suits the covariance.
    """
    if any(np.shape(values.get(name, [])) != array.shape for name, array in estimates.items()):
        return False
    shares = np.square(values["volatility"]) / np.diagonal(values["cov"], axis1=1, axis2=2)
    return bool(((shares > 0.5) & (shares < 1 + 1e-6)).all())


def _warn_if_overruled(name: str, given: np.ndarray, implied: np.ndarray, model: Model) -> None:
    """Posterior means of a volatility and of its square differ a little, hence the slack."""
    if given.shape != implied.shape or np.abs(given - implied).max() > 0.1 * np.abs(implied).max():
        warnings.warn(
            f"{name} follows from {', '.join(model.parameter_names)}, which imply another value; "
            "the one given is not used",
            DataWarning,
            stacklevel=4,
        )
