"""`read_returns`: from files as they were downloaded to a table of returns."""

from __future__ import annotations

import logging
import os
import sys
import warnings
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from regimezoo import limits
from regimezoo.data.arrow import from_arrow
from regimezoo.data.frames import When, date_text
from regimezoo.data.reading import kinds
from regimezoo.data.reading.extracting import Extract, Source, extract, is_unnamed
from regimezoo.data.reading.joining import Part, joined_returns
from regimezoo.data.reading.options import Notes, Options, as_tuple, date_bound, listing
from regimezoo.data.reading.table import no_such_column
from regimezoo.data.riskless import SUBTRACTED, riskless_growth
from regimezoo.data.sample import in_form
from regimezoo.data.units import OTHER, UNITS, Form, marks, noted_form, stale_note
from regimezoo.errors import DataWarning, InputError

_LOGGER = logging.getLogger("regimezoo")


def read_returns(
    path: Source | Sequence[Source] | Mapping[str, Source],
    kind: str = "auto",
    columns: str | int | Sequence[str | int] | None = None,
    frequency: str | None = None,
    log: bool = True,
    table: str | int | None = None,
    *,
    start: When | None = None,
    end: When | None = None,
    riskless: Source | float | None = None,
    riskless_per: str = "period",
    units: str | None = None,
    compounding: str | None = None,
    align: str | Sequence[str] = "common",
    splits: str = "warn",
    date_column: str | int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    repeated: str | None = None,
    sort: bool = False,
    quiet: bool = False,
) -> pd.DataFrame:
    """Read prices or returns into a DataFrame of returns (date x asset, NaN where missing).

    Prices become percent returns, and returns stay as typed. `attrs["notes"]` lists what was
    decided. Suspicious data raise `DataWarning`; ambiguous data raise `InputError`, naming the
    option that settles them.

    Args:
        path: A text, Excel, Parquet, Feather or Stata file, an archive of one, or a pandas, polars
            or Arrow table. A list of these, or a dict of them by name, is joined on the dates.
        kind: "prices", "returns", or "auto" to decide for each file. "other" keeps a series that is
            neither, such as growth or an interest rate, and marks it so.
        columns: Names, tickers, or positions in the file from 0. By default the adjusted close of
            price bars, and otherwise every column of numbers.
        frequency: "daily", "weekly" (Wednesday to Wednesday), "monthly", "quarterly" or "annual".
            "auto" makes daily data weekly and leaves others alone.
        log: Whether prices become log returns or simple ones.
        table: Among several tables or sheets, a position from 0 or words of the title.
        start, end: The first and last date kept, such as "1990", "2008-09" or "2008-09-15".
        riskless: A rate to subtract: a column's name, a file, a Series or a number. It is in the
            returns' units, unless it comes from this function or `datasets`.
        riskless_per: "period" for a return over each of its own periods, or "year".
        units: "percent" or "decimal", for a file of returns. Never rescales them.
        compounding: "simple" or "log", for a file of returns.
        align: For daily prices, "common" drops one market's holidays from all; "all" keeps them. A
            list of names drops only those columns' holidays.
        splits: For a price that jumps by a usual ratio in a calm market, as in a split or a change
            of unit: "warn", "adjust" to take the ratio out of the return, or "ignore".
        date_column: The name or position of the dates.
        date_order: "dmy", "mdy" or "ymd".
        decimal, separator, encoding: As in `pandas.read_csv`; detected by default.
        missing: More codes that mean no value.
        repeated: Keep the "first" or "last" row of a date repeated with different values.
        sort: Whether to sort shuffled dates rather than refuse them.
        quiet: Whether to keep the guess of `kind` off standard error.

    Returns:
        The returns, oldest first, ready for `regimezoo.fit`.

    Examples:
        >>> import regimezoo as rz
        >>> import pandas as pd
        >>> prices = pd.Series([100, 110, 99], pd.bdate_range("2024-01-02", periods=3), name="ACME")
        >>> prices.to_csv("prices.csv", index_label="Date")
        >>> rz.read_returns("prices.csv", kind="prices", log=False)["ACME"].round(6).tolist()
        [10.0, -10.0]
    """
    options = Options(
        kind=kind,
        columns=as_tuple(columns),
        log=bool(log),
        table=table,
        start=date_bound(start, "start"),
        end=date_bound(end, "end"),
        units=units,
        compounding=compounding,
        align=align,
        splits=splits,
        riskless_per=riskless_per,
        date_column=date_column,
        date_order=date_order,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        missing=as_tuple(missing),
        repeated=repeated,
        sort=sort,
    )
    if kind == "other" and (riskless is not None or units or compounding):
        raise InputError(
            "riskless, units and compounding are for returns, and not for kind='other'"
        )
    notes, guesses = Notes(), Notes()
    column = riskless if isinstance(riskless, str) else None
    extracts, parts, returns = read_sources(path, options, frequency, column, notes, guesses)
    if riskless is not None:
        rate = _riskless_rate(riskless, [extracted for _, extracted in extracts], options, notes)
        if isinstance(rate, pd.Series):
            rate.attrs = getattr(riskless, "attrs", {})
        returns = _less_riskless(returns, rate, parts, options, notes)
    returns.attrs = _conventions(returns, parts, notes)
    names = returns.columns
    if len(names) == 1 and is_unnamed(names[0]) and (stem := _stem(extracts[0][0])):
        returns.attrs["names"] = {names[0]: stem}
    report(returns.attrs["notes"], notes.doubts, [] if quiet else guesses.decisions)
    return returns


def read_sources(
    path: Any,
    options: Options,
    frequency: str | None,
    riskless: str | None,
    notes: Notes,
    guesses: Notes,
) -> tuple[list[tuple[str, Extract]], list[Part], pd.DataFrame]:
    """What each source holds, its returns on all dates, and the table of those selected."""
    extracts = _extracts(path, options, riskless, notes)
    parts = []
    for label, extracted in extracts:
        with naming(label):
            parts.append(_part(extracted, options, notes, guesses))
    if options.units == "decimal" and all(part.kind == "prices" for part in parts):
        notes.warn("units 'decimal' is ignored: it is for a file of returns; prices give percent")
    names = [name for part in parts for name in part.frame.columns]
    limits.require_at_most(len(names), limits.MAX_ASSETS, "columns", "set columns to fewer")
    with naming(extracts[0][0] if len(extracts) == 1 else ""):
        parts = joined_returns(parts, frequency, options, notes)
        return extracts, parts, _selected_dates(parts, options)[names]


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Lead an error's message with the file that it concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {error}" if label else str(error)) from None


def label_of(source: object) -> str:
    if not isinstance(source, str | os.PathLike | pd.DataFrame | pd.Series):
        raise InputError(f"expected a file's path or a DataFrame, not {type(source).__name__}")
    if isinstance(source, pd.DataFrame | pd.Series):
        return ""
    return str(source) if str(source).isprintable() else repr(str(source)[:80])


def _extracts(
    path: Any, options: Options, riskless: str | None, notes: Notes
) -> list[tuple[str, Extract]]:
    """Each source's label and series, renamed so that no two columns share a name."""
    path = from_arrow(path)
    keyed = isinstance(path, Mapping)
    single = isinstance(path, str | bytes | os.PathLike | pd.DataFrame | pd.Series)
    sources = list(path.values()) if keyed else [path] if single else list(as_tuple(path))
    sources = [from_arrow(source) for source in sources]
    if not sources:
        raise InputError("no file was given")
    labels = [label_of(source) for source in sources]
    stems = [str(key) for key in path] if keyed else [_stem(label) for label in labels]
    extracts = []
    for source, label, stem in zip(sources, labels, stems, strict=True):
        with naming(label):
            about = notes.about(stem) if len(sources) > 1 and stem else notes
            extracted = extract(source, options, riskless, about)
            extracts.append(replace(extracted, noted=noted_form(extracted.frame, source)))
    for wanted in options.columns:
        if not any(wanted in extracted.matched for extracted in extracts):
            with naming(labels[0] if len(labels) == 1 else ""):
                raise no_such_column(wanted, [name for e in extracts for name in e.available])
    if keyed or len(sources) > 1:
        uses = Counter(name for extracted in extracts for name in extracted.frame.columns)
        extracts = [
            extracted.named(stem, uses, keyed)
            for extracted, stem in zip(extracts, stems, strict=True)
        ]
        uses = Counter(name for extracted in extracts for name in extracted.frame.columns)
        if twins := [name for name, count in uses.items() if count > 1]:
            raise InputError(f"two files give the column {listing(twins)}; name them with a dict")
    return list(zip(labels, extracts, strict=True))


def _stem(label: str) -> str:
    file = Path(label)
    return Path(file.stem).stem if file.suffix.lower() in (".gz", ".bz2", ".xz") else file.stem


def _part(extracted: Extract, options: Options, notes: Notes, guesses: Notes) -> Part:
    """Decide whether the series are prices or returns, and note what is known of their units."""
    frame, names = extracted.frame, listing(extracted.frame.columns, 3)
    kind = kinds.decide_kind(extracted, options.kind, notes)
    if kind == "prices":
        if (frame.count() < 2).all():
            raise InputError("the series is too short: a return needs two prices")
        style = "log" if options.log else "simple"
        decision = f"read {names} as prices and took {style} returns in percent"
        part = Part(frame, kind, None, None)
    elif kind == "other":
        decision = f"read {names} as neither prices nor returns, and kept them as typed"
        part = Part(frame, kind, OTHER, None)
    else:
        decision = f"read {names} as returns and kept them as typed"
        marked = "percent" if extracted.percent >= set(frame.columns) else extracted.noted.units
        log = kinds.named_as_log(frame.columns) or extracted.noted.log
        units = options.units or marked
        log = options.compounding == "log" if options.compounding else log
        if extracted.noted.stale and not options.compounding:
            notes.warn(stale_note("the returns", "Set compounding to 'log' or 'simple'"))
        part = Part(frame, kind, units, log)
    notes.say(decision)
    if options.kind == "auto":
        guesses.say(decision)
    return part


def _selected_dates(parts: list[Part], options: Options) -> pd.DataFrame:
    """All the columns from `start` to `end`, without empty rows at either end."""
    returns = pd.concat([part.frame for part in parts], axis=1, sort=True)
    present = returns.notna().any(axis=1).to_numpy()
    if not present.any():
        raise InputError("the series is too short: it gives no return at this frequency")
    kept = np.flatnonzero(present & options.selected(returns.index))
    if not len(kept):
        first, last = returns.index[present][[0, -1]]
        raise InputError(
            f"no dates lie between start and end; the returns run from {date_text(first)} to "
            f"{date_text(last)}"
        )
    returns = returns.iloc[kept[0] : kept[-1] + 1]
    return returns.rename_axis("date") if isinstance(returns.index, pd.DatetimeIndex) else returns


def _riskless_rate(
    riskless: object, extracts: list[Extract], options: Options, notes: Notes
) -> pd.Series | float:
    if isinstance(riskless, Real):
        if not np.isfinite(float(riskless)):
            raise InputError(f"riskless must be finite, not {riskless}")
        return float(riskless)
    for extracted in extracts:
        if extracted.riskless is not None:
            return extracted.riskless
    if isinstance(riskless, str) and not os.path.exists(os.path.expanduser(riskless)):
        have = listing((name for extracted in extracts for name in extracted.available), 12)
        raise InputError(f"riskless={riskless!r} is neither a file nor one of the columns {have}")
    riskless = from_arrow(riskless)
    with naming(label_of(riskless)):
        plain = Options(columns=("RF",), date_order=options.date_order, sort=options.sort)
        rates = extract(riskless, plain, None, notes.about("riskless rate")).frame
        if rates.shape[1] > 1:
            raise InputError(
                f"the riskless rate may be any of {listing(rates.columns)}; read that column with "
                "kind='returns' and pass the result"
            )
    return rates.iloc[:, 0]


def _less_riskless(
    returns: pd.DataFrame,
    rate: pd.Series | float,
    parts: list[Part],
    options: Options,
    notes: Notes,
) -> pd.DataFrame:
    """Excess returns. Log returns lose the log of the rate, and simple ones the rate itself."""
    units = {part.relied_on_units(notes) for part in parts}
    if len(units) > 1:
        raise InputError("the files mix percent and decimal returns, so no one riskless rate fits")
    unit = units.pop()
    scale, per = UNITS[unit], options.riskless_per
    if isinstance(rate, pd.Series):
        rate = in_form(rate, Form(unit, False), "riskless").iloc[:, 0]
    growth = riskless_growth(rate, returns.index, per=per, scale=scale, notes=notes)
    in_logs = returns.columns.isin(
        [name for part in parts if part.log for name in part.frame.columns]
    )
    notes.say(f"{SUBTRACTED}, read as {unit} per {per}")
    return returns - scale * np.where(in_logs, growth[:, None], np.expm1(growth)[:, None])


def _conventions(returns: pd.DataFrame, parts: list[Part], notes: Notes) -> dict[Hashable, object]:
    units, logs = {part.units for part in parts}, {part.log for part in parts}
    form = Form(units.pop() if len(units) == 1 else None, logs.pop() if len(logs) == 1 else None)
    if len({part.working_units for part in parts}) > 1:
        notes.warn("the files seem to mix percent and decimal returns; rescale one before fitting")
    if len({bool(part.log) for part in parts}) > 1:
        notes.warn("log returns are joined with simple ones; set log=False, or compounding='log'")
    if empty := list(returns.columns[returns.isna().all()]):
        notes.warn(f"there are no returns for {listing(empty)} on these dates")
    return marks(returns, form) | {"notes": list(dict.fromkeys(notes.decisions))}


def report(decisions: list[str], doubts: list[str], guesses: list[str]) -> None:
    for decision in decisions:
        _LOGGER.info(decision)
    if not (_LOGGER.isEnabledFor(logging.INFO) and _LOGGER.hasHandlers()):
        for guess in guesses:
            print(f"regimezoo: {guess} (kind='auto')", file=sys.stderr)
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, DataWarning, stacklevel=3)
