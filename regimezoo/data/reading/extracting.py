"""From one file or DataFrame to its chosen series: floats in date order, as they were typed."""

import os
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from regimezoo import limits
from regimezoo.data.arrow import ArrowStream, LazyTable
from regimezoo.data.reading import bars
from regimezoo.data.reading.choosing import recent_rows, unreadable_series, usual_columns
from regimezoo.data.reading.columns import (
    asset_column,
    output_names,
    read_numbers,
    requested,
)
from regimezoo.data.reading.dates import split_dates
from regimezoo.data.reading.grids import unrolled
from regimezoo.data.reading.highs_and_lows import BarFinder
from regimezoo.data.reading.loading import load_table
from regimezoo.data.reading.options import Notes, Options, excerpt
from regimezoo.data.reading.ordering import in_date_order
from regimezoo.data.reading.table import Column, Table, table_of_frame
from regimezoo.data.units import Form
from regimezoo.errors import InputError

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series | ArrowStream | LazyTable

_UNKNOWN = Form()
_UNNAMED = re.compile(r"column_\d+|values?|(log.?)?ret(urns?)?", re.IGNORECASE)


@dataclass(frozen=True)
class Extract:
    """The chosen series of one source, and what its layout says of them."""

    frame: pd.DataFrame
    percent: frozenset[str]  # Columns marked with a percent sign.
    closes: bool  # Whether every column is headed as a closing price.
    matched: frozenset[str | int]  # The entries of `columns` that this source holds.
    available: list[str]
    riskless: pd.Series | None
    noted: Form = _UNKNOWN  # What the `attrs` of a frame of returns say.
    highs: np.ndarray | None = None  # Shaped as `frame`, if the options ask for them.
    lows: np.ndarray | None = None

    def named(self, stem: str, uses: Mapping[str, int], always: bool) -> "Extract":
        """Name a lone column after its file unless it has its own name; prefix shared names."""
        columns = list(self.frame.columns)
        names = {name: f"{stem} {name}".strip() if uses[name] > 1 else name for name in columns}
        generic = bars.is_close(columns[0]) or columns[0].startswith("column_")
        if len(columns) == 1 and stem and (always or generic or uses[columns[0]] > 1):
            names = {columns[0]: stem}
        percent = frozenset(names[name] for name in self.percent if name in names)
        return replace(self, frame=self.frame.rename(columns=names), percent=percent)


def is_unnamed(column: str) -> bool:
    """Whether a heading says what the numbers are, and not whose."""
    return bars.is_close(column) or bool(_UNNAMED.fullmatch(column))


def extract(
    source: str | os.PathLike[str] | pd.DataFrame | pd.Series,
    options: Options,
    riskless: str | None,
    notes: Notes,
    faults: dict[str, str] | None = None,
) -> Extract:
    """Read the requested columns that `source` holds or, if it holds none, the usual ones.

    A column named `riskless` is set apart from the others. Given `faults`, the columns of a wide
    table that cannot be read are entered there by name, and the rest are kept.
    """
    if isinstance(source, pd.Series):
        source = source.to_frame("value" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        if source.size == 0:
            raise InputError("the table is empty")
        table = table_of_frame(source)
    else:
        table = load_table(source, options, notes)
    if not len(table.lines) or not table.columns:
        raise InputError("the file is empty")
    dates, columns = split_dates(table, options, notes)
    if dates is not None and not options.columns:
        table, dates, columns = unrolled(table, dates, columns, notes)
    assets = asset_column(dates, columns)
    columns = bars.with_tickers([column for column in columns if column is not assets])
    rate = requested(columns, riskless)[:1] if riskless else []
    matches = {wanted: requested(columns, wanted) for wanted in options.columns}
    chosen = list({c.position: c for group in matches.values() for c in group}.values())
    others = [column for column in columns if not any(column is c for c in rate)]
    # Names that pick assets out of a long table match no column, and leave the choice open.
    chosen = chosen or usual_columns(others, dates, assets, options.kind, notes)
    if faults is None or assets is not None:
        chosen = read_numbers(chosen, table, options, notes, long=assets is not None)
        names = output_names(chosen)
    else:
        lost = [] if options.columns else unreadable_series(others)
        chosen, names = _those_readable(chosen + lost, table, options, notes, faults)
    frame = _frame(chosen, names, dates, assets, table, options, notes)
    matched = {wanted for wanted, group in matches.items() if group}
    percent = {name for name, column in zip(names, chosen, strict=True) if column.percent}
    available = [column.label for column in columns]
    if assets is not None:
        available += list(frame.columns)
        percent = set(frame.columns) if len(percent) == len(names) else set()
        if picked := [name for name in options.columns if name in frame.columns]:
            frame, matched = frame[picked], matched | set(picked)
    rates = None
    if rate:
        unsaid = Notes()
        rate = read_numbers(rate, table, options, unsaid, long=False)
        rates = _frame(
            rate, [rate[0].label], dates, None, table, replace(options, sort=True), unsaid
        )
    highs = lows = None
    if options.highs_and_lows:
        recent = recent_rows(len(table.lines), dates, assets)
        finder = BarFinder(table, others, recent, options, long=assets is not None)
        highs, lows = (
            _frame(list(side), names, dates, assets, table, options, Notes())[frame.columns].values
            for side in zip(*map(finder.extremes, chosen), strict=True)
        )
    return Extract(
        frame,
        frozenset(percent),
        all(bars.is_close(column.name) for column in chosen),
        frozenset(matched),
        available,
        None if rates is None else rates.iloc[:, 0],
        highs=highs,
        lows=lows,
    )


def _those_readable(
    columns: list[Column], table: Table, options: Options, notes: Notes, faults: dict[str, str]
) -> tuple[list[Column], list[str]]:
    """Columns that share a name are told apart by their positions."""
    short = [column.ticker or column.label for column in columns]
    uses, read = Counter(short), {}
    for name, column in zip(short, columns, strict=True):
        name = name if uses[name] == 1 else f"{column.label} ({column.position})"
        try:
            (read[name],) = read_numbers([column], table, options, notes, long=False)
        except InputError as error:
            faults[name] = str(error)
    if not read:
        raise InputError(next(iter(faults.values())))
    return list(read.values()), list(read)


def _frame(
    columns: list[Column],
    names: list[str],
    dates: pd.DatetimeIndex | None,
    assets: Column | None,
    table: Table,
    options: Options,
    notes: Notes,
) -> pd.DataFrame:
    frame = pd.DataFrame(np.column_stack([column.cells for column in columns]), columns=names)
    if dates is None:
        return frame
    frame.index = dates.as_unit("us")
    if assets is None:
        return in_date_order(frame, table.lines, table.row_word, options, notes)
    labels = assets.cells.astype(object) if assets.is_text else [f"{x:.15g}" for x in assets.cells]
    groups = frame.groupby(np.asarray(labels), sort=False).indices
    limits.require_at_most(len(groups) * len(names), limits.MAX_ASSETS, "series", "keep fewer")
    notes.say(f"made a column of each of the {len(groups)} assets in {excerpt(assets.label)}")
    parts = []
    for asset, rows in groups.items():
        part = frame.iloc[rows].set_axis(
            [f"{name} {asset}" if len(names) > 1 else str(asset) for name in names], axis=1
        )
        parts.append(in_date_order(part, table.lines[rows], table.row_word, options, notes))
    return pd.concat(parts, axis=1, sort=True)
