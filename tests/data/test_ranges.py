"""`read_ranges`, against each period's extremes found by a plain loop."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regimezoo as rz
from tests.kit.bars import BARS, DATES, make_bars, text

pytestmark = pytest.mark.filterwarnings("error::regimezoo.DataWarning")

NAMES = {"o": "Open", "h": "High", "l": "Low", "c": "Close"}
FIRST, SECOND = (make_bars(seed)[list(NAMES)].rename(columns=NAMES) for seed in (0, 1))


def between(bars, dates):
    """The range of the bars after each date, up to the next."""
    periods = [bars[(bars.index > a) & (bars.index <= b)] for a, b in pairwise(dates)]
    return [100 * np.log(period["High"].max() / period["Low"].min()) for period in periods]


def read_both(source, **options):
    ranges = rz.read_ranges(source, **options)
    returns = rz.read_returns(source, quiet=True, **options)
    assert ranges.index.equals(returns.index)
    assert ranges.columns.equals(returns.columns)
    return ranges


@pytest.mark.parametrize("fields", ["ohlc", "cohlvr", "oclhv", "hlc", "ohlcav"])
@pytest.mark.parametrize("step", [1, -1])
def test_bars_without_a_header(read, fields, step):
    ranges = read(text(fields, "", BARS[::step]), reader=rz.read_ranges)
    assert_allclose(ranges.iloc[:, 0], between(FIRST, DATES))


PANEL = pd.concat({"AB": FIRST, "CD": SECOND}, axis=1)
LAYOUTS = {
    "files": {"AB": FIRST, "CD": SECOND},
    "ticker over field": PANEL,
    "field over ticker": PANEL.swaplevel(axis=1).sort_index(axis=1),
    "joined names": PANEL.set_axis([".".join(pair) for pair in PANEL], axis=1),
    "long": pd.concat([FIRST.assign(Symbol="AB"), SECOND.assign(Symbol="CD")]).sort_index(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_asset_gets_its_own(layout):
    ranges = read_both(LAYOUTS[layout])
    assert_allclose(ranges["AB"], between(FIRST, DATES))
    assert_allclose(ranges["CD"], between(SECOND, DATES))
    if layout != "files":
        chosen = read_both(LAYOUTS[layout], columns="CD", start="2021-04")
        assert_allclose(chosen["CD"], ranges["CD"]["2021-04":])


@pytest.mark.parametrize(
    ("frequency", "dates"),
    [
        ("weekly", pd.date_range("2021-03-03", "2021-05-19", freq="W-WED")),
        ("monthly", pd.to_datetime(["2021-03-31", "2021-04-30"])),
    ],
)
def test_a_longer_period_runs_between_its_extremes(frequency, dates):
    assert_allclose(read_both(FIRST, frequency=frequency)["Close"], between(FIRST, dates))


def test_hours_make_days():
    hours = pd.date_range("2021-03-01 01:00", periods=60, freq="4h")
    bars = FIRST.set_axis(hours)
    assert_allclose(read_both(bars)["Close"], between(bars, hours))
    days = read_both(bars, frequency="daily")["Close"]
    ends = days.index.union([days.index[0] - pd.Timedelta("1D")]).normalize() + pd.Timedelta("23h")
    assert_allclose(days, between(bars, ends))


def test_a_return_over_another_markets_holiday_has_both_days_range():
    open_days = DATES.delete(20)
    ranges = read_both({"AB": FIRST, "CD": SECOND.loc[open_days]})
    assert_allclose(ranges["AB"], between(FIRST, open_days))


def test_a_split_is_no_range():
    quoted = FIRST.mul(np.where(np.arange(60) < 30, 4, 1), axis=0)
    ranges = read_both(quoted.assign(**{"Adj Close": FIRST["Close"]}), frequency="weekly")
    assert_allclose(ranges, rz.read_ranges(FIRST, frequency="weekly"))


@pytest.mark.parametrize(
    ("high", "low", "note"),
    [
        (100.0, 100.0, "equal to its low"),
        (99.0, 101.0, "below its low"),
        (np.nan, 99.0, "missing high or low"),
        (101.0, 0.0, "missing high or low"),
    ],
)
def test_a_faulty_bar_is_missing_and_noted(high, low, note):
    bars = FIRST.copy()
    bars.loc["2021-03-15", ["High", "Low"]] = high, low
    for frequency, date in (None, "2021-03-15"), ("weekly", "2021-03-17"):
        ranges = read_both(bars, frequency=frequency)
        assert ranges.index[ranges["Close"].isna()].tolist() == [pd.Timestamp(date)]
        assert f"{note} in 1 bar, first at 2021-03-15" in ranges.attrs["notes"][-1]


def test_a_mistyped_low_is_warned_of():
    bars = FIRST.copy()
    bars.loc["2021-03-15", "Low"] /= 10
    with pytest.warns(rz.DataWarning, match="2021-03-15.*check that bar"):
        rz.read_ranges(bars)


def test_closes_alone_have_none():
    with pytest.raises(rz.InputError, match="need price bars"):
        rz.read_ranges(FIRST["Close"])
    with pytest.warns(rz.DataWarning, match="no highs and lows for 'CD'"):
        ranges = read_both({"AB": FIRST, "CD": SECOND["Close"]})
    assert ranges.notna().sum().tolist() == [59, 0]
