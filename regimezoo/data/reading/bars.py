"""Price bars: recognising open, high, low, close and volume columns, and picking the close."""

import re
from dataclasses import replace
from functools import lru_cache

from regimezoo.data.reading.table import Column
from regimezoo.data.reading.vocabulary import BAR_FIELDS, CLOSES, CURRENCY_SUFFIX, folded

_FIELDS = (*CLOSES, BAR_FIELDS)
_JOINT = re.compile(r"[ _.,:'-]+")


@lru_cache(maxsize=4096)
def field_rank(name: str) -> int | None:
    """0 for an adjusted close, 1 or 2 for other closes, 3 for other fields of a bar, else None."""
    return next((rank for rank, field in enumerate(_FIELDS) if is_named(field, name)), None)


def is_named(field: str, name: str) -> bool:
    """Whether a heading is one of the words in the pattern `field`."""
    name = CURRENCY_SUFFIX.sub("", folded(name.replace("_", " ")))
    return re.fullmatch(rf"[\W\d]*(?:{field})\W*", name) is not None


def is_field(name: str) -> bool:
    return field_rank(name) is not None


def is_close(name: str) -> bool:
    return field_rank(name) not in (None, len(CLOSES))


def with_tickers(columns: list[Column]) -> list[Column]:
    """Put the field in `name` and the asset in `ticker`, from "AAPL.Close" or swapped headers."""
    if any(column.ticker for column in columns):
        readings = [[replace(c, name=c.ticker, ticker=c.name) if c.ticker else c for c in columns]]
    else:
        readings = [_split_all(columns, field_first) for field_first in (True, False)]
    bars = [reading for reading in readings if closes(reading)]
    return max([columns, *bars], key=lambda cs: sum(is_field(c.name) for c in cs))


def closes(columns: list[Column]) -> list[Column]:
    """The best close of each ticker, or nothing if the columns are not price bars."""
    ranked = [(rank, c) for c in columns if (rank := field_rank(c.name)) is not None]
    if len({rank for rank, _ in ranked}) < 2 and not any(c.ticker for _, c in ranked):
        return []
    best: dict[str, tuple[int, Column]] = {}
    for rank, column in ranked:
        if rank < best.get(column.ticker, (len(CLOSES),))[0]:
            best[column.ticker] = rank, column
    return [column for rank, column in ranked if best.get(column.ticker, (None,))[0] == rank]


def _split_all(columns: list[Column], field_first: bool) -> list[Column]:
    """Names such as "High Yield" stay whole, since no column holds that ticker's close."""
    split = [_split(column, field_first) for column in columns]
    tickers = {column.ticker for column in split if is_close(column.name)}
    return [new if new.ticker in tickers else old for old, new in zip(columns, split, strict=True)]


def _split(column: Column, field_first: bool) -> Column:
    """Cut a name at the joint that leaves the longest field."""
    name = column.name.strip("(')") if column.name.startswith("(") else column.name
    joints = list(_JOINT.finditer(name)) if field_rank(name) is None else []
    for joint in reversed(joints) if field_first else joints:
        left, right = name[: joint.start()], name[joint.end() :]
        field, ticker = (left, right) if field_first else (right, left)
        field = field.strip("<>*")
        # Digits beside the field belong to the ticker, as in "S&P 500 Close".
        if ticker and field[:1].isalpha() and field[-1].isalpha() and is_field(field):
            ticker = ticker.strip("()") if ticker.startswith("(") else ticker
            return replace(column, name=field, ticker=ticker, heading=column.name)
    return column
