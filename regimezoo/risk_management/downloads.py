"""A night's new returns, set beside those that a book already has."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from regimezoo._utils.types import Table
from regimezoo._utils.words import listed
from regimezoo.data.extending import extended
from regimezoo.data.frames import as_pandas, date_text
from regimezoo.data.reconciling import on_calendar, reconciled, unbooked_growth
from regimezoo.data.sample import Sample, in_form
from regimezoo.data.units import UNITS, Form, to_simple
from regimezoo.errors import DataWarning, InputError

_LEAST_SPLIT, _WILD = 0.25, 10  # a move in logs, and in standard deviations


def taken_in(
    old: Sample, table: Any, realized: Any, accept_revisions: bool
) -> tuple[Sample, pd.Index]:
    """A dated table is first put in the book's units, and on its calendar."""
    if isinstance(table, pd.DataFrame) and table.shape[1] > 1:
        if len(absent := old.assets.difference(table.columns)):
            raise InputError(f"the new returns lack {listed(absent)}, which the book holds")
        table = table[old.assets]
    elif isinstance(table, pd.DataFrame) and len(old.assets) > 1:
        raise InputError(f"the book holds {listed(old.assets)}; give the new returns of them all")
    if _is_dated_like(table, old):
        table = in_form(table, Form(old.units, old.log), "the new returns")
        if len(old.assets) > 1 or old.period == "day":
            table, regrouped = reconciled(old, table)
            if isinstance(realized, pd.DataFrame):
                past = regrouped.loc[: old.dates[-1]]
                if past.shape[1] == realized.shape[1] == 1:
                    past.columns = realized.columns
                realized = realized.mask(past.reindex_like(realized).eq(True))
        if table.empty:
            return old, table.index
        table.attrs = {}
    sample, revised = extended(old, table, None, realized, accept_revisions=accept_revisions)
    _warn_of_splits(old, sample)
    return sample, revised


def _is_dated_like(table: Any, sample: Sample) -> bool:
    return (
        isinstance(table, pd.DataFrame)
        and isinstance(table.index, pd.DatetimeIndex)
        and isinstance(sample.dates, pd.DatetimeIndex)
        and str(table.index.tz) == str(sample.dates.tz)
    )


def still_to_book(sample: Sample, table: Any) -> pd.Series:
    """By asset, the factor of a move in `table` that no night of `sample` has; with a warning."""
    if not _is_dated_like(table, sample):
        return pd.Series(dtype=float)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # as `taken_in` gave
        table = in_form(table, Form(sample.units, sample.log), "the new returns")
    table = table.set_axis(sample.assets, axis=1) if table.shape[1] == 1 else table
    growth = unbooked_growth(sample, table)
    if len(moved := growth.index[growth != 1].intersection(sample.assets)):
        warnings.warn(
            f"the latest move of {listed(moved)} came late, or on a day that the book does not "
            "trade; it will be booked with the next night, whose returns must include it",
            DataWarning,
            stacklevel=4,
        )
    return growth


def _warn_of_splits(old: Sample, sample: Sample) -> None:
    for row in range(len(old.dates), len(sample.dates)):
        moves = simple_returns(sample, row)
        sizes = np.abs(np.log(np.maximum(1 + moves, 1e-9)))
        usual = np.nanstd(old.values, 0) / UNITS[old.units]
        for place in np.flatnonzero((sizes > _LEAST_SPLIT) & (sizes > _WILD * usual)):
            warnings.warn(
                f"{old.assets[place]!r} moves by {moves[place]:+.0%} on "
                f"{date_text(sample.dates[row])}; if that is a split "
                "or a slip, correct the prices and update again, accepting revisions",
                DataWarning,
                stacklevel=5,
            )


def simple_returns(sample: Sample, date: int) -> np.ndarray:
    """In decimals. A missing one is an unchanged price."""
    returns = to_simple(sample.values[date], sample.units) if sample.log else sample.values[date]
    return np.nan_to_num(returns) / UNITS[sample.units]


def price_corrections(old: Sample, new: Sample, revised: pd.Index, priced_row: int) -> np.ndarray:
    """The decimal change in each last price that the `revised` returns imply.

    A revised close moves two neighbouring returns, so a run that reaches `priced_row` counts whole.
    """
    rows = set(old.dates.get_indexer(revised).tolist())
    while priced_row in rows and priced_row - 1 in rows:
        priced_row -= 1
    growth = np.ones(len(old.assets))
    for row in (row for row in rows if row >= priced_row):
        growth *= (1 + simple_returns(new, row)) / (1 + simple_returns(old, row))
    return growth - 1


def widened(sample: Sample, table: object, realized: Table | None) -> Sample:
    """With the other columns of the new returns, on the book's dates."""
    if not isinstance(table, pd.DataFrame) or not sample.assets.isin(table.columns).all():
        return sample
    others = in_form(table, Form(sample.units, sample.log), "the new returns").drop(
        columns=sample.assets
    )
    frame = pd.concat([sample.frame, on_calendar(others, sample)], axis=1)
    measures = sample.realized
    if measures is not None:
        given = as_pandas(realized)
        measures = measures.reindex(columns=frame.columns)
        if isinstance(given, pd.DataFrame):
            measures = measures.fillna(given.reindex_like(measures).where(lambda x: x > 0))
    return replace(sample, frame=frame, realized=measures)
