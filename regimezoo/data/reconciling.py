"""Putting a new download on the calendar of the known returns, so that each move counts once.

One download keeps a market's holiday as a gap, and the next joins it to the following date. A close
may also come a day late. Either way the moves between two dates that both have still agree.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from regimezoo.data.sample import Sample
from regimezoo.data.units import UNITS, to_log, to_simple


class Reconciled(NamedTuple):
    returns: pd.DataFrame
    regrouped: pd.DataFrame  # True where the two tables divide a stretch of dates differently


def reconciled(known: Sample, new: pd.DataFrame) -> Reconciled:
    """`new` has the columns and the form of `known`, and dates of the same kind.

    Its known dates come back as `known` has them, but for real revisions. What moved on those dates
    and is not yet in `known` joins the asset's next return. So does what moved on a later date that
    is no trading day of theirs.
    """
    dates = known.dates[known.dates >= new.index[0]].union(new.index)
    old, table = (frame.reindex(dates).to_numpy(copy=True) for frame in (known.frame, new))
    for place, (_, returns) in enumerate(known.frame.items()):
        # A download that reaches further back must not add its history to the first known return.
        if returns.count():
            early = dates <= returns.first_valid_index()
            table[early, place] = old[early, place]
    regrouped, is_new = np.zeros(table.shape, bool), np.asarray(dates > known.dates[-1])
    if known.period == "day":
        is_new &= np.isin(dates.day_of_week, known.dates.day_of_week) & ~np.isnan(table).all(1)

    def total(returns: np.ndarray) -> float:
        return np.nansum(returns if known.log else to_log(returns, known.units))

    for own, theirs, marks in zip(old.T, table.T, regrouped.T, strict=True):
        has_own, has_theirs, first = ~np.isnan(own), ~np.isnan(theirs), 0
        for end in np.flatnonzero(has_theirs & (has_own | is_new)).tolist():
            before = slice(first, end)
            if has_own[before].any() or has_theirs[before].any():
                # Known returns before the download's first are not in it.
                counted = own[before] if first or has_theirs[before].any() else own[:0]
                move = total(theirs[first : end + 1]) - total(counted)
                theirs[end] = move if known.log else to_simple(move, known.units)
                marks[first : end + 1] = True
            theirs[before], first = own[before], end + 1
        theirs[first:], marks[first:] = own[first:], True
    kept = is_new | dates.isin(known.dates)
    return Reconciled(*(pd.DataFrame(a, dates, new.columns)[kept] for a in (table, regrouped)))


def unbooked_growth(known: Sample, new: pd.DataFrame) -> pd.Series:
    """By column of `new`, the factor by which its price has moved since its last known return."""
    logs = (new if known.log else to_log(new, known.units)) / UNITS[known.units]
    ends = {name: own.last_valid_index() for name, own in known.frame.items()}
    moves = {n: own[own.index > (ends.get(n) or known.dates[-1])].sum() for n, own in logs.items()}
    return np.exp(pd.Series(moves))


def on_calendar(returns: pd.DataFrame, known: Sample) -> pd.DataFrame:
    """Other assets' `returns` on the known dates. A move on any other date joins the next one."""
    logs = returns if known.log else to_log(returns, known.units)
    logs = logs.loc[known.dates[0] : known.dates[-1]]
    sums = logs.groupby(known.dates[known.dates.searchsorted(logs.index)]).sum(min_count=1)
    return (sums if known.log else to_simple(sums, known.units)).reindex(known.dates)
