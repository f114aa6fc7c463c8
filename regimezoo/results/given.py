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
    """A `Fit` at parameters that you give, such as those printed in a paper.

    Args:
        model: a model from `regimezoo.models`, such as `BullBear()`.
        returns: the returns to filter, if any. Without them there are no probabilities, and
            forecasts start from the ergodic distribution.
        units: "percent" or "decimal". Without `returns` the default is decimal if the volatilities
            are typically under 0.3.
        log: whether these are log returns. Default: as `read_returns` noted, else simple.
        periods_per_year: such as 252 or 12. Default: what the dates imply.
        exog: regressors on the same dates, for a model that takes them.
        realized: a measure of each date's volatility, as in `regimezoo.fit`.
        values: each parameter as a keyword, named and shaped as in that model's `Fit.estimates`. An
            error names those that are missing.

    Returns:
        A `Fit` that forecasts and filters like any other.

    Examples:
        >>> import regimezoo as rz
        >>> fit = rz.from_parameters(
        ...     rz.models.BullBear(2), mean=[-1.0, 0.5], volatility=[4.0, 2.0],
        ...     transition=[[0.9, 0.1], [0.05, 0.95]],
        ... )
        >>> fit.forecast(start="bear").probabilities.round(2).tolist()
        [0.9, 0.1]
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
