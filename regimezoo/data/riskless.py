"""A riskless rate, put on the dates and the scale of the returns."""

import re

import numpy as np
import pandas as pd

from regimezoo.data import calendars
from regimezoo.data.frames import date_text
from regimezoo.data.reading.options import Notes
from regimezoo.errors import InputError

# Series that their publishers quote in percent a year.
YEARLY_SERIES = re.compile(
    r"(?<![a-z])([dw]?tb\d+\w*|[dw]?gs\d+\w*|fedfunds|dff|effr|sofr\w*|irx|sonia|e?str|eonia"
    r"|\w*[ei]u?ribor\w*|\w*libor\w*|ir3tib\w*|irstci\w*|p\.a\.)(?![a-z])",
    re.IGNORECASE,
)
SUBTRACTED = "subtracted the riskless rate"  # how the reader's note on excess returns begins

_IMPLAUSIBLE = 0.2  # As an average rate a year.


def riskless_growth(
    rate: pd.Series | float, dates: pd.Index, *, per: str, scale: float, notes: Notes
) -> np.ndarray:
    """log(1 + riskless return) over the period ending at each date.

    `rate` is a simple rate in units of 1 / `scale`: for each of its own periods, or, if `per` is
    "year", quoted annually and earned pro rata.
    """
    growth, periods = growth_where_known(rate, dates, per, scale), calendars.periods_per_year(dates)
    if np.isnan(growth).any():
        raise InputError(
            f"the riskless rate has no value for {date_text(dates[np.isnan(growth)][0])}; "
            "set start "
            "and end to dates that it covers"
        )
    if periods and growth.mean() * periods > _IMPLAUSIBLE:
        notes.warn(
            f"the riskless rate comes to {growth.mean() * periods:.0%} a year; check its units, "
            "and "
            "set riskless_per='year' if it is an annual rate"
        )
    elif per == "period" and YEARLY_SERIES.search(name := str(getattr(rate, "name", ""))):
        notes.warn(
            f"{name!r} is published for a year, but was read as a rate per period; set "
            "riskless_per='year'"
        )
    return growth


def growth_where_known(
    rate: pd.Series | float, dates: pd.Index, per: str, scale: float
) -> np.ndarray:
    """As `riskless_growth`, with NaN on the dates that `rate` does not cover."""
    periods, frequency = calendars.periods_per_year(dates), calendars.frequency_of(dates)
    if per == "year" and (periods if isinstance(rate, float) else frequency) is None:
        raise InputError("a riskless rate per year needs daily to annual dates; give it per period")
    if np.any(np.asarray(rate) <= -scale):
        raise InputError("the riskless rate is -100% or less; check its units")
    if isinstance(rate, float):
        growth = np.full(
            len(dates), np.log1p(rate / scale / (periods or 1 if per == "year" else 1))
        )
    elif isinstance(dates, pd.DatetimeIndex) != isinstance(rate.index, pd.DatetimeIndex):
        raise InputError("the returns and the riskless rate must both have dates, or neither")
    elif periods is None or frequency is None or not isinstance(dates, pd.DatetimeIndex):
        growth = np.log1p(rate.reindex(dates).to_numpy() / scale)
    elif per == "year":
        growth = np.log1p(_on_dates(rate / scale, dates, add=False) / periods)
    else:
        own = calendars.periods_per_year(rate.index) or periods
        added = own > periods and calendars.frequency_of(rate.index) != frequency
        growth = _on_dates(np.log1p(rate / scale), dates, add=added)  # type: ignore[arg-type]
        growth = growth * (1 if added else own / periods)
    return growth


def _on_dates(rate: pd.Series, dates: pd.DatetimeIndex, *, add: bool) -> np.ndarray:
    """A more frequent rate's sum or mean over each period; else its value in force on each date."""
    rate = rate.dropna()
    own, frequency = calendars.frequency_of(rate.index), str(calendars.frequency_of(dates))
    own = own or frequency
    known = pd.DatetimeIndex(rate.index)
    if calendars.PERIODS_PER_YEAR[own] > calendars.PERIODS_PER_YEAR[frequency]:
        if frequency == "weekly":
            edges = dates.insert(0, dates[0] - pd.Timedelta(weeks=1))
        else:
            before = dates[:1].to_period(calendars.PERIOD_CODES[frequency]).start_time
            edges = (before - pd.Timedelta(days=1)).append(calendars.period_ends(dates, frequency))
        groups = rate.groupby(edges.searchsorted(known) - 1)
        return (groups.sum() if add else groups.mean()).reindex(range(len(dates))).to_numpy()
    if own in ("daily", "weekly"):
        return rate.reindex(dates, method="ffill", tolerance=pd.Timedelta(days=10)).to_numpy()
    by_period = rate.groupby(calendars.period_ends(known, own)).mean()
    return by_period.reindex(calendars.period_ends(dates, own)).to_numpy()
