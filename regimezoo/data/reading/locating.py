"""Finding the tables among a file's rows, past titles, blank rows, page headers and footers."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from regimezoo import limits
from regimezoo.data.reading.date_spellings import MARKED_YEAR, looks_like_date, to_datetime
from regimezoo.data.reading.delimited import Row
from regimezoo.data.reading.headers import describes_columns, names_columns, read_header
from regimezoo.data.reading.numbers import TEXT, is_missing, is_number
from regimezoo.data.reading.options import Notes, excerpt
from regimezoo.data.reading.table import Column, Table, is_date_name
from regimezoo.data.reading.vocabulary import TICKER_ROW, is_word
from regimezoo.errors import InputError

_SUMMARY = re.compile(
    r"\W*(grand |sub)?(total|sum|mean|average|avg|median|std|stdev|min|max|count|highest|lowest)",
    re.IGNORECASE,
)
_MOST_HEADER_ROWS = 30
_CELLS_IN_CHUNK = 200_000
_MOST_COLUMNS = 10 * limits.MAX_ASSETS  # A price bar takes several columns an asset.


@dataclass
class Block:
    """A run of data rows, with the other lines above, among and below them."""

    above: list[Row]
    key: int
    dated: bool
    source: str = ""  # The sheet or archive member.
    separator: str | None = None  # None in a workbook.
    among: list[Row] = field(default_factory=list)
    below: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    widths: list[int] = field(default_factory=list)
    _chunks: list[np.ndarray] = field(default_factory=list)
    _pending: list[list[str]] = field(default_factory=list)

    @property
    def title(self) -> str:
        """The sheet's name and the caption that stands directly above the header."""
        caption = [" ".join(filter(None, cells)) for _, cells in self._adjoining()[:-1]]
        return " ".join(" ".join([self.source, *caption]).split())

    @property
    def row_word(self) -> str:
        return "row" if self.separator is None else "line"

    def add(self, line: int, cells: list[str]) -> None:
        self.lines.append(line)
        self.widths.append(len(cells))
        self._pending.append(cells)
        if len(self._pending) * len(cells) >= _CELLS_IN_CHUNK:
            self._pack()

    def is_listing(self, *, beside_others: bool) -> bool:
        """Whether the rows hold no figures, or are names with dates or numbers that form no series.

        The second counts only `beside_others`, where another sheet can hold the data.
        """
        self._pack()
        rows = self._chunks[0][:50].tolist()
        others = [[cell for i, cell in enumerate(row) if i != self.key] for row in rows]
        figures = any(is_number(cell) for cells in others for cell in cells)
        worded = sum(any(map(_is_words, cells)) for cells in others) > len(rows) / 2
        if not figures or not worded or not beside_others:
            return worded and not figures
        if not self.dated:
            return True
        keys = [row[self.key] for row in rows]
        named_once = any(
            len(set(cells)) == len(rows) and all(map(_is_words, cells))
            for cells in zip(*others, strict=True)
        )
        return named_once and (len(self.lines) <= 50 or not _runs_in_order(keys))

    def table(self, notes: Notes) -> Table:
        """Name the columns, and refuse rows that do not fit them."""
        self._pack()
        width = max(self.widths)
        padded = [
            np.hstack([chunk, np.full((len(chunk), width - chunk.shape[1]), "", dtype=TEXT)])
            for chunk in self._chunks
        ]
        grid = padded[0] if len(padded) == 1 else np.vstack(padded)
        self._check_other_lines(notes)
        header = self._header_rows(width)
        if self.separator is not None:
            header = self._fitted_header(header, grid, notes)
        names, tickers, percent = read_header(header, width, self.key if self.dated else None)
        columns = [Column(i, names[i], grid[:, i], tickers[i], percent[i]) for i in range(width)]
        used = [column for column in columns if column.name or (column.cells != "").any()]
        return Table(used, np.array(self.lines), self.row_word, separator=self.separator or "")

    def _pack(self) -> None:
        """Move rows into a compact array: Python's strings take four times the memory."""
        if self._pending:
            width = max(map(len, self._pending))
            limits.require_at_most(width, _MOST_COLUMNS, "columns", "keep those that you need")
            rows = [row + [""] * (width - len(row)) for row in self._pending]
            self._chunks.append(np.array(rows, dtype=TEXT))
            self._pending = []

    def _adjoining(self) -> list[Row]:
        """The unbroken run of lines that ends with the header."""
        start = len(self.above) - 1
        while start > 0 and _joined(self.above[start - 1], self.above[start]):
            start -= 1
        return self.above[start:]

    def _header_rows(self, width: int) -> list[list[str]]:
        """The header, with the rows of units, codes and descriptions that may stand around it."""
        near = self._adjoining()[-4:]
        rows, lines = [cells for _, cells in near], {line for line, _ in self._adjoining()}
        for line, cells in reversed(self.above[: len(self.above) - len(near)][-_MOST_HEADER_ROWS:]):
            # With one series, any title line of two cells would pass for a header.
            named = width <= 2 and any(names_columns(row, self.key) for row in rows)
            if named and (_cell(cells, self.key).lower() != "date" or line + 1 not in lines):
                continue
            if len(cells) >= width and any(cells[1:]) and not any(cells[width:]):
                rows.insert(0, cells[:width])
        return rows

    def _check_other_lines(self, notes: Notes) -> None:
        """A line with figures but no readable date is a damaged row, not a comment."""
        damaged = [row for row in self._adjoining()[-1:] if _has_figures(row[1], self.key)]
        damaged = [row for row in damaged if not _is_metadata(row[1], self.key)]
        for row in self.among:
            if max(self.widths) == 1 or any(map(is_number, row[1])):
                damaged.append(row)
        for line, cells in damaged:
            if not any(map(_SUMMARY.match, cells)):
                cell, expected = _cell(cells, self.key), "date" if self.dated else "number"
                raise InputError(
                    f"{self.row_word} {line} has {excerpt(cell)} where a {expected} should be; "
                    f"correct or delete that {self.row_word}"
                )
        for rows, where in ((self.among, "inside"), (self.below, "below")):
            if rows:
                line, cells = rows[0]
                text = excerpt(" ".join(filter(None, cells)))
                figures = _has_figures(cells, self.key) and not any(map(_SUMMARY.match, cells))
                report = notes.warn if figures else notes.say
                report(f"skipped text {where} the table, from {self.row_word} {line}: {text}")

    def _fitted_header(
        self, header: list[list[str]], grid: np.ndarray, notes: Notes
    ) -> list[list[str]]:
        """Check that each line has as many cells as the header, or as most other lines."""
        usual = Counter(self.widths).most_common(1)[0][0]
        named = max(map(len, header), default=0)
        filled = (grid != "").any(axis=0)
        if named == usual - 1 and filled[named] and not any(map(is_date_name, header[-1])):
            header, named = [["", *cells] for cells in header], usual  # R names no row labels.
        spaced = bool(self.separator) and not str(self.separator).strip(" ")
        has_header = named > 1 and (not spaced or any(map(is_date_name, header[-1])))
        expected = named if has_header and not (spaced and named > usual) else usual
        if spaced and named != expected:
            header = [cells for cells in header if len(cells) == expected]
        long = np.flatnonzero((grid[:, expected:] != "").any(axis=1))
        short = np.flatnonzero(np.array(self.widths) < np.flatnonzero(filled)[-1] + 1)
        for row in (*long[:1], *short[:1]):
            problem = f"line {self.lines[row]} has {self.widths[row]} cells, not {expected}"
            if len(long) or spaced:
                raise InputError(
                    f"{problem}; quote cells that hold the separator, or set separator"
                )
            notes.warn(f"{problem}; the rest count as missing, but the file may be cut short")
        return header


def find_blocks(rows: Iterator[Row], source: str, separator: str | None) -> list[Block]:
    """Split rows into tables. A new one starts where a header interrupts the data."""
    rows = (row for row in rows if any(row[1]) and not row[1][0].startswith(("```", "sep=")))
    head = list(islice(rows, 300))
    key, dated, spelled = _key_column([cells for _, cells in head])
    blocks: list[Block] = []
    waiting: list[Row] = []
    for line, cells in chain(head, rows):
        cell = _cell(cells, key)
        if spelled:
            is_data = looks_like_date(cell)
        else:
            is_data = is_number(cell) or (not dated and _is_numeric(cells))
            is_data = is_data or bool(blocks and MARKED_YEAR.fullmatch(cell))
        if is_data and not blocks and not spelled and _is_pandas_header(cells):
            is_data = False
        if not is_data:
            if not blocks or not all(map(is_missing, cells)):
                waiting.append((line, cells))
            continue
        if not blocks or (waiting and _starts_table(waiting, blocks[-1])):
            blocks.append(Block(waiting, key, dated, source, separator))
        else:
            blocks[-1].among += waiting
        waiting = []
        blocks[-1].add(line, cells)
        if len(blocks[-1].lines) > limits.MAX_DATES:
            limits.require_at_most(line, limits.MAX_DATES, "rows or more", "use a lower frequency")
    if blocks:
        blocks[-1].below = waiting
    return blocks


def _joined(upper: Row, lower: Row) -> bool:
    """Whether two lines touch, or are rows of one ticker header with a blank line between."""
    tickers = any(is_word(TICKER_ROW, cells[0]) for _, cells in (upper, lower))
    return upper[0] == lower[0] - 1 or (tickers and len(upper[1]) == len(lower[1]) > 1)


def _key_column(rows: list[list[str]]) -> tuple[int, bool, bool]:
    """The column that tells data from other lines, whether it holds dates, and if as text."""
    rows = [
        cells if len(cells) <= 40 else cells[:20] + [""] * (len(cells) - 40) + cells[-20:]
        for cells in rows[:20] + rows[20:][-40:]
    ]
    numbers = Counter(i for cells in rows for i, c in enumerate(cells) if c and is_number(c))
    dates = Counter(i for cells in rows for i, c in enumerate(cells) if c and looks_like_date(c))
    most = max([*numbers.values(), *dates.values()], default=0)
    named = [i for cells in rows for i, cell in enumerate(cells) if is_date_name(cell)]
    for counts, positions in ((dates, named), (dates, sorted(dates)), (numbers, named)):
        for position in positions:
            if 2 * counts[position] >= most > 0:
                return position, True, counts is dates
    return min((i for i, count in numbers.items() if 2 * count >= most), default=0), False, False


def _starts_table(waiting: list[Row], block: Block) -> bool:
    if len(waiting) == 1 and block.above and waiting[0][1] == block.above[-1][1]:
        return False  # The header again, as on a new page or in files pasted together.
    return any(
        sum(bool(cell) and not is_missing(cell) for i, cell in enumerate(cells) if i != block.key)
        >= max(1, (block.widths[-1] - 1) / 2)
        and not any(map(is_number, cells))
        and not cells[0].startswith("#")
        for _, cells in waiting
    )


def _is_metadata(cells: list[str], key: int) -> bool:
    """Whether figures above the data are a multiplier or a base, not a row without its date."""
    if cells[0].endswith(":") or describes_columns(_cell(cells, key)):
        return True
    figures = [cell for cell in cells if is_number(cell)]
    return _is_words(_cell(cells, key)) and all(re.fullmatch(r"10*([.,]0*)?", c) for c in figures)


def _is_words(cell: str) -> bool:
    return not (is_missing(cell) or is_number(cell) or looks_like_date(cell))


def _runs_in_order(cells: list[str]) -> bool:
    """Whether dates or their codes never turn back, under some order of day and month."""
    if all(map(is_number, cells)):
        return cells in (sorted(cells), sorted(cells, reverse=True))
    readings = ([to_datetime(cell, order) for cell in cells] for order in ("dmy", "mdy"))
    known = ([date for date in dates if date] for dates in readings)
    return any(dates and dates in (sorted(dates), sorted(dates, reverse=True)) for dates in known)


def _is_pandas_header(cells: list[str]) -> bool:
    """The names 0, 1, 2, ... that pandas writes for unnamed columns."""
    names = cells[1:] if cells[0] == "" else cells
    return len(cells) > 1 and names == [str(i) for i in range(len(names))]


def _is_numeric(cells: list[str]) -> bool:
    return all(is_missing(cell) or is_number(cell) for cell in cells) and not all(
        not cell.strip("-") for cell in cells
    )


def _has_figures(cells: list[str], key: int) -> bool:
    """Whether a line holds fractional numbers: whole ones may be tickers or years."""
    return any(is_number(cell) and not cell.isdigit() for i, cell in enumerate(cells) if i != key)


def _cell(cells: list[str], position: int) -> str:
    return cells[position] if position < len(cells) else ""
