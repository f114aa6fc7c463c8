"""Reading each series of a file for itself, so that none sinks or sways the others."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from regimezoo.data.reading import kinds
from regimezoo.data.reading.extracting import Extract, extract
from regimezoo.data.reading.options import Notes, Options, as_tuple
from regimezoo.data.reading.reader import read_returns
from regimezoo.data.reading.table import no_such_column
from regimezoo.data.sample import guessed_units, stated_form
from regimezoo.errors import DataWarning, InputError

# The options that get the numbers out of a file. The others make returns of those.
_OF_FILE = (
    "table",
    "date_column",
    "date_order",
    "decimal",
    "separator",
    "encoding",
    "repeated",
    "sort",
)
_WILD = 1e6


def read_separately(path: Path, given: dict[str, Any]) -> dict[str, pd.DataFrame | str]:
    """By name, each series' returns or its fault. A fault of the whole file is raised.

    `given` are options of `read_returns`. Only the kind and the units are judged from all columns,
    so that a quiet one's do not differ.
    """
    given, notes, faults = dict(given), Notes(), dict[str, str]()
    options = Options(
        kind=given.get("kind", "auto"),
        columns=as_tuple(given.pop("columns", None)),
        missing=as_tuple(given.pop("missing", None)),
        **{name: given.pop(name) for name in _OF_FILE if name in given},
    )
    riskless = given.get("riskless")
    extracted = extract(
        path, options, riskless if isinstance(riskless, str) else None, notes, faults
    )
    if absent := [wanted for wanted in options.columns if wanted not in extracted.matched]:
        raise no_such_column(absent[0], extracted.available)
    if extracted.riskless is not None:
        given["riskless"] = extracted.riskless
    given |= _form(extracted, options.kind, given.get("units"), notes)
    left_out = [text for text in notes.decisions if text.startswith("left out")]
    for text in (*left_out, *notes.doubts):
        warnings.warn(text, DataWarning, stacklevel=2)

    def returns_of(name: str) -> pd.DataFrame | str:
        if options.kind == "auto" and kinds.is_returns_by_name_alone(extracted.frame[name]):
            return f"{name!r} may be a riskless rate or prices; set kind to 'returns' or 'prices'"
        marked = name in extracted.percent and {"kind": "returns", "units": "percent"}
        own: dict[str, Any] = {**given, **(marked or {}), "columns": name, "quiet": True}
        try:
            return read_returns(extracted.frame[[name]], **own)
        except InputError as error:
            return str(error)

    return {name: returns_of(name) for name in extracted.frame.columns} | faults


def _form(extracted: Extract, kind: str, units: str | None, notes: Notes) -> dict[str, str | None]:
    """Nothing, where the columns are not of one kind."""
    tame = extracted.frame.loc[:, extracted.frame.abs().max() < _WILD]
    try:
        kind = kinds.decide_kind(extracted, kind, notes)
    except InputError:
        return {}
    if kind in ("prices", "other") or not (
        unmarked := [n for n in tame.columns if n not in extracted.percent]
    ):
        return {"kind": kind}
    frame = tame[unmarked]
    units = stated_form(frame, frame, units, None).units or guessed_units(frame, None)
    return {"kind": kind, "units": units}
