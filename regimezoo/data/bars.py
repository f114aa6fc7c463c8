"""Price bars: recognising open, high, low, close and volume columns, and picking the close."""

import re
from dataclasses import replace

from regimezoo.data.table import Column

# Closing prices, the best first.
_CLOSES = (
    r"adj(?:usted)?\W*close|close\W*adj(?:usted)?|adjusted",
    r"close\W*last|clos(?:e|ing)(?: price)?|px last|"
    r"schluss(?:kurs)?|cl[oô]ture|cierre|終値|收盘价?",
    r"last(?: price)?|price|settle|zuletzt|dernier|[uú]ltimo",
)
_OTHERS = (
    r"(?:adj(?:usted)?\W*|px )?(?:open|high|low|volume|vol)(?: price)?|dividends?|stock splits"
    r"|capital gains|change|er[oö]ffnung(?:skurs)?|erster|hoch|tief|volumen|ouv(?:erture)?"
    r"|plus haut|plus bas|apertura|m[aá]ximo|m[ií]nimo|始値|高値|安値|开盘价?|最高价?|最低价?"
)
_FIELDS = [re.compile(rf"[\W\d]*(?:{field})\W*", re.I) for field in (*_CLOSES, _OTHERS)]
_ANY_FIELD = "|".join((*_CLOSES, _OTHERS)).replace(r"\W*", r"[\W_]*")
_JOINED = (
    re.compile(rf"\W*(?P<field>{_ANY_FIELD})[ _.,:'-]+(?P<ticker>.+?)[')]*", re.I),
    re.compile(rf"[(']*(?P<ticker>.+?)[ _.,:'-]+(?P<field>{_ANY_FIELD})\W*", re.I),
)


def field_rank(name: str) -> int | None:
    """0 for an adjusted close, 1 or 2 for other closes, 3 for other fields of a bar, else None."""
    name = name.replace("_", " ")
    return next((rank for rank, field in enumerate(_FIELDS) if field.fullmatch(name)), None)


def is_close(name: str) -> bool:
    return field_rank(name) not in (None, len(_CLOSES))


def with_tickers(columns: list[Column]) -> list[Column]:
    """Put the field in `name` and the asset in `ticker`, from "AAPL.Close" or swapped headers."""
    if any(column.ticker for column in columns):
        readings = [[replace(c, name=c.ticker, ticker=c.name) if c.ticker else c for c in columns]]
    else:
        readings = [[_split(column, pattern) for column in columns] for pattern in _JOINED]
    bars = [reading for reading in readings if closes(reading)]
    return max([columns, *bars], key=lambda cs: sum(field_rank(c.name) is not None for c in cs))


def closes(columns: list[Column]) -> list[Column]:
    """The best close of each ticker, or nothing if the columns are not price bars."""
    ranked = [(rank, c) for c in columns if (rank := field_rank(c.name)) is not None]
    if len({rank for rank, _ in ranked}) < 2 and not any(c.ticker for _, c in ranked):
        return []
    best: dict[str, tuple[int, Column]] = {}
    for rank, column in ranked:
        if rank < best.get(column.ticker, (len(_CLOSES),))[0]:
            best[column.ticker] = rank, column
    return [column for rank, column in ranked if best.get(column.ticker, (None,))[0] == rank]


def _split(column: Column, pattern: re.Pattern[str]) -> Column:
    parts = pattern.fullmatch(column.name) if field_rank(column.name) is None else None
    return replace(column, name=parts["field"], ticker=parts["ticker"]) if parts else column
