"""Compounding returns into weeks, months, quarters or years."""

import numpy as np
import pandas as pd

from regimezoo.data import calendars
from regimezoo.errors import InputError

_SPELLINGS = {
    "daily": ("d", "day", "b"),
    "weekly": ("w", "week"),
    "monthly": ("m", "me", "month"),
    "quarterly": ("q", "qe", "quarter"),
    "annual": ("a", "y", "ye", "year", "yearly", "annually"),
    "auto": (),
}


def target_frequency(frequency: str | None, index: pd.Index) -> str | None:
    """The frequency to resample to, or None where the dates already have the one asked for."""
    if frequency is None:
        return None
    asked = str(frequency).lower()
    target = next((name for name, more in _SPELLINGS.items() if asked in (name, *more)), None)
    if target is None:
        raise InputError(f"frequency must be one of {', '.join(_SPELLINGS)}, not {frequency!r}")
    source = calendars.frequency_of(index)
    if target == "auto":
        return "weekly" if source == "daily" else None
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(f"the data have no dates, so cannot be made {target}; leave frequency out")
    if source == target or (target == "daily" and calendars.may_be_daily(index)):
        return None
    spacing = float(np.median(calendars.days_between(index))) if len(index) > 1 else 0.0
    if spacing > 1.5 * 365 / calendars.PERIODS_PER_YEAR[target]:
        have = source or f"{spacing:g} days apart"
        raise InputError(f"the data are {have}, so cannot be made {target}; leave frequency out")
    return target


def compound(
    returns: pd.DataFrame, frequency: str, *, log: bool, scale: float, notes: list[str]
) -> pd.DataFrame:
    """Compound returns over each complete period; `scale` is 100 for percent and 1 for decimals.

    Log returns add, and simple ones give prod(1 + r) - 1. A value missing inside a period counts
    as a day without trading. A period that a column enters or leaves midway is missing for it.
    """
    dates = pd.DatetimeIndex(returns.index)
    bounds = calendars.closing_positions(dates, frequency) + 1
    if calendars.opens_period(dates, frequency):
        bounds = np.r_[0, bounds]
    if len(bounds) < 2:
        raise InputError(
            f"the dates {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d} hold no complete {frequency} "
            "period; use more data or a higher frequency"
        )
    starts, stops = bounds[:-1], bounds[1:]
    values = returns.to_numpy(dtype=float)
    seen = ~np.isnan(values)
    steps = np.where(seen, values, 0.0)[: stops[-1]]
    if log:
        totals = np.add.reduceat(steps, starts)
    else:
        totals = scale * (np.multiply.reduceat(1 + steps / scale, starts) - 1)
    first, last = seen.argmax(axis=0), len(seen) - seen[::-1].argmax(axis=0)
    covered = (starts[:, None] >= first) & (stops[:, None] <= last)
    covered &= np.logical_or.reduceat(seen[: stops[-1]], starts)
    labels = dates[stops - 1]
    if frequency == "weekly":
        labels = labels.normalize()
        notes.append("weekly returns run Wednesday to Wednesday (else Tuesday, else Thursday)")
    else:
        labels = calendars.period_ends(labels, frequency)
        notes.append(f"{frequency} returns run to the last date in each period")
    if seen[: starts[0]].any():
        notes.append(f"left out the incomplete first period, to {dates[starts[0] - 1]:%Y-%m-%d}")
    if seen[stops[-1] :].any():
        notes.append(
            f"left out the incomplete last period, {dates[stops[-1]]:%Y-%m-%d} to "
            f"{dates[-1]:%Y-%m-%d}"
        )
    return pd.DataFrame(np.where(covered, totals, np.nan), index=labels, columns=returns.columns)
