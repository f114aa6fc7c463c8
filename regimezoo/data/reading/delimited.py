"""Text files: from bytes to rows of cells, whatever the separator."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from regimezoo import limits
from regimezoo.data.reading.date_spellings import looks_like_date
from regimezoo.data.reading.decoding import decode
from regimezoo.data.reading.numbers import is_missing, is_number
from regimezoo.data.reading.options import Notes, Options, excerpt
from regimezoo.errors import InputError

Row = tuple[int, list[str]]  # A line number and its cells.

_WIDE_SPACE = "  "
_SPACE_HANDICAP = 0.6
_SPACING = {" ": re.compile(r'"[^"]*"|[^ \t]+'), _WIDE_SPACE: re.compile(r"[^ \t]+(?: [^ \t]+)*")}
_SEPARATORS = ("\t", ";", "|", ",", _WIDE_SPACE, " ")


def text_rows(data: bytes, options: Options, notes: Notes) -> tuple[Iterator[Row], str]:
    """The rows of a text file, and its separator ("" for a single column)."""
    text = decode(data, options.encoding, notes).replace("\r\n", "\n").replace("\r", "\n")
    opening = text[:4096].lstrip().lower()
    if opening.startswith(("<!doctype", "<html", "<?xml", "<table")):
        raise InputError("this is a web page or XML, not a table; save it as CSV or xlsx")
    if re.match(r'\{\s*"|\[\s*[\[{"]', opening):
        raise InputError("this is JSON, not a table; save it as CSV, or pass a DataFrame")
    limits.require_at_most(text.count("\n"), 10 * limits.MAX_DATES, "lines", "use fewer dates")
    lines = text.split("\n")
    separator = options.separator or _separator(lines, options.decimal)
    return _split(lines, separator), separator


def _separator(lines: list[str], decimal: str | None) -> str:
    """The separator that turns the largest share of cells into dates and numbers."""
    head = list(islice(filter(str.strip, lines), 200))
    if head and (declared := re.fullmatch(r'"?sep=(.)"?', head[0], re.IGNORECASE)):
        return declared[1]
    mostly_digits = [
        line for line in head if len(re.findall(r"[^\W\d]", line[:300])) < 0.5 * len(line[:300])
    ]
    sample = [line for line in mostly_digits or head if re.search(r"\d", line)][-25:]
    if not sample:
        return ","
    best = max((*_SEPARATORS, ""), key=lambda separator: _score(sample, separator))
    if best == _WIDE_SPACE and _score(sample, " ") >= _SPACE_HANDICAP:
        return " "  # aligned columns, where a minus sign can take one of the two spaces
    if best == "," and all(re.fullmatch(r"\s*[-+]?\d{1,5}(,\d+)?\s*", line) for line in sample):
        # 1,5 is either one number or two; a header tells which.
        header = [line for line in head if re.search(r"[^\W\d]", line)]
        if header or decimal:
            return "," if (header and "," in header[-1]) or decimal == "." else ""
        raise InputError(
            f"{excerpt(sample[0])} may be one number or two; set decimal=',' or separator=','"
        )
    return best


def _score(lines: list[str], separator: str) -> float:
    try:
        rows = [next(_split([line[:2000]], separator))[1] for line in lines]
    except InputError:
        return -1.0
    if separator and sum(len(row) > 1 for row in rows) < 0.5 * len(rows):
        return -1.0
    cells = [cell for row in rows for cell in row[:12] if cell]
    known = sum(is_number(cell) or is_missing(cell) or looks_like_date(cell) for cell in cells)
    # Spaces also split names and dates, so they have to do clearly better.
    return known / max(len(cells), 1) * (_SPACE_HANDICAP if separator == " " else 1.0)


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if not separator:
        yield from ((n, [line.strip().strip('"')]) for n, line in enumerate(lines, start=1))
    elif separator in _SPACING:
        for number, line in enumerate(lines, start=1):
            yield number, [cell.strip('"') for cell in _SPACING[separator].findall(line)]
    else:
        yield from _split_quoted(lines, separator)


def _split_quoted(lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    swallowed_row = re.compile(rf'\n.*(?:\d"?{re.escape(separator)}|{re.escape(separator)}"?-?\d)')
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and any(map(swallowed_row.search, cells)):
                raise csv.Error
            yield number, [cell.strip() for cell in cells]
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"line {number} opens a quote that is never closed, or is too long"
        ) from None
