"""A fit at parameter values that the user gives."""

import warnings
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from regimezoo._runtime import double_precision, to_numpy
from regimezoo.data.sample import Sample, as_sample
from regimezoo.errors import DataWarning, InputError
from regimezoo.models.model import Model, require_model
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import Posterior

_describe = jax.jit(lambda model, parameters: model.describe(parameters), static_argnums=0)


@double_precision
def from_parameters(
    model: Model, returns: Any = None, *, units: str | None = None, exog: Any = None, **values: Any
) -> Fit:
    """A `Fit` at `values`, named as in `Fit.estimates`.

    Without `returns` there are no probabilities, and forecasts start from the ergodic law. `units`
    is then inferred from the volatilities: decimal if they are typically under 0.3.
    """
    require_model(model)
    sample = None if returns is None else as_sample(returns, units, exog)
    model = model if sample is None else model.bind(sample)
    parameters = model.parameters_from(values)
    estimates = to_numpy(_describe(model, parameters))
    if sample is None:
        sample = _empty_sample(model.asset_names(parameters), estimates["volatility"], units)
    if estimates["mean"].shape[1] != len(sample.assets):
        raise InputError(
            f"the values describe {estimates['mean'].shape[1]} assets, but the returns have "
            f"{len(sample.assets)} columns"
        )
    for name in values.keys() & (estimates.keys() - parameters.keys()):
        _warn_if_overruled(name, np.ravel(values[name]), estimates[name].ravel(), model)
    return Fit(model, sample, {}, Posterior("given", estimates))


def _empty_sample(assets: list[Any], volatility: np.ndarray, units: str | None) -> Sample:
    typical = as_sample(pd.DataFrame(volatility.mean(0, keepdims=True), columns=assets), units)
    return replace(typical, frame=typical.frame.iloc[:0])


def _warn_if_overruled(name: str, given: np.ndarray, implied: np.ndarray, model: Model) -> None:
    """Posterior means of a volatility and of its square differ a little, hence the slack."""
    if given.shape != implied.shape or np.abs(given - implied).max() > 0.1 * np.abs(implied).max():
        warnings.warn(
            f"{name} follows from {', '.join(model.parameter_names)}, which imply another value; "
            "the one given is not used",
            DataWarning,
            stacklevel=4,
        )
