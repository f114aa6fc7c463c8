"""Writing tables as CSV that is safe to open in a spreadsheet, or as strict JSON."""

import csv
import json
import math
import os
from collections.abc import Mapping
from datetime import date, datetime, time
from pathlib import Path

import numpy as np
import pandas as pd

from regimezoo._utils.files import atomic_path
from regimezoo.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_table(table: pd.DataFrame | pd.Series, path: str | os.PathLike[str]) -> None:
    """Write a .csv or .json file with the index as the first columns, replacing it atomically.

    In CSV, text that a spreadsheet would run as a formula gets a leading apostrophe. JSON is a
    list of rows, with names unchanged and null for missing or infinite numbers.

    Args:
        table: a DataFrame.
        path: the file to write.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".json"):
        raise InputError(f"cannot write {path}: the name must end in .csv or .json")
    with atomic_path(path) as temporary:
        if suffix == ".json":
            temporary.write_text(to_json(table) + "\n", encoding="utf-8")
            return
        names, rows = _names_and_rows(table)
        with temporary.open("w", encoding="utf-8", newline="") as stream:
            csv.writer(stream).writerows(map(_csv_cell, row) for row in (names, *rows))


def to_json(value: object) -> str:
    """Strict JSON for tables, arrays, dates and numbers, however they are nested."""
    return json.dumps(_plain(value), allow_nan=False, indent=2)


def _names_and_rows(table: pd.DataFrame | pd.Series) -> tuple[list[str], list[tuple[object, ...]]]:
    if isinstance(table, pd.Series):
        table = table.to_frame("value" if table.name is None else table.name)
    levels = table.index.nlevels
    labels = [
        name if name is not None else "index" if levels == 1 else f"level_{level}"
        for level, name in enumerate(table.index.names)
    ]
    rows = table.itertuples(name=None)
    return (
        [_name(name) for name in (*labels, *table.columns)],
        [(*row[0], *row[1:]) if isinstance(table.index, pd.MultiIndex) else row for row in rows],
    )


def _name(label: object) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    return " ".join(str(_plain(part)) for part in parts if part != "")


def _csv_cell(value: object) -> object:
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else value
    value = _plain(value)
    if isinstance(value, str) and (
        value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
    ):
        return "'" + value
    return value


def _plain(value: object) -> object:
    """The same value in JSON's own types."""
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, pd.DataFrame | pd.Series):
        names, rows = _names_and_rows(value)
        if len(set(names)) < len(names):
            twin = next(name for name in names if names.count(name) > 1)
            raise InputError(f"two columns are named {twin!r}, which JSON cannot hold; rename one")
        return [dict(zip(names, map(_plain, row), strict=True)) for row in rows]
    if isinstance(value, Mapping):
        return {_name(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.datetime64):
        return _plain(pd.Timestamp(value))
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 0):
        return _plain(value.item())
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    if isinstance(value, date):
        return value.isoformat()
    return value if isinstance(value, str | int) else str(value)
