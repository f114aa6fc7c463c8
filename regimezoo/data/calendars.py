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
_FEW_DATES, _LONGEST_CLOSURE = 3, 14  # the second in days
_TUESDAY, _WEDNESDAY, _THURSDAY = 1, 2, 3
_LEAST_DATE_CODE = 1500  # No date is written as a smaller number, and no return is as large.


def frequency_of(index: pd.Index) -> str | None:
    """Name the typical spacing of some dates.

    Args:
        index: the dates.

    Returns:
        "daily", "weekly", "monthly", "quarterly" or "annual". None where there are fewer than two
        dates, or they have another spacing, such as hours.
    """
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) or index.nunique() < 2:
        return None
    typical = np.median(days_between(index.dropna().unique()))
    return next((name for name in PERIODS_PER_YEAR if is_step(typical, name)), None)


def periods_per_year(index: pd.Index) -> float | None:
    """Count the periods in a year, from the spacing of some dates.

    Args:
        index: the dates.

    Returns:
        52, 12, 4 or 1; 252 for five days a week and 365 for seven; None if undated. Bars within a
        day are counted likewise: 8,760 for every hour, and 1,764 for seven a weekday.
    """
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) or index.nunique() < 2:
        return None
    dates, frequency = index.dropna().unique().tz_localize(None), frequency_of(index)
    gaps = days_between(dates)
    typical = float(np.median(gaps))
    if len(gaps) >= 10 and 1.5 < typical <= _SPACING_IN_DAYS["weekly"][1] and round(typical) != 7:
        # Every few trading days: weekends make the gaps uneven, and a long closure is left out.
        return float(round(365.25 / gaps[gaps <= 2 * typical + 4].mean()))
    if frequency not in (None, "daily"):
        return PERIODS_PER_YEAR[frequency]
    if typical > _SPACING_IN_DAYS["daily"][1]:
        return float(round(365.25 / typical) or 365.25 / typical)
    days = dates.values.astype("datetime64[D]").astype(int)
    weeks, per_week = np.unique(days // 7, return_counts=True)
    if len(weeks) >= 6:  # the first and last may be incomplete
        open_days = np.quantile(np.unique(np.unique(days) // 7, return_counts=True)[1][1:-1], 0.5)
        bars = np.quantile(per_week[1:-1], 0.5, method="higher")
        return float(round(bars * (365 / 7 if open_days > 6 else 252 / 5)))
    per_day = np.unique(days, return_counts=True)[1]
    if frequency is None and len(per_day) < 3:
        return None
    bars = np.quantile(per_day, 0.75, method="higher")
    return float(bars * (365 if _trades_weekends(dates) else 252))


def may_be_daily(index: pd.Index) -> bool:
    """Whether these are so few dates that a holiday could explain their spacing."""
    return (
        isinstance(index, pd.DatetimeIndex)
        and len(index) <= _FEW_DATES
        and bool((days_between(index) <= _LONGEST_CLOSURE).all())
    )


def is_step(days: np.ndarray, frequency: str) -> np.ndarray:
    """Which gaps between dates are one step of this frequency."""
    shortest, longest = _SPACING_IN_DAYS[frequency]
    return (days >= shortest) & (days <= longest)


def days_between(dates: pd.Index) -> np.ndarray:
    """Days from each date to the next, in either direction."""
    return np.abs(np.diff(dates.tz_localize(None).to_numpy()) / np.timedelta64(1, "D"))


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


def _trades_weekends(dates: pd.DatetimeIndex) -> bool:
    return {5, 6} <= set(dates.day_of_week)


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
    elif _trades_weekends(dates):
        step = pd.DateOffset(days=side)
    else:
        step = pd.offsets.BDay(2 * side)  # Allows for one holiday, such as New Year's Day.
    code = PERIOD_CODES[frequency]
    return (edge + step).to_period(code) != edge.to_period(code)


def possible_date_columns(frame: pd.DataFrame) -> list[int]:
    """Positions of the columns that could give dates, by a glance at the first and last row."""
    numeric = np.array([dtype.kind in "iufb" for dtype in frame.dtypes])
    ends = frame.iloc[[0, -1], numeric].to_numpy(dtype=float, na_value=np.nan)
    suspect = ~numeric
    suspect[numeric] = (np.abs(ends) >= _LEAST_DATE_CODE).any(axis=0)
    return np.flatnonzero(suspect).tolist()
