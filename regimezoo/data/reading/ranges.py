"""`read_ranges`: from price bars to the range of each period, on the dates of its return."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from regimezoo._utils.words import counted
from regimezoo.data.frames import When, date_text
from regimezoo.data.reading.extracting import Extract, Source
from regimezoo.data.reading.joining import Part
from regimezoo.data.reading.options import Notes, Options, as_tuple, date_bound, excerpt, listing
from regimezoo.data.reading.reader import read_sources, report
from regimezoo.errors import InputError

_WILD = 20  # in times the usual range plus the period's own move


def read_ranges(
    path: Source | Sequence[Source] | Mapping[str, Source],
    *,
    kind: str = "auto",
    columns: str | int | Sequence[str | int] | None = None,
    frequency: str | None = None,
    table: str | int | None = None,
    start: When | None = None,
    end: When | None = None,
    align: str | Sequence[str] = "common",
    date_column: str | int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    repeated: str | None = None,
    sort: bool = False,
) -> pd.DataFrame:
    """Read 100 log(high / low) from price bars, a measure of each period's volatility.

    A period of several bars runs from their lowest low to their highest high. Its range is missing
    if any of them is flat, has its high below its low, or lacks either.

    Args:
        path: The bars, in any form that `read_returns` takes.
        kind, frequency, table, start, end, align: As in `read_returns`.
        columns: Tickers, or the names or positions of the closes; not of the highs and lows.
        date_column, date_order, decimal, separator, encoding, missing, repeated, sort: Likewise.

    Returns:
        The dates and columns of `read_returns` with the same options, and NaN where the range or
        the return is missing. `attrs["notes"]` counts the bars that were not used.
    """
    options = Options(
        kind=kind,
        columns=as_tuple(columns),
        table=table,
        start=date_bound(start, "start"),
        end=date_bound(end, "end"),
        align=align,
        splits="ignore",
        date_column=date_column,
        date_order=date_order,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        missing=as_tuple(missing),
        repeated=repeated,
        sort=sort,
        highs_and_lows=True,
    )
    notes = Notes()
    extracts, parts, returns = read_sources(path, options, frequency, None, notes, Notes())
    ranges = pd.DataFrame(np.nan, returns.index, returns.columns)
    for part in parts:
        for _, extracted in extracts if part.kind == "prices" else ():
            for name in extracted.frame.columns.intersection(part.frame.columns):
                ranges[name] = _of_periods(extracted, name, part, returns[name], notes)
    without = ranges.columns[ranges.isna().all()]
    if len(without) == len(ranges.columns):
        raise InputError(
            f"{listing(without)} has no high above a low on these dates; ranges need price bars, "
            "with a high, a low and a close"
        )
    if len(without):
        notes.warn(f"there are no highs and lows for {listing(without)}, so no ranges")
    _check_wild(ranges, returns, notes)
    ranges.attrs = {
        "notes": list(dict.fromkeys(notes.decisions)),
        "measure": "their highs and lows",
    }
    report(ranges.attrs["notes"], notes.doubts, [])
    return ranges


def _of_periods(
    extracted: Extract, name: str, part: Part, returns: pd.Series, notes: Notes
) -> pd.Series:
    """One asset's ranges. Each bar belongs to the first date of `part` that is not before it."""
    assert extracted.highs is not None
    assert extracted.lows is not None
    place = extracted.frame.columns.get_loc(name)
    extremes = {"high": extracted.highs[:, place], "low": extracted.lows[:, place]}
    bars = pd.DataFrame(extremes, extracted.frame.index)[extracted.frame[name].notna()]
    if part.begins_after is not None:
        bars = bars[bars.index > part.begins_after]
    dates, stamps = part.frame.index, bars.index
    if isinstance(dates, pd.DatetimeIndex) and dates.is_normalized:
        stamps = stamps.normalize()
    periods = dates.searchsorted(stamps)
    scored = np.isin(periods, dates.get_indexer(returns.dropna().index))
    bars, periods = bars[scored], dates[periods[scored]]
    usable = _usable(bars, name, notes)
    grouped = bars.where(usable, axis=0).groupby(periods)
    ranges = 100 * np.log(grouped["high"].max() / grouped["low"].min())
    return ranges.where(usable.groupby(periods).all())


def _usable(bars: pd.DataFrame, name: str, notes: Notes) -> pd.Series:
    """Old data often repeat the close as the high and the low, which means unknown, not calm."""
    quoted = (bars > 0).all(axis=1)
    faults = {
        "a missing high or low": ~quoted,
        "its high equal to its low": quoted & (bars["high"] == bars["low"]),
        "its high below its low": quoted & (bars["high"] < bars["low"]),
    }
    for fault, faulty in faults.items():
        if faulty.any() and quoted.any():
            notes.say(
                f"{excerpt(name)} has {fault} in {counted(int(faulty.sum()), 'bar')}, first at "
                f"{date_text(faulty.idxmax())}; the range there is missing"
            )
    return quoted & (bars["high"] > bars["low"])


def _check_wild(ranges: pd.DataFrame, returns: pd.DataFrame, notes: Notes) -> None:
    wild = (ranges > _WILD * (ranges.median() + returns.abs())).to_numpy()
    if wild.any():
        row, column = np.argwhere(wild)[0]
        notes.warn(
            f"{excerpt(ranges.columns[column])} has a range of {ranges.iloc[row, column]:.0f}% at "
            f"{date_text(ranges.index[row])}, though its close hardly moved; check that bar"
        )
