"""From prices to percent returns, across holidays and gaps."""

import numpy as np
import pandas as pd

from regimezoo.data.calendars import frequency_of
from regimezoo.data.frames import date_text
from regimezoo.data.reading.breaks import without_breaks
from regimezoo.data.reading.options import Notes, Options, excerpt
from regimezoo.errors import InputError

_LONGEST_HOLIDAY = 10  # In rows. A longer gap is a suspension, and costs the others no dates.


def positive_prices(prices: pd.DataFrame, selected: np.ndarray) -> pd.DataFrame:
    """Refuse a price of zero or less on the `selected` dates; elsewhere it becomes missing."""
    faulty = (prices <= 0).to_numpy() & selected[:, None]
    if faulty.any():
        row, column = np.argwhere(faulty)[0]
        value = prices.to_numpy()[row, column]
        raise InputError(
            f"{excerpt(prices.columns[column])} is {value:g} at {date_text(prices.index[row])}"
            ", but "
            f"prices must be positive; set missing={value:g} to skip it, or kind='returns'"
        )
    return prices.where(prices > 0)


def price_returns(prices: pd.DataFrame, options: Options, notes: Notes) -> pd.DataFrame:
    """100 log(P / P_before) or 100 (P / P_before - 1), from each column's last observed price.

    The first row stays, as NaN, to mark where the first return starts.
    """
    if frequency_of(prices.index) in ("daily", None):
        closed = prices.isna().all(axis=1).to_numpy()
        if closed.any():
            notes.say(f"skipped {_dates(closed)} without a price")
            prices = prices[~closed]
        if options.align != "all":
            named = prices.columns.isin([] if options.align == "common" else options.align)
            prices = _on_common_dates(prices, named if named.any() else ~named, notes)
    gaps = _inner_gaps(prices)
    if gaps.any():
        row, column = np.argwhere(gaps)[0]
        notes.say(
            f"prices are missing on {_dates(gaps.sum(axis=1) > 0)}, first "
            f"{excerpt(prices.columns[column])}"
            f" at {date_text(prices.index[row])}; the return after a short gap holds the whole move"
        )
    changes, reported = prices / prices.ffill().shift(), options.selected(prices.index)
    changes = without_breaks(changes, prices, reported, options.splits, notes)
    return 100 * (np.log(changes) if options.log else changes - 1)


def _on_common_dates(prices: pd.DataFrame, markets: np.ndarray, notes: Notes) -> pd.DataFrame:
    """Drop the dates on which one of `markets` was briefly shut, so all span the same days."""
    gaps = _inner_gaps(prices)[:, markets]
    holiday = np.zeros(len(prices), dtype=bool)
    for gap in gaps.T[gaps.any(axis=0)]:
        run = np.cumsum(~gap)
        holiday |= gap & (np.bincount(run, weights=gap)[run] <= _LONGEST_HOLIDAY)
    if holiday.any():
        report = notes.warn if holiday.mean() > 0.4 else notes.say
        report(
            f"left out {_dates(holiday)} of {len(prices):,} on which not every market traded, "
            "before "
            "taking returns; align='all' keeps them"
        )
    return prices[~holiday]


def _inner_gaps(prices: pd.DataFrame) -> np.ndarray:
    """Missing values after a column's first price and before its last."""
    seen = prices.notna().to_numpy()
    begun = np.logical_or.accumulate(seen)
    return ~seen & begun & np.logical_or.accumulate(seen[::-1])[::-1]


def _dates(mask: np.ndarray) -> str:
    return "1 date" if mask.sum() == 1 else f"{mask.sum():,} dates"
