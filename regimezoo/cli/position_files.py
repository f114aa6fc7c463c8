"""A CSV file of holdings: names and numbers, or a broker's table with other columns beside them."""

import csv
import re
import sys
from pathlib import Path

from regimezoo.errors import InputError

_NAME = r"symbol|ticker|asset|instrument"
_COUNT = r"quantity|qty|shares|units"
_MONEY = r"value|amount|exposure|notional|money"
_NOT_HELD = r"price|cost|book|change|gain|loss|risk|percent|pct"  # though it may say "value"
_SIDE = r"side|direction|long short|l s"
_SIGNS = {"long": "", "l": "", "buy": "", "b": "", "short": "-", "s": "-", "sell": "-"}
# The flags that take fractions, with the heading of their column.
_FRACTIONS = {"--weights": "weights?", "--current": "weights?", "--cost": "costs?"}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")


def read_positions(path: Path, flag: str) -> tuple[list[tuple[str, str]], bool]:
    """Each name with its number as typed, and whether a heading calls those numbers of shares.

    Without telling headings they are the first two columns, as `portfolio --export` writes them.
    """
    rows, separator = _rows(path)
    headed = bool(rows) and not any(character.isdigit() for character in rows[0][1])
    headings = [" ".join(re.findall(r"[a-z]+", cell.lower())) for cell in rows[0]] if headed else []
    named, side = _first(_NAME, headings) or 0, _first(_SIDE, headings)
    column, counted = _number_column(headings, flag, path)
    if len(headings) > 2 and column != 1:
        print(f"note: {flag} takes the column {rows[0][column]!r} of {path}", file=sys.stderr)
    pairs = []
    for row in rows[headed:]:
        name, number = row[named if named != column else 0].removeprefix("'"), row[column]
        if separator == ";" and flag not in _FRACTIONS and _GROUPED.fullmatch(number):
            raise InputError(
                f"{path} has {number!r} for {name!r}, which may be thousands or a fraction; write "
                "it without a mark for thousands, or with one more decimal"
            )
        if flag in ("--current", "--cost") and headed:
            number = _in_headed_units(number, rows[0][column])
        if side is not None:
            if (sign := _SIGNS.get(row[side].lower())) is None:
                raise InputError(
                    f"{path} has the side {row[side]!r} for {name!r}; use long or short"
                )
            number = sign + number.lstrip("+-") if sign else number
        pairs.append((name, number))
    return pairs, counted


def _in_headed_units(number: str, heading: str) -> str:
    """With a percent sign, if the heading says percent or basis points."""
    if re.search(r"\bbps?\b|basis", heading.replace("_", " "), re.IGNORECASE):
        return f"{number}e-2%"
    percent = re.search("%|per ?cent|pct", heading, re.IGNORECASE)
    return f"{number.removesuffix('%')}%" if percent else number


def _rows(path: Path) -> tuple[list[list[str]], str]:
    content = path.read_bytes()
    wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    lines = content.decode("utf-16" if wide else "utf-8-sig", "replace").splitlines()
    separator = next((mark for mark in "\t;" if lines and mark in lines[0]), ",")
    rows = [
        [cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator) if any(row)
    ]
    if any(len(row) < 2 or len(row) != len(rows[0]) for row in rows):
        raise InputError(f"{path} must have a name and one number on each line")
    return rows, separator


def _first(words: str, headings: list[str], but: str = "$^") -> int | None:
    def has(pattern: str, heading: str) -> bool:
        return re.search(rf"\b({pattern})\b", heading) is not None

    return next(
        (n for n, text in enumerate(headings) if has(words, text) and not has(but, text)), None
    )


def _number_column(headings: list[str], flag: str, path: Path) -> tuple[int, bool]:
    """Of shares and money, `--positions` takes whichever comes first."""
    count, money = _first(_COUNT, headings, _MONEY), _first(_MONEY, headings, _NOT_HELD)
    if flag in _FRACTIONS:
        return _first(_FRACTIONS[flag], headings) or 1, False
    if flag == "--shares":
        count = count or _first("positions?", headings, _MONEY)
        money = None
    if count and (not money or count < money):
        return count, True
    if not money and _first("price", headings[1:2]) is not None:
        raise InputError(f"{path} has prices, but no column headed quantity or market value")
    return money or 1, False
