"""The frequency of a date index, and the dates that close its weeks, months and years."""

import numpy as np
import pandas as pd

PERIODS_PER_YEAR = {
    "daily": 252.0,
    "weekly": 52.0,
    "monthly": 12.0,
    "quarterly": 4.0,
    "annual": 1.0,
}
PERIOD_CODES = {"daily": "D", "weekly": "W", "monthly": "M", "quarterly": "Q", "annual": "Y"}
_SPACING_IN_DAYS = {
    "daily": (0.9, 4.5),
    "weekly": (5.0, 10.0),
    "monthly": (25.0, 36.0),
    "quarterly": (80.0, 100.0),
    "annual": (350.0, 380.0),
}
_TUESDAY, _WEDNESDAY, _THURSDAY = 1, 2, 3


def frequency_of(index: pd.Index) -> str | None:
    """Name the typical spacing: "daily", "weekly", "monthly", "quarterly" or "annual".

    None where the index holds fewer than two dates or has another spacing, such as hours.
    """
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) or index.nunique() < 2:
        return None
    typical = np.median(days_between(index.dropna().unique()))
    return next((name for name in PERIODS_PER_YEAR if is_step(typical, name)), None)


def periods_per_year(index: pd.Index) -> float | None:
    """252, 52, 12, 4 or 1 by the typical spacing; None where `frequency_of` finds none."""
    frequency = frequency_of(index)
    return PERIODS_PER_YEAR[frequency] if frequency else None


def is_step(days: np.ndarray, frequency: str) -> np.ndarray:
    """Which gaps between dates are one step of this frequency."""
    shortest, longest = _SPACING_IN_DAYS[frequency]
    return (days >= shortest) & (days <= longest)


def days_between(dates: pd.Index) -> np.ndarray:
    """Days from each date to the next, in either direction."""
    return np.abs(np.diff(dates.values) / np.timedelta64(1, "D"))


def period_ends(dates: pd.DatetimeIndex, frequency: str) -> pd.DatetimeIndex:
    """The last calendar day of the period that holds each date."""
    ends = dates.to_period(PERIOD_CODES[frequency]).to_timestamp(how="end").normalize()
    return ends.as_unit(dates.unit).rename(dates.name)


def closing_positions(dates: pd.DatetimeIndex, frequency: str) -> np.ndarray:
    """Positions of the sorted dates that close a complete period.

    A week closes on Wednesday, else Tuesday, else Thursday (Maheu, McCurdy and Song, section 2);
    a week with none of them runs on into the next. Other periods close on their last date.
    """
    if frequency == "weekly":
        return _weekly_closes(dates)
    last = np.flatnonzero(~period_ends(dates, frequency).duplicated(keep="last"))
    return last if _at_period_edge(dates, frequency, side=1) else last[:-1]


def opens_period(dates: pd.DatetimeIndex, frequency: str) -> bool:
    """Whether the first date is the first trading date of its period."""
    if frequency == "weekly":
        return dates[0].day_of_week == _THURSDAY
    return _at_period_edge(dates, frequency, side=-1)


def _weekly_closes(dates: pd.DatetimeIndex) -> np.ndarray:
    weekday = dates.day_of_week.to_numpy()
    preference = np.select([weekday == d for d in (_WEDNESDAY, _TUESDAY, _THURSDAY)], [1, 2, 3])
    # A Wednesday outside the sample is not a holiday, so nothing stands in for it.
    days = dates.normalize()
    wednesdays = days + pd.to_timedelta(_WEDNESDAY - weekday, unit="D")
    usable = (preference > 0) & (wednesdays >= days[0]) & (wednesdays <= days[-1])
    candidates = np.flatnonzero(usable & ~days.duplicated(keep="last"))
    ranked = candidates[np.argsort(preference[candidates], kind="stable")]
    return np.sort(ranked[~wednesdays[ranked].duplicated()])


def _at_period_edge(dates: pd.DatetimeIndex, frequency: str, side: int) -> bool:
    """Whether one more step past the first (-1) or last (1) date leaves its period."""
    source = frequency_of(dates)
    if frequency == "daily":
        return True
    edge = dates[-1 if side > 0 else 0]
    step: pd.offsets.BaseOffset
    if source in ("monthly", "quarterly"):
        step = pd.DateOffset(months=side * (1 if source == "monthly" else 3))
    elif source == "weekly":
        step = pd.DateOffset(weeks=side)
    else:
        step = pd.offsets.BDay(2 * side)  # Allows for one holiday, such as New Year's Day.
    code = PERIOD_CODES[frequency]
    return (edge + step).to_period(code) != edge.to_period(code)
