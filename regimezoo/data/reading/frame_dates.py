"""Moving the dates of a frame in memory from its columns to its index."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from regimezoo.data.calendars import possible_date_columns
from regimezoo.data.reading.date_codes import from_codes, restates
from regimezoo.data.reading.dates import find_dates, with_clock
from regimezoo.data.reading.options import Notes, Options
from regimezoo.data.reading.table import table_of_frame
from regimezoo.data.reading.vocabulary import YEAR, is_word
from regimezoo.errors import InputError


def with_date_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame indexed by the dates that its columns give; itself if they give none."""
    if frame.shape[1] < 2 or not len(frame) or isinstance(frame.index, pd.MultiIndex):
        return frame
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        return _without_copies_of_index(frame)
    typed = [i for i, dtype in enumerate(frame.dtypes) if _is_date_type(dtype)]
    if len(typed) > 1:
        first, second = frame.columns[typed[:2]]
        raise InputError(f"columns {first!r} and {second!r} both hold dates; drop one of them")
    if typed:
        dates = pd.Index(frame.iloc[:, typed[0]])
        if isinstance(dates, pd.DatetimeIndex) and dates.unit in ("s", "ms"):
            dates = dates.as_unit("us")  # As from the reader.
        return _without_copies_of_index(_without(frame, typed).set_axis(dates))
    if not (suspects := possible_date_columns(frame)):
        return frame
    table = table_of_frame(frame.reset_index(drop=True))
    if not any(is_word(YEAR, column.name) for column in table.columns):
        # Small numbers headed "day" or "time" are then a regressor, not faulty dates.
        columns = [c if c.position in suspects else replace(c, name="") for c in table.columns]
        table = replace(table, columns=columns)
    try:
        located = find_dates(table, Options(), Notes())
    except InputError as error:
        raise InputError(f"{error} in read_returns, which also takes a frame") from None
    if located is None:
        return frame
    dates, others = with_clock(*located)
    if not others:
        return frame
    dated = frame.iloc[:, [column.position for column in others]]
    return _without_copies_of_index(dated.set_axis(dates.as_unit("us").rename("date")))


def counting_column(frame: pd.DataFrame) -> Hashable | None:
    """The name of a column that numbers the rows, or gives the year or month of the index."""
    if frame.shape[1] < 2 or len(frame) < 8:
        return None
    dates = _plain_dates(frame.index)
    first = frame.iloc[0].to_numpy()
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "iuf" and pd.notna(first[position]) and first[position] % 1 == 0:
            values = frame.iloc[:, position].to_numpy(dtype=float, na_value=np.nan)
            if (np.diff(values) == 1).all() or (dates is not None and restates(values, dates)):
                return frame.columns[position]
    return None


def _without_copies_of_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop columns that spell out the index again, as dates or as codes such as 199001."""
    dates, copies = _plain_dates(frame.index), []
    for position in possible_date_columns(frame) if frame.shape[1] > 1 else ():
        column = frame.iloc[:, position]
        if _is_date_type(column.dtype):
            is_copy = pd.Index(column).equals(frame.index)
        elif column.dtype.kind in "iuf" and dates is not None:
            values = column.to_numpy(dtype=float, na_value=np.nan)
            reading = from_codes(values)
            is_copy = reading is not None and reading.distinctive and restates(values, dates)
        else:
            is_copy = False
        if is_copy:
            copies.append(position)
    return _without(frame, copies) if copies else frame


def _plain_dates(index: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and not index.hasnans:
        return index.tz_localize(None)
    return None


def _is_date_type(dtype: np.dtype | pd.api.extensions.ExtensionDtype) -> bool:
    return isinstance(dtype, pd.PeriodDtype) or (
        dtype.kind == "M" and not isinstance(dtype, pd.ArrowDtype)
    )


def _without(frame: pd.DataFrame, positions: list[int]) -> pd.DataFrame:
    return frame.iloc[:, [i for i in range(frame.shape[1]) if i not in positions]]
