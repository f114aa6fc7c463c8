"""Numbers as people write them: decimal commas, thousands marks, currencies, brackets, percent."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

TEXT = np.dtypes.StringDType()
MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0, -99999.0)
_MISSING = re.compile(
    r"|[.?]|[-\u2013\u2014]+|\.\.\.?|n[./]?a\.?|<na>|-?nan%?|nat|nd|null|none|nil|missing"
    r"|#(n/a.*|na|nv|div/0!|value!|ref!|num!|null!|name\?)",
    re.IGNORECASE,
)
_CURRENCY = re.compile(r"(?:US|[ACR])?[$€£¥₹₩]|\b(?:USD|EUR|GBP|JPY|CHF|CAD|AUD)\b")
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_PLAIN = re.compile(rf"[-+]?(?:\d+\.?\d*|\.\d+){_EXPONENT}|[-+]?inf(?:inity)?", re.I | re.ASCII)
_WRITTEN = {
    mark: re.compile(
        rf"[-+]?(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{2,3}})*[{group} ']\d{{3}}|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?{_EXPONENT}",
        re.ASCII,
    )
    for mark, group in ((".", ","), (",", "."))
}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "%": None})


@lru_cache(maxsize=1024)
def is_missing(cell: str) -> bool:
    """Whether a cell is empty or one of the usual words for no value."""
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(_PLAIN.fullmatch(cell)) or any(to_number(cell, mark) is not None for mark in ".,")


def to_number(cell: str, mark: str) -> float | None:
    """The value of a cell whose decimal mark is `mark`, or None if it is not such a number."""
    if _PLAIN.fullmatch(cell) and (mark == "." or "e" in cell.lower()):
        return float(cell)
    text = _CURRENCY.sub("", unicodedata.normalize("NFKC", cell).translate(_SIGNS)).strip(" '")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1]
    text = text.replace("- ", "-").strip()
    if not _WRITTEN[mark].fullmatch(text):
        return None
    return float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(mark, "."))


def with_marks(cells: np.ndarray) -> np.ndarray:
    """The cells that hold a point or a comma."""
    return cells[(np.strings.find(cells, ".") >= 0) | (np.strings.find(cells, ",") >= 0)]


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark shown by the first cell that reads only one way: 1.5 does, 1.500 does not."""
    for cell in cells:
        marks = [mark for mark in ".," if to_number(cell, mark) is not None]
        if len(marks) == 1:
            return marks[0]
    return None


def to_numbers(cells: np.ndarray, mark: str) -> tuple[np.ndarray, np.ndarray]:
    """The values of text cells, NaN where missing, and a mask of the cells that are neither."""
    unreadable = np.zeros(len(cells), dtype=bool)
    if mark == ".":
        try:
            return np.where(cells == "", "nan", cells).astype(float), unreadable
        except ValueError:
            pass
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells.tolist()):
        if is_missing(cell):
            continue
        value = to_number(cell, mark)
        if value is None:
            unreadable[row] = True
        else:
            values[row] = value
    return values, unreadable
