"""Polars, Arrow and pandas frames whose dates are a column."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import regimezoo as rz
from regimezoo.data.frames import as_frame, as_pandas

DATES = pd.date_range("1990-01-31", periods=60, freq="ME", name="date")
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0.5, 4, (60, 2)), DATES, ["A", "B"])


def polars(frame):
    return pytest.importorskip("polars").from_pandas(frame)


LIBRARIES = {
    "pandas": lambda frame: frame,
    "pandas on arrow": lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": polars,
    "lazy": lambda frame: polars(frame).lazy(),
    "table": pa.table,
    "batch": pa.RecordBatch.from_pandas,
}
DATE_COLUMNS = {
    "timestamps": {"when": DATES},
    "days": {"when": DATES.date},
    "text": {"when": DATES.strftime("%d/%m/%Y")},
    "months": {"when": 100 * DATES.year + DATES.month},
    "codes": {"when": DATES.strftime("%Y%m%d").astype(float)},
    "parts": {"year": DATES.year, "month": DATES.month},
    "twice": {"when": DATES, "ym": 100 * DATES.year + DATES.month},
}


@pytest.mark.parametrize("dates", DATE_COLUMNS)
@pytest.mark.parametrize("library", LIBRARIES)
def test_dates_become_the_index(library, dates):
    columns = {"A": RETURNS["A"].to_numpy(), **DATE_COLUMNS[dates], "B": RETURNS["B"].to_numpy()}
    table = LIBRARIES[library](pd.DataFrame(columns))
    for frame in (as_frame(table, "returns", "asset"), rz.read_returns(table, quiet=True)):
        assert frame.index.tolist() == DATES.tolist()
        assert frame.columns.tolist() == ["A", "B"]
        assert_allclose(frame, RETURNS)


def test_a_polars_series_keeps_its_name_and_gaps():
    series = pytest.importorskip("polars").Series("A", [1.5, None, -2.0, 0.5])
    for frame in (as_pandas(series).to_frame(), rz.read_returns(series, quiet=True)):
        assert_allclose(frame["A"], [1.5, np.nan, -2.0, 0.5])


def test_polars_frames_are_joined_and_give_a_riskless_rate():
    first, second = (polars(RETURNS[[name]].reset_index()) for name in "AB")
    rate = polars(pd.DataFrame({"date": DATES, "RF": 0.25}))
    excess = rz.read_returns([first, second.lazy()], riskless=rate, quiet=True)
    assert_allclose(excess, RETURNS - 0.25)


@pytest.mark.parametrize("value", [np.ones((3, 2)), [1.0, 2.0], 0.5, None, RETURNS, RETURNS["A"]])
def test_what_needs_no_change_is_returned_as_it_is(value):
    assert as_pandas(value) is value


def test_notes_time_zones_and_the_callers_frame_survive():
    frame = RETURNS.tz_localize("Asia/Tokyo").reset_index()
    frame.attrs = {"units": "percent"}
    dated = as_pandas(frame)
    assert (dated.attrs, str(dated.index.tz)) == ({"units": "percent"}, "Asia/Tokyo")
    assert frame.columns.tolist() == ["date", "A", "B"]


@pytest.mark.parametrize("counter", [DATES.year, DATES.month, np.arange(60)])
def test_a_counter_may_be_a_regressor_but_not_an_asset(counter):
    frame = RETURNS.assign(count=counter)
    assert as_frame(frame, "exog", "x").shape == (60, 3)
    with pytest.raises(rz.InputError, match="'count' counts dates or rows"):
        as_frame(frame, "returns", "asset")


def test_a_regressor_named_as_a_date_stays():
    exog = pd.DataFrame({"day": [1, 0, 0, 1], "output": [5000, 5100, 5350, 5310]})
    assert as_pandas(exog) is exog


def test_two_columns_of_dates_are_refused():
    with pytest.raises(rz.InputError, match="'date' and 'paid' both hold dates"):
        as_pandas(RETURNS.assign(paid=DATES + pd.Timedelta(days=3)).reset_index())


def test_polars_is_not_imported():
    code = (
        "import sys, pyarrow; from regimezoo.data.frames import as_pandas;"
        "as_pandas(pyarrow.table({'a': [1.0]})); sys.exit('polars' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_clean_frame_never_meets_the_reader():
    script = (
        "import sys, numpy, pandas; from regimezoo.data import extending, sample\n"
        "dates = pandas.bdate_range('2020', periods=50)\n"
        "frame = pandas.DataFrame(numpy.random.default_rng(0).normal(size=(50, 3)), dates)\n"
        "extending.extended(sample.as_sample(frame[:-1]), frame, None)\n"
        "print([name for name in sys.modules if 'data.reading' in name])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
