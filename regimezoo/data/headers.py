"""Column names from the lines above a table: titles, group names, tickers and units."""

import re
from itertools import accumulate

from regimezoo.data.bars import is_close
from regimezoo.data.numbers import is_missing
from regimezoo.data.table import is_date_name

_UNIT = re.compile(
    r"[(\[]?(in )?(%|percent|pct|[$€£¥]|usd|eur|gbp|jpy|chf|points|index)[)\]]?", re.I
)
TICKER_ROW = re.compile(r"tickers?|symbols?", re.IGNORECASE)
_PERCENT = re.compile(r"%|\b(percent|pct)\b", re.IGNORECASE)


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
            heads_dates(row) or any(map(is_close, cells)),
            not all(_UNIT.fullmatch(cell) or is_missing(cell) for cell in cells),
            len(cells) == len(values),
            len(set(cells)) == len(cells),
        )

    candidates = [row for row in rows if filled(row)]
    if not candidates:
        return [""] * width, [""] * width, [False] * width
    chosen = max(reversed(candidates), key=merit)
    others = [row for row in reversed(candidates) if row is not chosen]
    labelled = [row for row in others if TICKER_ROW.fullmatch(row[key or 0])]
    repeats = len(set(filled(chosen))) < len(filled(chosen))
    names, tickers = list(chosen), [""] * width
    for row in labelled + (others if repeats else []):
        # A merged cell is written once, at the left of the columns that it spans.
        cells = ["" if i == key else cell for i, cell in enumerate(row)]
        spread = list(accumulate(cells, _fill_right))
        if len({(names[i], spread[i]) for i in values if names[i]}) == len(filled(names)):
            tickers = [cell if i != key and names[i] else "" for i, cell in enumerate(spread)]
            break
    if key is not None:
        names[key] = next(
            (row[key] for row in rows if heads_dates(row)), "" if labelled else names[key]
        )
    units = [row for row in others if all(map(_UNIT.fullmatch, filled(row)))]
    percent = [any(_PERCENT.search(row[i]) for row in (chosen, *units)) for i in range(width)]
    return names, tickers, percent


def _fill_right(left: str, cell: str) -> str:
    return cell or left
