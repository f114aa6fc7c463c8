"""`--exog`: regressors from a file or a column, lagged, through a fit and its later commands."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regimezoo as rz
from regimezoo.cli.inputs import Source
from regimezoo.cli.regressors import Regressors
from tests.kit.commands import command

DAYS = pd.bdate_range("2020-01-01", periods=300, name="Date")
NOISE = np.random.default_rng(0).standard_normal((2, 300))
VIX = pd.Series(20 + 3 * NOISE[0], DAYS, name="VIX")
RETURNS = pd.Series(NOISE[1] + 0.2 * (VIX.shift() - 20).fillna(0), DAYS, name="Index")
DAILY = ["--kind", "returns", "--frequency", "daily", "--json"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    VIX.to_csv("vix.csv")
    RETURNS.to_csv("returns.csv")
    RETURNS[:-2].to_csv("earlier.csv")
    pd.concat([RETURNS, VIX], axis=1).to_csv("both.csv")


def read(file, *exog, lag=1, frequency="daily"):
    source = Source([file], "returns", frequency=frequency)
    return (regressors := Regressors(list(exog), lag)), *regressors.read(source)


@pytest.mark.parametrize(("file", "name"), [("returns.csv", "vix.csv"), ("both.csv", "VIX")])
@pytest.mark.parametrize("lag", [0, 1])
def test_each_return_gets_the_regressors_of_so_many_periods_before(file, name, lag, tmp_path):
    _, returns, exog = read(tmp_path / file, name, lag=lag)
    assert list(returns) == ["Index"]
    assert_allclose(returns["Index"], RETURNS[lag:])
    assert_allclose(exog["VIX"], VIX.shift(lag)[lag:])


def test_weekly_returns_get_the_value_on_the_last_day_of_the_week_before(tmp_path):
    _, returns, exog = read(tmp_path / "returns.csv", "vix.csv", frequency="weekly")
    assert_allclose(exog["VIX"][1:], VIX[returns.index[:-1]])


def test_a_saved_fit_is_updated_and_forecast_with_them(capsys):
    model = ["--model", "garch", "--regimes", "1", "--set", "errors=normal", "--method", "em"]
    exog = ["--exog", "vix.csv"]
    assert not command(capsys, "fit", "earlier.csv", *DAILY, *model, *exog, "--save", "f.nc")[0]
    assert not command(capsys, "update", "f.nc", "returns.csv", *DAILY, *exog)[0]
    fit = rz.load("f.nc")
    assert fit.estimates["exog_coefficients"].item() == pytest.approx(0.2, abs=0.06)
    _, answer, notes = command(capsys, "forecast", "f.nc", *exog, "--horizon", "2", "--json")
    expected = fit.forecast(2, exog=[VIX.iloc[-1]] * 2).value_at_risk()
    assert json.loads(answer)["value_at_risk"] == pytest.approx(expected)
    assert "at their last values for 1 day" in notes
    assert "give them with --exog" in command(capsys, "forecast", "f.nc")[2]
    assert "--exog-lag" in command(capsys, "forecast", "f.nc", *exog, "--exog-lag", "0")[2]


def test_regressors_that_end_early_are_refused(tmp_path):
    VIX[:200].to_csv("vix.csv")
    with pytest.raises(rz.InputError, match="the regressors end on 2020-10-06"):
        read(tmp_path / "returns.csv", "vix.csv")


def test_a_monthly_average_dated_on_its_first_day_counts_from_the_next_month(tmp_path):
    (monthly := VIX.resample("MS").mean()).to_csv("monthly.csv")
    _, _, exog = read(tmp_path / "returns.csv", "monthly.csv")
    assert_allclose(exog.loc["2020-04-01":"2020-04-30", "VIX"], monthly["2020-03-01"])
