"""Finding, by name, a column that the others determine."""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from regimezoo.errors import DataWarning, InputError

_TOLERANCE = 1e-6  # the part of a column's spread that the earlier ones leave unexplained


def require_independent(values: np.ndarray, names: Iterable[object], what: str) -> None:
    if fault := _dependence(values, list(names)):
        raise InputError(f"{what} {fault}; drop it")


def warn_if_collinear(returns: pd.DataFrame) -> None:
    """With fewer complete dates than columns, collinearity says nothing of the assets."""
    values, names = returns.to_numpy(), returns.columns.tolist()
    complete = values[~np.isnan(values).any(1)]
    if len(complete) > len(names) + 1 > 2 and (fault := _dependence(complete, names)):
        message = f"column {fault}, so some portfolio seems free of risk; drop it"
        warnings.warn(message, DataWarning, stacklevel=4)


def _dependence(values: np.ndarray, names: list[object]) -> str | None:
    if not values.size:
        return None
    constant = np.ptp(values, axis=0) <= 1e-12 * np.abs(values).max(0)
    if constant.any():
        return f"{names[constant.argmax()]!r} is constant, which the intercept already covers"
    triangle = np.asarray(np.linalg.qr((values - values.mean(0)) / values.std(0), mode="r"))
    dependent = np.abs(np.diag(triangle)) < _TOLERANCE * np.sqrt(len(values))
    if not dependent.any():
        return None
    column = int(dependent.argmax())
    slopes = np.abs(np.linalg.solve(triangle[:column, :column], triangle[:column, column]))
    others = [repr(names[place]) for place in np.flatnonzero(slopes > 1e-4 * slopes.max())]
    listed = ", ".join(others[:6]) + (f" and {len(others) - 6} more" if len(others) > 6 else "")
    return f"{names[column]!r} is a linear combination of {listed}"
