"""Any table in memory as a pandas frame of numbers, by increasing date."""

from collections.abc import Hashable
from datetime import date
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from regimezoo import limits
from regimezoo.data.arrow import from_arrow
from regimezoo.data.calendars import possible_date_columns
from regimezoo.errors import InputError

Other = TypeVar("Other")
When: TypeAlias = str | int | date | np.datetime64 | pd.Period  # a date, a year or a row


def as_pandas(table: Other) -> pd.DataFrame | pd.Series | Other:
    """A pandas, polars or Arrow table in pandas, with its dates as the index.

    A table without dates keeps its row numbers. Arrays, lists and numbers are returned unchanged.
    """
    converted = from_arrow(table)
    if not isinstance(converted, pd.DataFrame) or not _may_hold_dates(converted):
        return converted
    from regimezoo.data.reading.frame_dates import with_date_index  # which a clean frame is spared

    return with_date_index(converted)


def has_row_labels(table: object) -> bool:
    """Whether rows match by label. An array, or an Arrow table without dates, goes by position."""
    if isinstance(table, pd.DataFrame | pd.Series):
        return True
    index = getattr(as_pandas(table), "index", None)
    return isinstance(index, pd.Index) and not isinstance(index, pd.RangeIndex)


def as_frame(table: object, what: str, prefix: str) -> pd.DataFrame:
    """A float copy of `table` with unique names and increasing dates."""
    if isinstance(table, str) or hasattr(table, "__fspath__"):
        raise InputError(f"{what} must be a table, not a path; read the file with read_returns")
    converted = as_pandas(table)
    if isinstance(converted, pd.Series):
        frame = converted.to_frame(prefix if converted.name is None else converted.name)
    elif isinstance(converted, pd.DataFrame):
        frame = converted
        if prefix == "asset":  # A regressor may well be a trend or the month's number.
            _require_no_counter(frame)
    else:
        frame = _frame_of_array(converted, what, prefix)
    if frame.size == 0:
        raise InputError(f"{what} are empty")
    limits.require_at_most(len(frame), limits.MAX_DATES, "dates", "use a lower frequency")
    limits.require_at_most(frame.shape[1], limits.MAX_ASSETS, "columns", "fit fewer at once")
    names, dates = _column_names(frame.columns), _increasing_dates(frame.index, what)
    values = np.column_stack([_numbers(frame.iloc[:, i], name) for i, name in enumerate(names)])
    huge = np.abs(values) > 1e30
    if huge.any():
        row, column = np.argwhere(huge)[0]
        fault = "infinite" if np.isinf(values[row, column]) else "too large to be a return"
        raise InputError(f"column {names[column]!r} is {fault} at {date_text(dates[row])}")
    return pd.DataFrame(values, index=dates, columns=names)


def timestamps(dates: pd.Index) -> pd.Index:
    """Dates as plain timestamps, without periods or a time zone; other labels unchanged."""
    if isinstance(dates, pd.PeriodIndex):
        return dates.to_timestamp()
    return dates.tz_localize(None) if isinstance(dates, pd.DatetimeIndex) else dates


def date_text(label: object) -> str:
    """A date or row label, for a message."""
    if isinstance(label, pd.Timestamp):
        return str(label.date() if label == label.normalize() else label)
    return f"row {label}" if isinstance(label, int | np.integer) else str(label)


def default_names(count: int, prefix: str) -> list[str]:
    return [prefix] if count == 1 else [f"{prefix}_{i + 1}" for i in range(count)]


def _may_hold_dates(frame: pd.DataFrame) -> bool:
    return frame.shape[1] > 1 and len(frame) > 0 and bool(possible_date_columns(frame))


def _require_no_counter(returns: pd.DataFrame) -> None:
    """A counter has whole numbers only, and returns almost never do."""
    numbers = returns.iloc[:8].select_dtypes("number").to_numpy(float, na_value=np.nan)
    if returns.shape[1] < 2 or not (numbers == numbers.round()).all(0).any():
        return
    from regimezoo.data.reading.frame_dates import counting_column

    if (name := counting_column(returns)) is not None:
        raise InputError(f"column {name!r} counts dates or rows, so it is not an asset; drop it")


def _frame_of_array(table: object, what: str, prefix: str) -> pd.DataFrame:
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
            f"{date_text(index[late - 1])}; sort them with sort_index(), or by the date column"
        )
    return index


def _numbers(column: pd.Series, name: Hashable) -> np.ndarray:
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
