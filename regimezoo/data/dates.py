"""Finding a table's date column, and reading all of it under one convention."""

import re

import numpy as np
import pandas as pd

from regimezoo.data import calendars
from regimezoo.data.date_spellings import looks_like_date, to_datetime
from regimezoo.data.numbers import to_numbers
from regimezoo.data.options import Notes, Options, excerpt
from regimezoo.data.table import Column, Table, is_date_name, matching, no_such_column
from regimezoo.errors import InputError

_ORDERS = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?")


def split_dates(
    table: Table, options: Options, notes: Notes
) -> tuple[pd.DatetimeIndex | None, list[Column]]:
    """The dates, if the table has any, and its other columns."""
    columns = table.columns
    if options.date_column is not None:
        candidates = matching(columns, options.date_column)[:1]
        if not candidates:
            raise no_such_column(options.date_column, [column.label for column in columns])
    else:
        spelled = [column for column in columns if _spells_dates(column)]
        if not spelled and (parts := _year_month_day(columns)):
            notes.say(f"built the dates from the columns {', '.join(c.name for c in parts)}")
            return _from_parts(parts, table), _without(columns, parts)
        _require_one_calendar(spelled, columns)
        named = [column for column in spelled or columns if is_date_name(column.name)]
        candidates = named or spelled or [columns[0], columns[-1]][: 2 * (len(columns) > 1)]
    for column in candidates:
        certain = options.date_column is not None or is_date_name(column.name)
        dates = _read(column, certain, table, options, notes)
        if dates is not None:
            return _with_clock(dates, _without(columns, [column]))
    if len(columns) > 1 and _counts_rows(columns[0]):
        notes.say(f"left out {excerpt(columns[0].label)}, which numbers the rows")
        columns = columns[1:]
    notes.say("found no dates, so took the rows to run from oldest to newest")
    return None, columns


def _read(
    column: Column, certain: bool, table: Table, options: Options, notes: Notes
) -> pd.DatetimeIndex | None:
    if _spells_dates(column):
        return _from_text(column.cells, table, options.date_order, notes)
    values = _values(column)
    if _counts_rows(column) and values[0] < 1000:
        return None
    if coded := _from_codes(values, certain or not column.name):
        dates, spelling = coded
        mostly = dates.isna().mean() < 0.1  # a few blanks are then reported, not read as figures
        if certain or (mostly and calendars.frequency_of(dates.dropna().sort_values())):
            _require_all(dates, column.cells, table)
            notes.say(f"read the dates as {spelling}")
            return dates
    if certain and column.name.lower() != "data":
        raise InputError(
            f"{table.place(0)} has {excerpt(column.cells[0])} in column {excerpt(column.label)}, "
            "which is not a date; write dates as 2008-09-15, or set date_column"
        )
    return None


def _from_text(
    cells: np.ndarray, table: Table, order: str | None, notes: Notes
) -> pd.DatetimeIndex:
    if (np.strings.str_len(cells) == 10).all():
        try:
            return pd.DatetimeIndex(pd.to_datetime(cells.tolist(), format="%Y-%m-%d"))
        except ValueError:
            pass
    codes, spellings = pd.factorize(cells.astype(object))
    open_order = any(re.match(r"\D*\d\d?[-/. ]+\d\d?[-/. ]+\d", text) for text in spellings)
    readings = {
        name: pd.DatetimeIndex([to_datetime(text, name) for text in spellings])
        for name in ([order] if order else list(_ORDERS) if open_order else ["ymd"])
    }
    possible = {name: dates for name, dates in readings.items() if not dates.hasnans}
    if not possible:
        nearest = min(readings.values(), key=lambda dates: dates.isna().sum())
        _require_all(nearest[codes], cells, table)
    order = _likeliest_order(possible, spellings)
    if open_order:
        example = f"{excerpt(spellings[0])} is {possible[order][0]:%Y-%m-%d}"
        notes.say(f"read the dates {_ORDERS[order]}: {example}")
    return possible[order][codes]


def _likeliest_order(readings: dict[str, pd.DatetimeIndex], spellings: np.ndarray) -> str:
    """The only order that keeps the dates in sequence or, failing that, on a regular calendar."""
    names = list(readings)
    if all(dates.equals(readings[names[0]]) for dates in readings.values()):
        return names[0]
    ordered = [n for n in names if _is_monotonic(readings[n])] or names
    regularity = {name: _regularity(readings[name]) for name in ordered}
    best, *others = sorted(ordered, key=lambda name: -regularity[name])
    if not others or (regularity[best] > 0.8 and regularity[others[0]] < 0.2):
        return best
    row = int(np.argmax(readings[best] != readings[others[0]]))
    raise InputError(
        f"the date {excerpt(spellings[row])} may be {readings[best][row]:%Y-%m-%d} or "
        f"{readings[others[0]][row]:%Y-%m-%d}; set date_order to {best!r} or {others[0]!r}"
    )


def _is_monotonic(dates: pd.DatetimeIndex) -> bool:
    return dates.is_monotonic_increasing or dates.is_monotonic_decreasing


def _regularity(dates: pd.DatetimeIndex) -> float:
    """The share of the time span that steps of the typical frequency cover."""
    days = dates.normalize().unique().sort_values()
    frequency = calendars.frequency_of(days)
    if frequency is None:
        return 0.0
    gaps = calendars.days_between(days)
    return float(gaps[calendars.is_step(gaps, frequency)].sum() / gaps.sum())


def _from_codes(values: np.ndarray, plausible: bool) -> tuple[pd.DatetimeIndex, str] | None:
    """Dates written as numbers. Those that could be prices count only where `plausible`."""
    finite = np.isfinite(values)
    if not finite.any():
        return None
    values = np.where(finite, values, 0.0)
    typical, whole = np.median(values[finite]), bool((values % 1 == 0).all())
    if whole and 1500_01_01 <= typical <= 2200_12_31:
        return _calendar(values // 10_000, values // 100 % 100, values % 100), "YYYYMMDD"
    if whole and 1500_01 <= typical <= 2200_12:
        return _calendar(values // 100, values % 100), "YYYYMM, dated at the month's end"
    if not plausible:
        return None
    if 1500 <= typical <= 2200 and whole:
        return _calendar(values, np.full(len(values), 12)), "years"
    if 1500 <= typical <= 2200:
        return _calendar(values // 1, np.round(values % 1 * 100, 6)), "YYYY.MM"
    for low, high, seconds, origin, name in (
        (3e3, 8e4, 86_400, "1899-12-30", "spreadsheet serial numbers"),
        (1e8, 4e9, 1, "1970-01-01", "Unix seconds, in UTC"),
        (1e11, 4e12, 1e-3, "1970-01-01", "Unix milliseconds, in UTC"),
    ):
        if low <= typical <= high:
            elapsed = np.where((values > 0) & (values < high), np.round(values * seconds), np.nan)
            return pd.DatetimeIndex(pd.Timestamp(origin) + pd.to_timedelta(elapsed, unit="s")), name
    return None


def _calendar(
    year: np.ndarray, month: np.ndarray, day: np.ndarray | None = None
) -> pd.DatetimeIndex:
    """Dates from their fields, NaT where impossible; without `day`, the month's last."""
    valid = (year >= 1000) & (year <= 2261) & np.isin(month, np.arange(1, 13))
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(int).astype("M8[M]")
    dates = (months + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
    if day is not None:
        dates = months.astype("M8[D]") + (np.clip(np.nan_to_num(day), 0, 32) - 1).astype("m8[D]")
        valid &= dates.astype("M8[M]") == months
    return pd.DatetimeIndex(np.where(valid, dates, np.datetime64("NaT", "D")))


def _year_month_day(columns: list[Column]) -> list[Column]:
    named = {column.name.lower(): column for column in columns}
    parts = [named[name] for name in ("year", "month", "day") if name in named]
    return parts if {"year", "month"} <= set(named) else []


def _from_parts(parts: list[Column], table: Table) -> pd.DatetimeIndex:
    dates = _calendar(*map(_values, parts))
    _require_all(dates, parts[1].cells, table)
    return dates


def _with_clock(
    dates: pd.DatetimeIndex, columns: list[Column]
) -> tuple[pd.DatetimeIndex, list[Column]]:
    """Add a separate column of times, and drop the time where there is one for each day."""
    for column in columns[:2] if dates.has_duplicates else ():
        if column.is_text and all(map(_CLOCK.fullmatch, column.cells.tolist())):
            clock = [cell + ":00" * (cell.count(":") == 1) for cell in column.cells.tolist()]
            dates, columns = dates + pd.to_timedelta(clock), _without(columns, [column])
            break
    days = dates.normalize()
    return (days if days.nunique() >= 0.9 * dates.nunique() else dates), columns


def _require_one_calendar(spelled: list[Column], columns: list[Column]) -> None:
    """Refuse series pasted side by side with dates of their own: their rows need not agree."""
    for other in spelled[1:]:
        between = [c for c in columns if spelled[0].position < c.position < other.position]
        if between and other is not columns[-1] and (other.cells != spelled[0].cells).any():
            raise InputError(
                f"the columns at positions {spelled[0].position} and {other.position} hold "
                "different dates; save each series in its own file, or set date_column and columns"
            )


def _require_all(dates: pd.DatetimeIndex, cells: np.ndarray, table: Table) -> None:
    if dates.hasnans:
        row = int(np.argmax(dates.isna()))
        raise InputError(
            f"{table.place(row)} has {excerpt(cells[row])}, which is not a date in the form of the "
            "others; correct it, or set date_order"
        )


def _spells_dates(column: Column) -> bool:
    sample = [cell for cell in column.cells[:9].tolist() if cell] if column.is_text else []
    return 2 * sum(map(looks_like_date, sample)) > len(sample)


def _values(column: Column) -> np.ndarray:
    return to_numbers(column.cells, ".")[0] if column.is_text else column.cells


def _counts_rows(column: Column) -> bool:
    values = _values(column)
    labelled = not column.name or is_date_name(column.name) or values[0] in (0, 1)
    return len(values) > 2 and labelled and bool((np.diff(values) == 1).all())


def _without(columns: list[Column], used: list[Column]) -> list[Column]:
    positions = {column.position for column in used}
    return [column for column in columns if column.position not in positions]
