"""A table as it stands in a file: named columns of cells that are not yet interpreted."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from regimezoo.data.reading import vocabulary
from regimezoo.data.reading.numbers import TEXT, decimal_mark, to_numbers
from regimezoo.data.reading.options import listing
from regimezoo.errors import InputError


@dataclass(frozen=True)
class Column:
    """Text cells or floats. `name` is "" without a header; `ticker` comes from a second one."""

    position: int
    name: str
    cells: np.ndarray
    ticker: str = ""
    percent: bool = False
    heading: str = ""  # As written, where it has been cut into a name and a ticker.

    @property
    def label(self) -> str:
        return f"{self.name} {self.ticker}".strip() or f"column_{self.position}"

    @property
    def is_text(self) -> bool:
        return self.cells.dtype == TEXT

    def at(self, rows: np.ndarray | slice) -> "Column":
        return replace(self, cells=self.cells[rows])

    def floats(self) -> np.ndarray:
        """A first look at the numbers, NaN wherever a cell is not one."""
        if not self.is_text:
            return self.cells
        return to_numbers(self.cells, decimal_mark(self.cells[:40].tolist()) or ".")[0]


@dataclass(frozen=True)
class Table:
    """`lines` numbers each row as the user sees it, and `row_word` is "line" or "row"."""

    columns: list[Column]
    lines: np.ndarray
    row_word: str = "row"
    separator: str = field(default="", kw_only=True)

    def place(self, row: int) -> str:
        return f"{self.row_word} {self.lines[row]}"


def is_date_name(name: str) -> bool:
    return vocabulary.DATE.fullmatch(vocabulary.folded(name)) is not None


def matching(columns: list[Column], wanted: str | int) -> list[Column]:
    """Columns by name, then by name in any letter case, then by position in the file from 0."""
    text = " ".join(str(wanted).split())
    for fold in (str, str.casefold) if isinstance(wanted, str) else ():
        matches = [c for c in columns if fold(text) in map(fold, (c.label, c.heading))] or [
            c for c in columns if fold(text) in map(fold, (c.name, c.ticker))
        ]
        if matches and text:
            return matches
    return [c for c in columns if str(c.position) == text] or [
        c for c in columns if c.label == text
    ]


def no_such_column(wanted: str | int, labels: list[str]) -> InputError:
    return InputError(f"there is no column {wanted!r}; the columns are {listing(labels, 12)}")


def table_of_frame(frame: pd.DataFrame) -> Table:
    """A DataFrame as a table. An index that is more than a row count becomes a column."""
    parts: list[tuple[object, pd.Series]] = []
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
        levels = frame.iloc[:, :0].reset_index(allow_duplicates=True)
        parts = [(name or "", levels.iloc[:, i]) for i, name in enumerate(frame.index.names)]
    parts += [(name, frame.iloc[:, i]) for i, name in enumerate(frame.columns)]
    columns = []
    for position, (name, series) in enumerate(parts):
        first, *rest = map(str, name if isinstance(name, tuple) else (name,))
        columns.append(Column(position, first.strip(), _cells(series), " ".join(rest).strip()))
    return Table(columns, np.arange(1, len(frame) + 1))


def _cells(series: pd.Series) -> np.ndarray:
    if series.dtype.kind in "fiu":
        return series.to_numpy(dtype=float, na_value=np.nan)
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.end_time.dt.normalize()
    return np.strings.strip(series.astype(str).where(series.notna(), "").to_numpy().astype(TEXT))
