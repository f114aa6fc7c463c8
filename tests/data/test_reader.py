"""Files with invented numbers, in the layouts that publishers use."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import regimezoo as rz

DATES = pd.bdate_range("2021-01-04", periods=40, name="date")
PRICES = pd.Series(1500 + np.random.default_rng(0).normal(0, 9, 40).cumsum().round(2), DATES)
RETURNS = 100 * np.log(PRICES).diff().dropna()
FRENCH = (
    "Made from a database.\n\n  Value Weighted -- Monthly\n,Agric ,Food  \n"
    + "".join(f"2001{month:02},  {(-1) ** month * 1.5:.2f}, -99.99\n" for month in range(1, 7))
    + "".join(f"2001{month:02},  {(-1) ** month * 1.5:.2f}, -0.{month}\n" for month in range(7, 13))
    + "\n  Value Weighted -- Annual\n,Agric ,Food  \n"
    + "2001, 9.5, -3.5\n2002, -2.5, 4.5\n2003, 1.5, -7.5\n"
)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("|", ".")]),
    st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m%d", "%d-%b-%Y"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["", "Société index\n\n"]),
    st.booleans(),
)
def test_any_spelling_reads_alike(read, marks, dates, encoding, newline, title, newest_first):
    prices = (PRICES[::-1] if newest_first else PRICES).rename("Close")
    text = title + prices.to_csv(
        sep=marks[0], decimal=marks[1], date_format=dates, lineterminator="\n"
    )
    returns = read(text.replace("\n", newline).encode(encoding))
    assert returns.index.tolist() == RETURNS.index.tolist()
    assert_allclose(returns.iloc[:, 0], RETURNS, atol=1e-9)


def test_the_adjusted_close_is_taken_from_bars(read):
    bars = pd.DataFrame(dict.fromkeys(["Open", "High", "Low", "Close"], PRICES + 500))
    assert_allclose(
        read(bars.assign(**{"Adj Close": PRICES, "Volume": 7}).to_csv()).iloc[:, 0], RETURNS
    )


@pytest.mark.parametrize("name", ["in.xlsx", "in.parquet"])
def test_binary_tables(read, name):
    buffer, frame = io.BytesIO(), PRICES.to_frame("Close")
    (frame.to_excel if name.endswith("xlsx") else frame.to_parquet)(buffer)
    assert_allclose(read(buffer.getvalue(), name).iloc[:, 0], RETURNS)


def test_stacked_tables_in_a_zip(read):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("industries.CSV", FRENCH)
    monthly = read(buffer.getvalue(), "in.zip")
    assert monthly.columns.tolist() == ["Agric", "Food"]
    assert monthly.count().tolist() == [12, 6]
    assert read(FRENCH, table="annual", kind="returns")["Food"].tolist() == [-3.5, 4.5, -7.5]


def test_aligned_columns_whose_minus_signs_take_a_space(read):
    lines = [
        f"{date:%Y%m%d} {value / 100:9.6f} {-value / 100:9.6f}\n" for date, value in RETURNS.items()
    ]
    assert_allclose(read("".join(lines)).iloc[:, 0], RETURNS / 100, atol=1e-6)


def test_weeks_end_on_wednesday_else_tuesday_else_thursday(read):
    holidays = pd.to_datetime(["2021-01-20", "2021-02-02", "2021-02-03"])
    weekly = read(PRICES.drop(holidays).rename("Close").to_csv(), frequency="weekly")
    closes = PRICES[["2021-01-06", "2021-01-13", "2021-01-19", "2021-01-27", "2021-02-04"]]
    assert_allclose(weekly.iloc[:4, 0], 100 * np.diff(np.log(closes)))


def test_joined_prices_keep_the_move_across_a_holiday():
    joined = rz.read_returns({"a": PRICES, "b": PRICES.drop(DATES[5])}, quiet=True)
    assert_allclose(joined.sum(), RETURNS.sum())
    assert len(joined) == len(RETURNS) - 1


def test_a_riskless_rate_is_subtracted(read):
    assert_allclose(read(FRENCH, columns="Agric", riskless=0.5).iloc[:2, 0], [-2, 1])


def test_ambiguous_dates_name_the_option(read):
    with pytest.raises(rz.InputError, match="date_order"):
        read("date,close\n01/02/2020,10\n03/04/2020,11\n08/09/2020,12\n")


def test_exported_names_stay_text(tmp_path):
    rz.data.write_table(pd.DataFrame({"=1+1": [-1.5]}, ["@x"]), tmp_path / "out.csv")
    header, row = (tmp_path / "out.csv").read_text("utf-8-sig").splitlines()
    assert header.endswith("'=1+1")
    assert row == "'@x,-1.5"


def test_built_in_data_state_their_units():
    assert rz.datasets.sp500().attrs["units"] == "percent"
    assert rz.datasets.factors().columns.tolist() == ["MKT", "SMB", "HML"]


@pytest.mark.filterwarnings("ignore::regimezoo.DataWarning")
def test_the_publishers_files(data_folder, tidy):
    for file in (data_folder / "raw").iterdir():
        assert len(rz.read_returns(file, quiet=True)) > 100
    options = {"frequency": "weekly", "start": "1962-07-10", "end": "2010-01-20", "quiet": True}
    weekly = rz.read_returns(data_folder / "raw" / "yahoo_GSPC_daily.csv", **options)
    assert_allclose(weekly, tidy("us_market_weekly").loc[weekly.index], atol=1e-6)


def test_a_bad_print_that_reverses_is_pointed_out(read):
    prices = PRICES.rename("Close").copy()
    prices.iloc[20] *= 0.93
    with pytest.warns(rz.DataWarning, match="2021-02-01 and reverses"):
        read(prices.to_csv())


def test_a_blank_line_inside_a_ticker_header(read):
    bars = pd.DataFrame(
        {"Close": PRICES, "High": PRICES + 9, "Low": PRICES - 9, "Open": PRICES + 1}
    )
    header = "Price,Close,High,Low,Open\nTicker,X,X,X,X\n\nDate,,,,\n"
    assert_allclose(read(header + bars.to_csv(header=False)), RETURNS.to_frame())


def test_a_blank_among_numeric_dates_names_its_line(read):
    with pytest.raises(rz.InputError, match="line 5"):
        read(
            FRENCH.partition("\n\n  Value Weighted -- Annual")[0].replace("200101", ""),
            kind="returns",
        )
