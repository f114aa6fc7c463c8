"""Dates spread over several columns: a year, then a quarter or a month, and perhaps a day."""

import re

import numpy as np
import pandas as pd

from regimezoo.data.reading import vocabulary
from regimezoo.data.reading.date_codes import calendar_dates, counts_dates, numbered_periods
from regimezoo.data.reading.date_spellings import to_datetime
from regimezoo.data.reading.table import Column
from regimezoo.data.reading.vocabulary import is_word


def from_parts(columns: list[Column]) -> tuple[pd.DatetimeIndex, list[Column]] | None:
    """The dates and the columns that give them, known by their names or by how they count."""

    def named(word: re.Pattern[str]) -> list[Column]:
        return [column for column in columns if is_word(word, column.name)][:1]

    year, month, quarter = map(named, (vocabulary.YEAR, vocabulary.MONTH, vocabulary.QUARTER))
    if year and (month or quarter):
        parts = year + (month + named(vocabulary.DAY) if month else quarter)
        dates = _dates(parts, months_each=1 if month else 3)
        if not dates.isna().all():
            return dates, parts
    for start in range(min(len(columns) - 2, 4)):
        first, second, third = columns[start : start + 3]
        for parts in ([first, second], [second, first], [first, second, third]):
            if not 1500 <= _years(parts[0].at(slice(1)))[0] <= 2200:
                continue
            dates = _dates(parts, months_each=None)
            has_day = len(parts) == 2 and _is_day(third, dates)
            if not dates.hasnans and not has_day and counts_dates(dates):
                return dates, parts
    return None


def _dates(parts: list[Column], months_each: int | None) -> pd.DatetimeIndex:
    """`months_each` is the length of the periods that the second column numbers, if known."""
    # Printed tables give the year once, beside its first period.
    year = pd.Series(_years(parts[0])).ffill().to_numpy()
    number = parts[1].floats()
    if np.isnan(number).all():
        month = _by_spelling(parts[1], "2000 {}", "month")
    elif months_each is None and len(parts) == 2:
        return numbered_periods(year, number)[0]
    else:
        month = number * (months_each or 1)
    return calendar_dates(year, month, parts[2].floats() if len(parts) > 2 else None)


def _is_day(column: Column, months: pd.DatetimeIndex) -> bool:
    return months.has_duplicates and bool(np.isin(column.floats(), np.arange(1, 32)).all())


def _years(column: Column) -> np.ndarray:
    years = column.floats()
    if np.isnan(years).all():
        return _by_spelling(column, "{}", "year")
    return np.where(years % 1 > 0, 0, years)


def _by_spelling(column: Column, template: str, field: str) -> np.ndarray:
    """One field of the date that each cell spells when put in the template."""
    if not column.is_text:
        return column.cells
    codes, spellings = pd.factorize(column.cells.astype(object))
    dates = [to_datetime(template.format(text), "ymd") if text else None for text in spellings]
    return np.array([getattr(date, field, np.nan) for date in dates], dtype=float)[codes]
