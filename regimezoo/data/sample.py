"""The validated, labelled returns that a model is fitted to."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regimezoo import limits
from regimezoo.data.calendars import periods_per_year
from regimezoo.errors import DataWarning, InputError

UNITS = {"percent": 100.0, "decimal": 1.0}


@dataclass(frozen=True, eq=False)
class Sample:
    """Returns (date x asset, NaN where missing) with their units and any regressors."""

    frame: pd.DataFrame
    units: str
    exog: pd.DataFrame | None = None
    log: bool | None = None  # log or simple returns, where the reader knew

    @property
    def values(self) -> np.ndarray:
        return self.frame.to_numpy()

    @property
    def dates(self) -> pd.Index:
        return self.frame.index

    @property
    def assets(self) -> pd.Index:
        return self.frame.columns

    @property
    def periods_per_year(self) -> float | None:
        return periods_per_year(timestamps(self.dates))

    def rows(self, start: int, stop: int) -> "Sample":
        """The dates at positions start to stop - 1."""
        exog = None if self.exog is None else self.exog.iloc[start:stop]
        return replace(self, frame=self.frame.iloc[start:stop], exog=exog)


def as_sample(returns: Any, units: str | None = None, exog: Any = None) -> Sample:
    """Validate a DataFrame, Series or array of returns, inferring the units if not given."""
    if isinstance(returns, Sample):
        return returns
    frame = as_frame(returns, "returns", "asset")
    if units is None:
        units = _infer_units(frame, getattr(returns, "attrs", {}))
    if units not in UNITS:
        raise InputError(f"units must be 'percent' or 'decimal', not {units!r}")
    regressors = None if exog is None else _aligned_regressors(exog, frame.index)
    return Sample(frame, units, regressors, getattr(returns, "attrs", {}).get("log"))


def as_frame(table: Any, what: str, prefix: str) -> pd.DataFrame:
    """A float copy of `table` with unique names and increasing dates."""
    if isinstance(table, str) or hasattr(table, "__fspath__"):
        raise InputError(f"{what} must be a table, not a path; read the file with read_returns")
    if isinstance(table, pd.Series):
        table = table.to_frame(prefix if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        table = _frame_of_array(table, what, prefix)
    if table.size == 0:
        raise InputError(f"{what} are empty")
    limits.require_at_most(len(table), limits.MAX_DATES, "dates", "use a lower frequency")
    limits.require_at_most(table.shape[1], limits.MAX_ASSETS, "columns", "fit fewer at once")
    names, dates = _column_names(table.columns), _increasing_dates(table.index, what)
    values = np.column_stack([_numbers(table.iloc[:, i], name) for i, name in enumerate(names)])
    huge = np.abs(values) > 1e30
    if huge.any():
        row, column = np.argwhere(huge)[0]
        fault = "infinite" if np.isinf(values[row, column]) else "too large to be a return"
        raise InputError(f"column {names[column]!r} is {fault} at {date_text(dates[row])}")
    return pd.DataFrame(values, index=dates, columns=names)


def require_informative(sample: Sample, minimum_dates: int) -> None:
    """Refuse returns that parameters cannot be estimated from."""
    frame = sample.frame
    present = int(frame.notna().any(axis=1).sum())
    if present < minimum_dates:
        raise InputError(
            f"the series is too short: {present} observed dates, and this model needs at least "
            f"{minimum_dates}"
        )
    seen: dict[bytes, Any] = {}
    for name, column in zip(frame.columns, sample.values.T, strict=True):
        observed = column[~np.isnan(column)]
        if len(observed) < 3:
            raise InputError(f"column {name!r} has only {len(observed)} values; drop it")
        if np.ptp(observed) <= 1e-10 * np.abs(observed).max():
            raise InputError(f"column {name!r} is constant, so it has no regimes to find")
        twin = seen.setdefault((np.nan_to_num(column, nan=np.inf) + 0.0).tobytes(), name)
        if twin != name:
            raise InputError(f"column {name!r} duplicates column {twin!r}; drop one of them")
        if observed.min() > 0 and np.diff(observed).var() < 0.2 * observed.var():
            warnings.warn(
                f"column {name!r} looks like prices, not returns: it is always positive and moves "
                "slowly. read_returns turns prices into returns.",
                DataWarning,
                stacklevel=3,
            )


def timestamps(dates: pd.Index) -> pd.Index:
    """Dates as plain timestamps, without periods or a time zone; other labels unchanged."""
    if isinstance(dates, pd.PeriodIndex):
        return dates.to_timestamp()
    return dates.tz_localize(None) if isinstance(dates, pd.DatetimeIndex) else dates


def date_text(label: Any) -> str:
    """A date or row label, for a message."""
    if isinstance(label, pd.Timestamp):
        return str(label.date() if label == label.normalize() else label)
    return f"row {label}" if isinstance(label, int | np.integer) else str(label)


def default_names(count: int, prefix: str) -> list[str]:
    return [prefix] if count == 1 else [f"{prefix}_{i + 1}" for i in range(count)]


def _frame_of_array(table: Any, what: str, prefix: str) -> pd.DataFrame:
    try:
        array: np.ndarray = np.ma.filled(np.ma.asarray(table, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a DataFrame, Series or array of numbers") from error
    if array.ndim not in (1, 2):
        raise InputError(f"{what} must have shape (dates,) or (dates, columns), not {array.shape}")
    array = array[:, None] if array.ndim == 1 else array
    return pd.DataFrame(array, columns=default_names(array.shape[1], prefix))


def _column_names(columns: pd.Index) -> pd.Index:
    if pd.api.types.is_integer_dtype(columns):
        names = pd.Index(columns.to_numpy(dtype=np.int64))
    else:
        names = pd.Index(
            [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in columns]
        )
    if names.has_duplicates:
        raise InputError(f"two columns are named {names[names.duplicated()].tolist()[0]!r}")
    return names


def _increasing_dates(index: pd.Index, what: str) -> pd.Index:
    if isinstance(index, pd.MultiIndex):
        raise InputError(f"{what} need one row per date; unstack the index levels into columns")
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if not dated and not pd.api.types.is_numeric_dtype(index):
        try:
            index = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the index of {what} must hold dates or numbers, but starts with {index[0]!r}; "
                "convert it with pandas.to_datetime"
            ) from error
    if index.hasnans:
        raise InputError(f"{what} have no date at position {int(np.argmax(index.isna()))}")
    if index.has_duplicates:
        raise InputError(f"{what} repeat {date_text(index[index.duplicated()][0])}")
    if not index.is_monotonic_increasing:
        late = int(np.argmax(index[1:] < index[:-1])) + 1
        raise InputError(
            f"{what} are not sorted by date: {date_text(index[late])} follows "
            f"{date_text(index[late - 1])}; sort them with sort_index()"
        )
    return index


def _numbers(column: pd.Series, name: Any) -> np.ndarray:
    if column.dtype.kind in "mMc":
        raise InputError(f"column {name!r} does not hold real numbers; dates belong in the index")
    if column.dtype.kind not in "fiub":
        converted = pd.to_numeric(column, errors="coerce")
        text = column[converted.isna() & column.notna()]
        if len(text):
            raise InputError(
                f"column {name!r} holds {text.iloc[0]!r} at {date_text(text.index[0])}, "
                "which is not a number"
            )
        column = converted
    return column.to_numpy(dtype=float, na_value=np.nan)


def _infer_units(frame: pd.DataFrame, attrs: dict) -> str:
    """Decimal if the typical volatility is under 1.5 a year (0.3 a period without dates)."""
    spread = float(frame.std().median())
    # pandas carries attrs through `frame / 100`, so the reader's word holds only at its scale.
    if "units" in attrs and 0.1 * spread < attrs.get("spread", 0.0) < 10 * spread:
        return attrs["units"]
    if np.isnan(spread):
        spread = float(frame.abs().max().max())
    periods = periods_per_year(timestamps(frame.index))
    threshold = 0.3 if periods is None else 1.5 / np.sqrt(periods)
    return "decimal" if spread < threshold else "percent"


def _aligned_regressors(exog: Any, dates: pd.Index) -> pd.DataFrame:
    frame = as_frame(exog, "exog", "x")
    if isinstance(exog, pd.DataFrame | pd.Series):
        absent = ~dates.isin(frame.index)
        if absent.any():
            raise InputError(f"exog has no row for {date_text(dates[absent][0])}")
        frame = frame.loc[dates]
    elif len(frame) != len(dates):
        raise InputError(f"exog has {len(frame)} rows but the returns have {len(dates)}")
    frame.index = dates
    if frame.isna().to_numpy().any():
        row, column = np.argwhere(frame.isna().to_numpy())[0]
        raise InputError(
            f"exog column {frame.columns[column]!r} is missing at {date_text(dates[row])}"
        )
    return frame


def aligned(values: Any, labels: pd.Index, what: str) -> np.ndarray:
    """A vector in the order of `labels`. Labels that a Series or dict leaves out get zero."""
    if isinstance(values, Mapping | pd.Series):
        unknown = [label for label in dict(values) if label not in labels]
        if unknown:
            known = ", ".join(map(str, labels[:10]))
            raise InputError(f"{what} names {unknown[0]!r}, which is not among {known}")
        values = [values.get(label, 0.0) for label in labels]
    try:
        vector = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers") from error
    if vector.shape != (len(labels),) or not np.isfinite(vector).all():
        raise InputError(f"{what} must be {len(labels)} finite numbers")
    return vector
