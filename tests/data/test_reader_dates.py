"""Periods in every usual spelling, and numbers that only look like dates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regimezoo as rz

pytestmark = pytest.mark.filterwarnings("error::regimezoo.DataWarning")

LEVELS = (80 * np.exp(np.random.default_rng(1).normal(0.005, 0.02, 48).cumsum())).round(2)
RETURNS = 100 * np.diff(np.log(LEVELS))
QUARTERS = pd.date_range("1990-03-31", periods=48, freq="QE")
MONTHS = pd.date_range("1990-01-31", periods=48, freq="ME")
YEARS = pd.date_range("1975-12-31", periods=48, freq="YE")
DAYS = pd.bdate_range("2021-03-01", periods=48)


def table(header, labels, newest_first=False):
    rows = [f"{label},{level}" for label, level in zip(labels, LEVELS, strict=True)]
    return "\n".join([f"{header},GDP"] * bool(header) + (rows[::-1] if newest_first else rows))


def spelled(form, dates):
    return [
        form.format(
            d=d,
            y=d.year,
            q=d.quarter,
            m=d.month,
            roman=("I", "II", "III", "IV")[d.quarter - 1],
            nth=("1st", "2nd", "3rd", "4th")[d.quarter - 1],
            first=d.to_period("Q").start_time,
            gone=d.year + (d.quarter - 1) / 4,
            middle=d.year + (d.quarter - 0.5) / 4,
            months=d.year + (d.month - 1) / 12,
            next=d.year + 1,
            last=d.year - 1,
            once=d.year if d.quarter == 1 else "",
            reiwa=d.year - 2018,
            taiwan=d.year - 1911,
        )
        for d in dates
    ]


def assert_read(returns, dates):
    assert returns.index.tolist() == dates[1:].tolist()
    assert_allclose(returns, RETURNS[:, None])


@pytest.mark.parametrize("header", ["Quarter", "obs", ""])
@pytest.mark.parametrize(
    "form",
    [
        *("{y}Q{q}", "{y}-Q{q}", "{y} Q{q}", "{y}q{q}", "{y}:Q{q}", "{y}/Q{q}", "{y}.Q{q}"),
        *("Q{q} {y}", "Q{q}-{d:%y}", "Q{q}/{y}", "Q{q} '{d:%y}", "{q}Q{d:%y}", "{q}Q{y}"),
        *("{d:%y}Q{q}", "{y}_Q{q}", "{y}Q0{q}", "FY{y} Q{q}", "Q{q} FY{d:%y}", "{y} Qtr {q}"),
        *("{y}:{q}", "{y}:0{q}", "{y}-{q}", "{y}/{q}", "{q}/{y}", "{y}.{q}", "{y}.0{q}", "{y} {q}"),
        *("{y}{q}", "{y}0{q}", "{gone}", "{gone:.2f}", "{middle}", "{y}:{roman}", "{roman} {y}"),
        *("{nth} quarter {y}", "{q}. Quartal {y}", "{y}-T{q}", "{q}T{y}", "{y}K{q}", "{y} {q}/4"),
        *("{y}年第{q}季度", "{y}年Q{q}", "{y}년 {q}분기", "{roman} квартал {y}", "{y}Q{q} (p)"),
        *("{first:%b}-{d:%b} {y}", "{y}年{first.month}-{m}月期", "Q{q}{y}"),
    ],
)
def test_quarters(read, header, form):
    assert_read(read(table(header, spelled(form, QUARTERS))), QUARTERS)


@pytest.mark.parametrize("header", ["Year", "t", ""])
@pytest.mark.parametrize(
    "form",
    [
        *("{y}", "{y}.0", "FY{y}", "FY {y}", "FY{d:%y}", "CY{y}", "{y}A", "{y}年", "{y}年度"),
        *(
            "{y}년",
            "{y} [YR{y}]",
            "{last}/{d:%y}",
            "{last}-{d:%y}",
            "{last}-{y}",
            "FY{last}/{d:%y}",
        ),
    ],
)
def test_years(read, header, form):
    assert_read(read(table(header, spelled(form, YEARS))), YEARS)


def test_a_provisional_last_year(read):
    assert_read(read(table("Year", [*YEARS.year[:-2], "2021 (r)", "2022p"])), YEARS)


@pytest.mark.parametrize(
    "form",
    [
        "{y}:{m}",
        "{y}:{m:02}",
        "{y}M{m:02}",
        "{y}m{m}",
        "{y}.{m:02}",
        "{months:.3f}",
        "{months:.2f}",
    ],
)
def test_months_are_not_taken_for_quarters(read, form):
    assert_read(read(table("obs", spelled(form, MONTHS))), MONTHS)


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("header", "form", "dates"),
    [
        ("Year,Quarter", "{y},{q}", QUARTERS),
        ("year,qtr", "{y},Q{q}", QUARTERS),
        ("Quarter,Year", "Q{q},{y}", QUARTERS),
        ("Jahr,Quartal", "{y},{roman}", QUARTERS),
        ("Year,Period", "{y},Q0{q}", QUARTERS),
        ("Year,Quarter", "FY{y},{q}", QUARTERS),
        ("a,b", "{y},{q}", QUARTERS),
        ("", "{y},{q}", QUARTERS),
        ("", "{y},Q{q}", QUARTERS),
        ("Year,Period", "{y},M{m:02}", MONTHS),
        ("Year,Month", "{y},{d:%B}", MONTHS),
        ("year,quarter,month", "{y},{q},{m}", MONTHS),
        ("年,月,日", "{y},{m},{d.day}", DAYS),
        ("", "{y},{m},{d.day}", DAYS),
    ],
)
def test_dates_in_several_columns(read, header, form, dates, newest_first):
    assert_read(read(table(header, spelled(form, dates), newest_first)), dates)


@pytest.mark.parametrize("form", ["{once},{q}", "{once},Q{q}"])
def test_a_year_written_once(read, form):
    assert_read(read(table("Year,Quarter", spelled(form, QUARTERS))), QUARTERS)


@pytest.mark.parametrize(
    "form",
    [
        *("{y}年{m}月{d.day}日", "{d:%Y/%m/%d}(月)", "{y}. {m}. {d.day}.", "{d:%Y- %m- %d}"),
        *("R{reiwa}.{m}.{d.day}", "令和{reiwa}年{m}月{d.day}日", "{taiwan}/{d:%m/%d}"),
    ],
)
def test_east_asian_days(read, form):
    assert_read(read(table("날짜", spelled(form, DAYS))), DAYS)


@pytest.mark.parametrize("start", ["1960-01-04", "1969-12-01", "2021-03-01"])
@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
@pytest.mark.parametrize("header", ["time", "t"])
def test_unix_times(read, start, unit, header):
    days = pd.bdate_range(start, periods=48)
    stamps = (days + pd.Timedelta(hours=14)).as_unit(unit).astype("int64")
    if (start, header) == ("1969-12-01", "t"):
        header = "date"
    assert_read(read(table(header, stamps)), days)


@pytest.mark.parametrize(
    "form",
    ["{y}", "{y},{m}", "{d:%Y%m}", "{months:.3f}", "{d.quarter}", "{d.day_of_year}"],
)
def test_columns_that_restate_the_dates_are_not_assets(read, form):
    header = "Date,a" + ",b" * form.count(",")
    assert_read(read(table(header, spelled("{d:%Y-%m-%d}," + form, MONTHS))), MONTHS)


@pytest.mark.parametrize("level", [1990, 19_902, 44_000, 199_006])
def test_whole_prices_at_the_level_of_date_codes_stay_assets(read, level):
    prices = level + np.random.default_rng(2).integers(-2, 4, 48).cumsum()
    assert read(table("Gold", prices)).columns.tolist() == ["Gold", "GDP"]
    dated = read(table("Date,Gold", [f"{d},{p}" for d, p in zip(DAYS, prices, strict=True)]))
    assert dated.columns.tolist() == ["Gold", "GDP"]


@pytest.mark.parametrize(
    ("periods", "dates"),
    [("Q1,Q2,Q3,Q4", QUARTERS), (",".join(MONTHS[:12].strftime("%b")), MONTHS)],
)
def test_a_grid_of_years_by_periods(read, periods, dates):
    names = periods.split(",")
    grid = pd.DataFrame(LEVELS.reshape(-1, len(names)), dates.year.unique(), names)
    assert_read(read(grid.to_csv(index_label="Year")), dates)


def test_quartile_portfolios_stay_apart(read):
    returns = pd.DataFrame(RETURNS[:44].reshape(-1, 4), YEARS.year[:11], ["Q1", "Q2", "Q3", "Q4"])
    with pytest.warns(rz.DataWarning, match="four assets"):
        assert_allclose(read(returns.to_csv(index_label="Year")), returns)


@pytest.mark.parametrize("level", [1800, 30_000])
def test_a_level_that_grows_steadily_is_not_a_calendar(read, level):
    bills = (level * 1.00005 ** np.arange(48)).round(3)
    assert read(table("Bills", bills)).columns.tolist() == ["Bills", "GDP"]


def test_dates_alone_are_not_prices(read):
    with pytest.raises(rz.InputError, match="no column holds numbers"):
        read("\n".join(["yyyyq", *spelled("{y}{q}", QUARTERS)]))


def test_an_impossible_quarter_names_its_line(read):
    labels = spelled("{y}Q{q}", QUARTERS)
    labels[9] = "1992Q5"
    with pytest.raises(rz.InputError, match="line 11"):
        read(table("Quarter", labels))


@pytest.mark.parametrize(
    ("frequency", "closes"),
    [
        ("weekly", pd.date_range("2022-01-05", "2022-07-27", freq="W-WED")),
        ("monthly", pd.date_range("2021-12-31", "2022-06-30", freq="ME")),
    ],
)
def test_seven_day_prices_keep_their_weekends(frequency, closes):
    days = pd.date_range("2021-12-31", "2022-07-27")
    prices = pd.Series(np.exp(np.random.default_rng(3).normal(0, 0.02, len(days)).cumsum()), days)
    returns = rz.read_returns(prices, frequency=frequency, quiet=True)
    assert returns.index.tolist() == closes[1:].tolist()
    assert_allclose(returns.iloc[:, 0], 100 * np.diff(np.log(prices[closes])))
