"""Column names from the lines above a table: titles, group names, tickers and units."""

import re
from itertools import accumulate

from regimezoo.data.reading.bars import field_rank, is_close
from regimezoo.data.reading.date_spellings import looks_like_date
from regimezoo.data.reading.numbers import is_missing, is_number
from regimezoo.data.reading.table import is_date_name
from regimezoo.data.reading.vocabulary import (
    DESCRIPTION_ROW,
    FREQUENCY,
    TICKER_ROW,
    UNIT,
    folded,
    is_word,
)

_TICKER = re.compile(r"[A-Z\d^][A-Z\d.=^-]+")
_PERCENT = re.compile(r"%|\b(per ?cent|pct)\b", re.IGNORECASE)


def read_header(
    rows: list[list[str]], width: int, key: int | None
) -> tuple[list[str], list[str], list[bool]]:
    """Each column's name, its ticker and whether it is marked as percent.

    `rows` are the lines just above the data, and `key` is the position of the dates.
    """
    rows = [[" ".join(cell.split()) for cell in (row + [""] * width)[:width]] for row in rows]
    values = [position for position in range(width) if position != key]

    def filled(row: list[str]) -> list[str]:
        return [row[i] for i in values if row[i].strip("-:")]

    def heads_dates(row: list[str]) -> bool:
        return key is not None and is_date_name(row[key])

    def merit(row: list[str]) -> tuple[bool, ...]:
        cells = filled(row)
        return (
            2 * len(cells) > len(values),
            not _is_description(row, key or 0),
            heads_dates(row) or any(map(is_close, cells)),
            not all(_is_unit(cell) or is_missing(cell) for cell in cells),
            len(cells) == len(values),
            len(set(cells)) == len(cells),
        )

    candidates = [row for row in rows if filled(row)]
    if not candidates:
        return [""] * width, [""] * width, [False] * width
    chosen = max(reversed(candidates), key=merit)
    others = [row for row in reversed(candidates) if row is not chosen]
    labelled = [row for row in others if is_word(TICKER_ROW, row[key or 0].replace(" ", ""))]
    if not labelled and len({field_rank(cell) for cell in filled(chosen)} - {None}) > 1:
        # One code under all the fields of a bar is its ticker, whatever the row is called.
        labelled = [
            row
            for row in rows[rows.index(chosen) + 1 :]
            if len(filled(row)) == len(values) and len(set(filled(row))) == 1
            if _TICKER.fullmatch(filled(row)[0]) and names_columns(row, key or 0)
        ]
    repeats = len(set(filled(chosen))) < len(filled(chosen))
    names, tickers = list(chosen), [""] * width
    groups = sorted(others, key=lambda row: not names_columns(row, key or 0))
    for row in labelled + (groups if repeats else []):
        # A merged cell is written once, at the left of the columns that it spans.
        cells = ["" if i == key else cell for i, cell in enumerate(row)]
        spread = list(accumulate(cells, _fill_right))
        if len({(names[i], spread[i]) for i in values if names[i]}) == len(filled(names)):
            tickers = [cell if i != key and names[i] else "" for i, cell in enumerate(spread)]
            break
    if key is not None:
        names[key] = next(
            (row[key] for row in rows if heads_dates(row) and not _is_description(row, key)),
            "" if labelled else names[key],
        )
    units = [
        row for row in others if describes_columns(row[key or 0]) or all(map(_is_unit, filled(row)))
    ]
    percent = [
        any(map(_PERCENT.search, [chosen[i], *(row[i] for row in units if _is_unit(row[i]))]))
        for i in range(width)
    ]
    return names, tickers, percent


def describes_columns(label: str) -> bool:
    """Whether a row's first cell announces units, a source or the like."""
    return is_word(DESCRIPTION_ROW, label.replace("_", " "))


def names_columns(row: list[str], key: int) -> bool:
    """Whether a row could be the header, as one of units, dates or counts could not."""
    cells = [cell for i, cell in enumerate(row) if i != key and not is_missing(cell)]
    if not cells or _is_description(row, key):
        return False
    return any(map(is_date_name, row[key : key + 1])) or not all(map(_is_unit, cells))


def _is_description(row: list[str], key: int) -> bool:
    label = "".join(row[key : key + 1])
    cells = [cell for i, cell in enumerate(row) if i != key and not is_missing(cell)]
    if all(looks_like_date(cell) or is_word(FREQUENCY, cell) for cell in cells):
        # Futures are named by their dates, and returns by their horizons.
        return bool(cells) and folded(label) not in ("date", "")
    if is_date_name(label):
        return False
    return describes_columns(label) or all(is_number(cell) and len(cell) < 3 for cell in cells)


def _is_unit(cell: str) -> bool:
    return is_word(UNIT, cell)


def _fill_right(left: str, cell: str) -> str:
    return cell or left
