"""Dates written as numbers: 199001, 19901, 1990.25, spreadsheet serials and Unix time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from regimezoo.data import calendars

_PERIOD_NAMES = {2: "half-years", 4: "quarters", 12: "months"}
_SERIAL_ORIGIN = pd.Timestamp("1899-12-30")
_UNIX_ORIGIN = pd.Timestamp("1970-01-01")
_UNIX_UNITS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}


@dataclass(frozen=True)
class Reading:
    """Dates, NaT where impossible, and how much the numbers say for being dates."""

    dates: pd.DatetimeIndex
    spelling: str
    distinctive: bool = False  # Unlike prices on their face.
    exact: bool = True  # Otherwise any level that grows steadily would read as well.


def from_codes(values: np.ndarray) -> Reading | None:
    """The one way in which these numbers could be dates, if there is any."""
    known = values[np.isfinite(values)]
    if not len(known):
        return None
    values = np.where(np.isfinite(values), values, np.nan)
    typical, whole = np.median(known), bool((known % 1 == 0).all())
    if whole and 1500_01_01 <= typical <= 2200_12_31:
        dates = calendar_dates(values // 10_000, values // 100 % 100, values % 100)
        return Reading(dates, "YYYYMMDD", distinctive=True)
    if whole and 1500_01 <= typical <= 2200_12:
        dates, period = numbered_periods(values // 100, values % 100)
        spelling = "YYYYMM, dated at the month's end" if period == "months" else period
        return Reading(dates, spelling, distinctive=True)
    if whole and 1500_1 <= typical <= 2200_4 and np.isin(known % 10, (1, 2, 3, 4)).mean() > 0.9:
        return Reading(calendar_dates(values // 10, 3 * (values % 10)), "quarters, YYYYQ")
    if 1500 <= typical <= 2200:
        return _from_years(values)
    if 3e3 <= typical <= 8e4:
        seconds = np.where((values > 0) & (values < 8e4), 86_400 * values, np.nan)
        return Reading(_after(_SERIAL_ORIGIN, seconds), "spreadsheet serial numbers", exact=whole)
    size = np.quantile(np.abs(known), 0.9)
    if known.min() < 0 < known.max():  # Times around 1970 are small, so their step tells the unit.
        size = max(size, 150 * np.median(np.diff(np.unique(known))))
    for unit, per_second in _UNIX_UNITS.items():
        if 1e7 <= size / per_second <= 6e9:
            seconds = np.where(np.abs(values / per_second) < 7e9, values / per_second, np.nan)
            return Reading(_after(_UNIX_ORIGIN, seconds), f"Unix {unit}, in UTC", exact=whole)
    return None


def counts_dates(dates: pd.DatetimeIndex) -> bool:
    """Whether row follows row by one step of a calendar, as no price does."""
    moves = np.diff(dates.dropna().values) / np.timedelta64(1, "D")
    moves = moves[moves != 0]
    if len(moves) < 3:
        return False
    step = np.median(moves)
    return bool(
        np.isclose(moves, step, rtol=0.11).mean() >= 0.7 and (moves * step > 0).mean() > 0.8
    )


def restates(values: np.ndarray, dates: pd.DatetimeIndex) -> bool:
    """Whether numbers only say again what the dates do: their year, month, code or serial."""
    if len(values) < 4 or not np.isfinite(values).all():
        return False
    if values[0] % 1 == 0:
        weekday, week = dates.day_of_week, dates.isocalendar().week
        fields = (dates.month, dates.quarter, dates.day, dates.day_of_year, week)
        weekdays = (weekday, weekday + 1, (weekday + 1) % 7, (weekday + 1) % 7 + 1)
        if any((values == np.asarray(field)).all() for field in (dates.year, *fields, *weekdays)):
            return True
    reading = from_codes(values) if np.ptp(values) > 0 else None
    if reading is None or reading.dates.hasnans:
        return False
    # A code stands for a period, which the dates may give by its first day.
    steps = calendars.days_between(reading.dates.unique().sort_values())
    apart = np.abs((reading.dates - dates) / pd.Timedelta(days=1))
    return bool(len(steps) and np.max(apart) <= min(1.1 * np.median(steps), 366) + 1)


def calendar_dates(
    year: np.ndarray, month: np.ndarray, day: np.ndarray | None = None
) -> pd.DatetimeIndex:
    """Dates from their fields, NaT where impossible; without `day`, the month's last."""
    valid = (year >= 1000) & (year <= 2261) & np.isin(month, np.arange(1, 13))
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(int).astype("M8[M]")
    dates = (months + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
    if day is not None:
        dates = months.astype("M8[D]") + (np.clip(np.nan_to_num(day), 0, 32) - 1).astype("m8[D]")
        valid &= dates.astype("M8[M]") == months
    return pd.DatetimeIndex(np.where(valid, dates, np.datetime64("NaT", "D")))


def numbered_periods(year: np.ndarray, number: np.ndarray) -> tuple[pd.DatetimeIndex, str]:
    """The ends of periods numbered within years, and their name.

    They are months, unless the count starts again after 4 or 2.
    """
    known = np.isfinite(year) & np.isfinite(number)
    numbers, years = set(number[known].tolist()), len(set(year[known].tolist()))
    in_year = 12
    if years > 1 and {1, 4} <= numbers <= {1, 2, 3, 4}:
        in_year = 4
    elif years > 2 and numbers == {1, 2}:
        in_year = 2
    return calendar_dates(year, number * (12 // in_year)), _PERIOD_NAMES[in_year]


def _from_years(values: np.ndarray) -> Reading:
    """1990, 1990.01 (a month), 1990.1 (a quarter), or 1990.25 (a share of the year gone by)."""
    year, share = values // 1, values % 1
    shares = share[np.isfinite(share)]
    if not shares.any():
        return Reading(calendar_dates(year, np.full(len(year), 12)), "years")
    if len(set(shares.round(6))) > 1 and np.isin((10 * shares).round(5), (1, 2, 3, 4)).all():
        dates, period = numbered_periods(year, (10 * share).round())
        if period != "months":
            return Reading(dates, f"{period}, YYYY.N")
    if np.isin((100 * shares).round(4), np.arange(1, 13)).mean() > 0.9:
        dates, period = numbered_periods(year, (100 * share).round(4))
        return Reading(dates, "YYYY.MM" if period == "months" else period)
    for in_year, period in _PERIOD_NAMES.items():
        for offset in (0.0, 0.5):  # A period is given by its start or by its middle.
            gone = share * in_year - offset
            halves = offset and in_year == 2  # These would be every other quarter.
            if not halves and np.nanmax(np.abs(gone - gone.round())) < 0.0051 * in_year:
                dates = calendar_dates(year, (gone.round() + 1) * (12 // in_year))
                return Reading(dates, f"{period} in fractions of a year, the first at its start")
    starts = calendar_dates(year, np.ones(len(year)), np.ones(len(year)))
    days = np.floor(share * (365 + starts.is_leap_year) + 0.25)
    return Reading(starts + pd.to_timedelta(days, unit="D"), "fractions of a year", exact=False)


def _after(origin: pd.Timestamp, seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(origin + pd.to_timedelta(np.round(seconds), unit="s"))
