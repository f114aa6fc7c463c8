"""Reading each series of a file for itself, so that a bad one does not sink the others."""

from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from regimezoo.data.reading import bars
from regimezoo.data.reading.choosing import usual_columns
from regimezoo.data.reading.columns import asset_column, is_empty, output_names, requested
from regimezoo.data.reading.dates import split_dates
from regimezoo.data.reading.loading import load_table
from regimezoo.data.reading.options import Notes, Options, as_tuple
from regimezoo.data.reading.reader import read_returns
from regimezoo.errors import InputError

Tables = list[pd.DataFrame]


class Separately(NamedTuple):
    tables: Tables  # that between them hold the series that could be read
    faults: dict[str, str]  # why each other one could not


def read_separately(path: Path, options: dict[str, Any]) -> Separately:
    """`options` are those of `read_returns`. A fault of the whole file is raised."""
    options = {"align": "all", **options, "quiet": True}
    try:
        tables, error = [read_returns(path, **options)], None
    except InputError as found:
        tables, error = [], found
    try:
        positions, empty = _layout(path, options)
    except InputError:
        positions, empty = {}, []
    faults = dict.fromkeys(empty, "it has no values")

    def read(names: list[str]) -> Tables:
        """Halving finds a few bad columns among thousands in few passes."""
        chosen: dict[str, Any] = {**options, "columns": [positions[name] for name in names]}
        try:
            table = read_returns(path, **chosen)
        except InputError as found:
            if len(names) > 1:
                return read(names[: len(names) // 2]) + read(names[len(names) // 2 :])
            faults[names[0]] = str(found).removeprefix(f"{path}: ")
            return []
        return [table.set_axis(names, axis=1)]

    if error is not None:
        tables = read(list(positions)) if len(positions) > 1 else []
        if not tables:
            raise error
    return Separately(tables, faults)


def _layout(path: Path, given: dict[str, Any]) -> tuple[dict[str, int], list[str]]:
    """The position of each series in a wide file, and the names of the empty columns."""
    plain = {field.name for field in fields(Options)} - {"columns", "start", "end", "missing"}
    options = Options(**{name: value for name, value in given.items() if name in plain})
    table = load_table(path, options, Notes())
    if not len(table.lines) or not table.columns:
        return {}, []
    dates, columns = split_dates(table, options, Notes())
    if asset_column(dates, columns) is not None:
        return {}, []
    columns = bars.with_tickers(columns)
    chosen = [c for wanted in as_tuple(given.get("columns")) for c in requested(columns, wanted)]
    empty = [] if chosen else [c for c in columns if c.name and is_empty(c)]
    chosen = chosen or usual_columns(columns, dates, None, options.kind, Notes())
    return (
        {name: column.position for name, column in zip(output_names(chosen), chosen, strict=True)},
        [column.label for column in empty if not bars.is_field(column.name)],
    )
