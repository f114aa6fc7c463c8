"""Tables that summarise draws."""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regimezoo._utils.options import require_choice, require_coverage
from regimezoo.models.protocols import held
from regimezoo.results.convergence import mixing

if TYPE_CHECKING:
    from regimezoo.results.fit import Fit

EDGE = 1e-4  # an estimate this near to a bound rests on it
_MARKOV_CHAIN_ENGINES = ("gibbs", "nuts")
_MAX_WITH_ERRORS = 400  # parameters; more take too long to wait for unasked


def parameter_table(fit: "Fit", variables: Sequence[str] | None, interval: float) -> pd.DataFrame:
    """One row per scalar; matrices between assets are left out unless asked for."""
    if variables is None:
        variables = [n for n, axes in fit.dimensions.items() if "other_" not in " ".join(axes)]
    tables = []
    for name in [variables] if isinstance(variables, str) else variables:
        require_choice("a variable", name, fit.estimates)
        estimate = fit.means[name].ravel()
        table = pd.DataFrame({"mean": estimate}, index=_labels(fit, name))
        if name in held(fit.model):
            pass  # estimated beforehand, so the engine knows nothing of its error
        elif fit.draws:
            draws = fit.draws[name].reshape(*fit.draws[name].shape[:2], -1)
            flat = draws.reshape(-1, len(estimate))
            table = table.assign(**spread_columns(flat, interval))
            if fit.method in _MARKOV_CHAIN_ENGINES:
                table = table.assign(**mixing(draws)._asdict())
            table = table[np.ptp(flat, axis=0) > 0]  # drops what the model fixes, such as zeros
        elif fit.method == "em" and fit.model.parameter_count(fit.sample) <= _MAX_WITH_ERRORS:
            table["sd"] = errors_at_maximum(fit, "hessian")[name].ravel()
        tables.append(table)
    return pd.concat(tables).rename_axis("parameter")


def errors_at_maximum(fit: "Fit", kind: str) -> dict[str, np.ndarray]:
    """Standard errors by name; NaN for a coefficient of GARCH that rests on its bound of zero."""
    errors = fit.information.standard_errors(kind)
    if fit.model.stateful:
        for name in errors.keys() & {"alpha", "gamma", "beta"}:
            errors[name] = np.where(np.abs(fit.estimates[name]) < EDGE, np.nan, errors[name])
    return errors


def spread_columns(draws: np.ndarray, interval: float) -> dict[str, np.ndarray]:
    """The sd, median and central interval of (draw, quantity) draws."""
    require_coverage("interval", interval)
    tail = (1 - interval) / 2
    with np.errstate(invalid="ignore"):
        lower, median, upper = np.nanquantile(draws, [tail, 0.5, 1 - tail], axis=0)
        return {"sd": np.nanstd(draws, axis=0), "lower": lower, "median": median, "upper": upper}


def _labels(fit: "Fit", name: str) -> list[str]:
    axes: list[Any] = [
        fit.coordinates[axis]
        for axis in fit.dimensions[name]
        if axis != "asset" or len(fit.sample.assets) > 1
    ]
    return [f"{name}[{', '.join(map(str, cell))}]" if cell else name for cell in product(*axes)]
