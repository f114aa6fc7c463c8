"""One series printed as a grid, with a row for each year and a column for each month or quarter."""

from dataclasses import replace

import numpy as np
import pandas as pd

from regimezoo.data.calendars import frequency_of
from regimezoo.data.reading.date_codes import calendar_dates
from regimezoo.data.reading.date_spellings import to_datetime
from regimezoo.data.reading.options import Notes, listing
from regimezoo.data.reading.table import Column, Table


def unrolled(
    table: Table, dates: pd.DatetimeIndex, columns: list[Column], notes: Notes
) -> tuple[Table, pd.DatetimeIndex, list[Column]]:
    """The grid as one column by date; any other table as it is."""
    if not 4 <= len(columns) <= 20 or frequency_of(dates) != "annual":
        return table, dates, columns
    months = {c.position: date.month for c in columns if (date := _period_end(c.name))}
    parts = [column for column in columns if column.position in months]
    ends = list(months.values())
    if ends not in (list(range(1, 13)), [3, 6, 9, 12]) or len({c.is_text for c in parts}) > 1:
        return table, dates, columns
    order = np.argsort(dates.values)
    names = listing((column.label for column in parts), 4)
    if len(parts) == 4 and not _reads_across(np.column_stack([c.floats() for c in parts])[order]):
        notes.warn(
            f"took {names} for four assets; if they are the quarters of one series, save it with "
            "a row for each quarter"
        )
        return table, dates, columns
    notes.say(f"read {names} as the periods of one series; set columns to keep them apart")
    cells = np.column_stack([column.cells for column in parts])[order].ravel()
    series = Column(parts[0].position, "value", cells)
    years = np.repeat(dates.year[order], len(parts))
    return (
        replace(table, columns=[series], lines=np.repeat(table.lines[order], len(parts))),
        calendar_dates(years, np.tile(ends, len(dates))),
        [series],
    )


def _period_end(name: str) -> pd.Timestamp | None:
    date = to_datetime(f"2000 {name}", "ymd") if any(map(str.isalpha, name)) else None
    return pd.Timestamp(date) if date else None


def _reads_across(values: np.ndarray) -> bool:
    """Whether the first of a year lies nearer the last of the year before than the first.

    Portfolios sorted into quartiles are named Q1 to Q4 too.
    """
    first, last = values[:, 0], values[:, -1]
    across, down = np.abs(first[1:] - last[:-1]), np.abs(np.diff(first))
    return not (values <= 0).any() and bool(np.nanmean(across) < 0.75 * np.nanmean(down))
