"""A table's columns: finding those asked for, naming them and reading their numbers."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from regimezoo import limits
from regimezoo.data.reading import bars, numbers, vocabulary
from regimezoo.data.reading.options import Notes, Options, excerpt, listing
from regimezoo.data.reading.table import Column, Table, matching
from regimezoo.errors import InputError

_LETTER_CODE = re.compile(r"[A-Z]|\.[A-Za-z]")  # Why a value is missing, in CRSP, SAS and Stata.
_CRSP_LETTERS = ("B", "C")
_CRSP_NUMBERS = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)


def asset_column(dates: pd.DatetimeIndex | None, columns: list[Column]) -> Column | None:
    """In a long table, which has a row for each date and asset, the column naming the asset."""
    if dates is None or dates.nunique() > 0.9 * len(dates):
        return None
    named = [column for column in columns if vocabulary.is_word(vocabulary.IDENTIFIER, column.name)]
    for column in named + [column for column in columns if holds_words(column)]:
        pairs = pd.MultiIndex.from_arrays([dates, column.cells.astype(object)])
        if pairs.duplicated().mean() < 0.05 and 1 < len(pairs.levels[1]) <= len(dates) / 2:
            return column
    return None


def requested(columns: list[Column], wanted: str | int) -> list[Column]:
    """The columns that one name or position asks for; a ticker stands for its close."""
    matches = matching(columns, wanted)
    return (bars.closes(matches) or matches) if len(matches) > 1 else matches


def output_names(columns: list[Column]) -> list[str]:
    """Tickers where they tell the columns apart, else the full labels."""
    short = [column.ticker or column.label for column in columns]
    names = pd.Index(short if len(set(short)) == len(short) else [c.label for c in columns])
    if names.has_duplicates:
        raise InputError(
            f"two columns are named {excerpt(names[names.duplicated()][0])}; rename one, or set "
            "columns to positions"
        )
    return list(names)


def read_numbers(
    columns: list[Column], table: Table, options: Options, notes: Notes, *, long: bool
) -> list[Column]:
    """The same columns as floats, NaN where missing. A `long` table may hold letter codes."""
    limits.require_at_most(len(columns), limits.MAX_ASSETS, "columns", "set columns to fewer")
    words = [str(code) for code in options.missing]
    codes = [*numbers.MISSING_CODES, *(numbers.to_number(word, ".") for word in words)]
    read, coded, lettered, marks = [], set(), set(), set()
    for column in columns:
        values, percent = column.cells, column.percent
        if column.is_text:
            cells = np.where(np.isin(values, words), "", values) if words else values
            mark = options.decimal or _decimal_mark(cells, column, table)
            marks.add(mark)
            values, unreadable = numbers.to_numbers(cells, mark)
            any_letter = long or bool(vocabulary.RETURN.search(column.name))
            letters = _letter_codes(cells[unreadable], any_letter)
            lettered.update(letters)
            unreadable &= ~np.isin(cells, letters)
            _refuse(
                unreadable, "not a number; correct it, or set missing or decimal", column, table
            )
            signed = np.strings.find(cells, "%") >= 0
            if signed.any():
                percent = True
                bare = ~signed & (np.abs(values) > 0) & ~np.isin(values, numbers.MISSING_CODES)
                _refuse(bare, "without the % sign that others have; correct it", column, table)
        is_code = np.isin(values, [code for code in codes if code is not None])
        is_code |= _crsp_codes(np.where(is_code, np.nan, values))
        coded.update(values[is_code].tolist())
        values = np.where(is_code, np.nan, values)
        _refuse(np.isinf(values), "infinite; correct it, or set missing", column, table)
        if np.isnan(values).all():
            raise InputError(f"column {excerpt(column.label)} has no values; set columns to others")
        read.append(replace(column, cells=values, percent=percent))
    if "," in marks:
        notes.say("read the comma as the decimal mark")
    if coded:
        notes.say(f"read {' and '.join(f'{code:g}' for code in sorted(coded))} as missing")
    if lettered:
        notes.say(f"read the letter codes {listing(sorted(lettered))} as missing")
    return read


def _letter_codes(unreadable: np.ndarray, any_letter: bool) -> list[str]:
    """Outside long tables and returns, a letter other than CRSP's is more likely a slip."""
    return [
        cell
        for cell in set(unreadable.tolist())
        if cell in _CRSP_LETTERS or (any_letter and _LETTER_CODE.fullmatch(cell))
    ]


def _crsp_codes(values: np.ndarray) -> np.ndarray:
    """Where -66, -99 and the like stand among decimal returns, which cannot be under -1."""
    is_code = np.isin(values, _CRSP_NUMBERS)
    if not is_code.any():
        return is_code
    others = values[~is_code & ~np.isnan(values)]
    return is_code & bool(len(others) and others.min() >= -1 and np.median(np.abs(others)) < 0.3)


def _decimal_mark(cells: np.ndarray, column: Column, table: Table) -> str:
    """The column's own evidence, then its neighbours'. 1,234 alone could be either."""
    if mark := numbers.decimal_mark(cells[:3].tolist()):
        return mark
    marked = numbers.with_marks(cells)
    if mark := numbers.decimal_mark(marked):
        return mark
    doubtful = next(
        (c for c in marked if numbers.to_number(c, ".") != numbers.to_number(c, ",")), None
    )
    if doubtful is None:
        return "."
    for other in table.columns:
        if other.is_text and (mark := numbers.decimal_mark(other.cells[:200].tolist())):
            return mark
    if "," not in doubtful and table.separator != ";":
        return "."
    raise InputError(
        f"{table.place(int(np.argmax(cells == doubtful)))} has {excerpt(doubtful)} in column "
        f"{excerpt(column.label)}, whose mark may set off decimals or thousands; set decimal to "
        "'.' or ','"
    )


def _refuse(faulty: np.ndarray, fault: str, column: Column, table: Table) -> None:
    if faulty.any():
        row = int(np.argmax(faulty))
        raise InputError(
            f"{table.place(row)} has {excerpt(column.cells[row])} in column "
            f"{excerpt(column.label)}, which is {fault}"
        )


def is_empty(column: Column) -> bool:
    if not column.is_text:
        return bool(np.isnan(column.cells).all())
    return all(map(numbers.is_missing, column.cells))


def holds_words(column: Column) -> bool:
    """Text throughout. A column with numbers in it counts as numbers, so a typo is reported."""
    if not column.is_text or any(map(numbers.is_number, column.cells[:3])):
        return False
    spread = column.cells[column.cells != ""]
    sample = [c for c in spread[:: max(1, len(spread) // 50)] if not numbers.is_missing(c)]
    return 4 * sum(map(numbers.is_number, sample)) < len(sample)
