"""Finding a table's date column, and reading all of it under one convention."""

import re

import numpy as np
import pandas as pd

from regimezoo.data import calendars
from regimezoo.data.reading import vocabulary
from regimezoo.data.reading.date_codes import (
    calendar_dates,
    counts_dates,
    from_codes,
    numbered_periods,
)
from regimezoo.data.reading.date_parts import from_parts
from regimezoo.data.reading.date_spellings import MARKED_YEAR, looks_like_date, to_datetime
from regimezoo.data.reading.options import Notes, Options, excerpt
from regimezoo.data.reading.table import Column, Table, is_date_name, matching, no_such_column
from regimezoo.errors import InputError

_ORDERS = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?")
_YEAR_AND_NUMBER = re.compile(r"\d{4}[-/: ]\d\d?|\d\d?[-/]\d{4}")
_YEAR_SPAN = re.compile(r"(\d{4})[-/](\d\d|\d{4})")
_OUT_OF_FOUR = re.compile(r"(\d{4})[ .]+([1-4])/4")


def split_dates(
    table: Table, options: Options, notes: Notes
) -> tuple[pd.DatetimeIndex | None, list[Column]]:
    """The dates, if the table has any, and its other columns."""
    if located := find_dates(table, options, notes):
        return with_clock(*located)
    columns = table.columns
    if len(columns) > 1 and _counts_rows(columns[0]):
        notes.say(f"left out {excerpt(columns[0].label)}, which numbers the rows")
        columns = columns[1:]
    notes.say("found no dates, so took the rows to run from oldest to newest")
    return None, columns


def find_dates(
    table: Table, options: Options, notes: Notes
) -> tuple[pd.DatetimeIndex, list[Column]] | None:
    """The dates and the columns that remain, or None where no column gives dates."""
    columns = table.columns
    if options.date_column is not None:
        candidates = matching(columns, options.date_column)[:1]
        if not candidates:
            raise no_such_column(options.date_column, [column.label for column in columns])
    else:
        spelled = [column for column in columns if _spells_dates(column)]
        only_years = all(vocabulary.is_word(vocabulary.YEAR, column.name) for column in spelled)
        if only_years and (built := from_parts(columns)):
            dates, parts = built
            _require_all(dates, parts[1].cells, table)
            notes.say(f"built the dates from the columns {', '.join(c.label for c in parts)}")
            return dates, _without(columns, parts)
        _require_one_calendar(spelled, columns)
        named = [column for column in spelled or columns if is_date_name(column.name)]
        # Of a year and a full date, the date says more.
        named.sort(key=lambda column: vocabulary.is_word(vocabulary.YEAR, column.name))
        candidates = named or spelled or columns
    for column in candidates:
        certain = options.date_column is not None or is_date_name(column.name)
        if _spells_dates(column):
            dates = _from_text(column.cells, table, options.date_order, notes)
            return dates, _without(columns, [column])
        if (coded := _from_numbers(column, certain, table, notes)) is not None:
            return coded, _without(columns, [column])
    return None


def _from_numbers(
    column: Column, certain: bool, table: Table, notes: Notes
) -> pd.DatetimeIndex | None:
    """Numbers are dates where the header says so, or where they count as a calendar does."""
    if not certain and not (np.abs(column.at(slice(3)).floats()) >= 1500).any():
        return None
    values = column.floats()
    for row in np.flatnonzero(np.isnan(values)) if column.is_text else ():
        if marked := MARKED_YEAR.fullmatch(column.cells[row]):
            values[row] = float(marked[1])
    if _counts_rows(column) and values[0] < 1000:
        return None
    if reading := from_codes(values):
        dates = reading.dates
        mostly = dates.isna().mean() < 0.1  # a few blanks are then reported, not read as figures
        at_edge = column is table.columns[0] or column is table.columns[-1]
        if at_edge and reading.distinctive:
            regular = calendars.frequency_of(dates.dropna().sort_values()) is not None
        else:
            regular = reading.exact and counts_dates(dates)
        if certain or (mostly and regular):
            _require_all(dates, column.cells, table)
            notes.say(f"read the dates as {reading.spelling}")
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
    if periods := _numbered_in_years(spellings.tolist()):
        notes.say(f"read the dates as {periods[1]}")
        return periods[0][codes]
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


def _numbered_in_years(spellings: list[str]) -> tuple[pd.DatetimeIndex, str] | None:
    """Spellings that only the whole column tells from months or days: 1990:4, 2001/02, 1990 1/4."""
    forms = (_YEAR_SPAN, _OUT_OF_FOUR, _YEAR_AND_NUMBER)
    spans, fourths, numbered = (all(map(form.fullmatch, spellings)) for form in forms)
    if not (spans or fourths or numbered):
        return None
    pairs = [sorted(re.findall(r"\d+", text)[:2], key=len, reverse=True) for text in spellings]
    year, number = np.array(pairs, dtype=float).T
    if spans and len(year) > 1 and ((year + 1) % 100 == number % 100).all():
        return calendar_dates(year + 1, np.full(len(year), 12)), "years, each named by its end"
    if fourths:
        return calendar_dates(year, 3 * number), "quarters"
    dates, period = numbered_periods(year, number)
    return None if period == "months" or dates.hasnans else (dates, period)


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


def with_clock(
    dates: pd.DatetimeIndex, columns: list[Column]
) -> tuple[pd.DatetimeIndex, list[Column]]:
    """Add a separate column of times, and drop the time where there is one for each day."""
    for column in columns[:4] if dates.has_duplicates else ():
        if (clock := _times_of_day(column)) is not None:
            dates, columns = dates + clock, _without(columns, [column])
            break
    days = dates.normalize()
    return (days if days.nunique() >= 0.9 * dates.nunique() else dates), columns


def _times_of_day(column: Column) -> pd.TimedeltaIndex | None:
    """Times written 09:30, or as 093000 under a header that says so."""
    if column.is_text and all(map(_CLOCK.fullmatch, column.cells.tolist())):
        return pd.to_timedelta([c + ":00" * (c.count(":") == 1) for c in column.cells.tolist()])
    if not vocabulary.is_word(vocabulary.CLOCK, column.name):
        return None
    clock = column.floats()
    clock = clock if clock.max() > 2400 else 100 * clock
    hour, minute, second = clock // 10_000, clock // 100 % 100, clock % 100
    if not ((clock >= 0) & (hour < 24) & (minute < 60) & (second < 60)).all():
        return None
    return pd.to_timedelta(3600 * hour + 60 * minute + second, unit="s")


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


def _counts_rows(column: Column) -> bool:
    values = column.floats()
    labelled = not column.name or is_date_name(column.name) or values[0] in (0, 1)
    return len(values) > 2 and labelled and bool((np.diff(values) == 1).all())


def _without(columns: list[Column], used: list[Column]) -> list[Column]:
    positions = {column.position for column in used}
    return [column for column in columns if column.position not in positions]
