"""The series of `regimezoo batch`: every column of every file, each for itself."""

import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from regimezoo.cli.inputs import Source
from regimezoo.data.reading import bars
from regimezoo.data.reading.options import listing
from regimezoo.data.reading.ranges import read_ranges
from regimezoo.data.reading.separately import read_separately
from regimezoo.data.sample import Sample, as_sample, impossible_loss
from regimezoo.errors import DataWarning, InputError


class Series(NamedTuple):
    file: Path
    column: str | None  # None where the file stands for it
    found: Sample | str  # or why it cannot be fitted


def files_in(paths: list[Path], outputs: Collection[Path]) -> list[Path]:
    """A folder stands for its files, less hidden ones, saved fits and the run's own `outputs`."""
    files = []
    for path in paths:
        if not path.exists():
            raise InputError(f"there is no file or folder {path}")
        inside = [
            file
            for file in (sorted(path.iterdir()) if path.is_dir() else ())
            if file.is_file() and file.resolve() not in outputs
            if not file.name.startswith((".", "~$")) and file.suffix.lower() != ".nc"
        ]
        if path.is_dir() and not inside:
            raise InputError(f"the folder {path} holds no data file")
        if path.is_dir() and (nested := _folders_in(path, outputs)):
            warnings.warn(f"folders in {path} are not read: {listing(nested)}", stacklevel=1)
        files += inside or [path]
    return list({file.resolve(): file for file in files}.values())


def _folders_in(path: Path, outputs: Collection[Path]) -> list[str]:
    inside = [one for one in path.iterdir() if one.is_dir() and one.resolve() not in outputs]
    return sorted(one.name for one in inside if not one.name.startswith("."))


def read_series(source: Source, files: list[Path]) -> dict[str, Sample | str]:
    """By name: a column's own or its file's, and both where that would not tell them apart."""
    series = [one for file in files for one in _series_of(source, file, alone=len(files) == 1)]
    names = [one.column or one.file.name.removesuffix(one.file.suffix) for one in series]
    for longer in (lambda file: file.stem, str):
        uses = Counter(names)
        names = [
            f"{longer(one.file)} {one.column or ''}".strip() if uses[name] > 1 else name
            for name, one in zip(names, series, strict=True)
        ]
    return {name: one.found for name, one in zip(names, series, strict=True)}


def _series_of(source: Source, file: Path, *, alone: bool) -> Iterator[Series]:
    with warnings.catch_warnings(record=True, action="always") as doubts:
        try:
            tables = read_separately(file, source.options())
            ranges = _ranges_in(file, source)
            samples = {
                name: _sample(table, source, ranges.get(name)) for name, table in tables.items()
            }
        except (InputError, OSError) as error:
            if alone:
                raise
            samples = {"": str(error)}
    for doubt in dict.fromkeys(str(doubt.message) for doubt in doubts):
        warnings.warn(f"{file.name}: {doubt}", DataWarning, stacklevel=1)
    for name, one in samples.items():
        generic = not alone or bars.is_close(name) or name.startswith("column_")
        yield Series(file, None if len(samples) == 1 and generic else name, one)


def _ranges_in(file: Path, source: Source) -> dict[str, pd.Series]:
    """If they were asked for. A series that has none is fitted to its closes, with a warning."""
    if not source.ranges:
        return {}
    try:
        options: dict[str, Any] = {**source.options_for(read_ranges), "align": "all"}
        ranges = read_ranges(file, **options)
    except InputError as error:
        warnings.warn(f"only the closes are used: {error}", DataWarning, stacklevel=1)
        return {}
    return {name: column for name, column in ranges.items() if column.count()}


def _sample(table: pd.DataFrame | str, source: Source, ranges: pd.Series | None) -> Sample | str:
    if isinstance(table, str):
        return table
    try:
        sample = as_sample(table, realized=ranges, **source.meaning(table))
    except InputError as error:
        return str(error)
    return impossible_loss(sample) or sample
