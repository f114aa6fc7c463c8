import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regimezoo as rz

DAYS = pd.bdate_range("2019-01-01", "2020-12-31", name="DATE")
MONTHS = pd.date_range("2019-01-31", periods=24, freq="ME")


def returns_on(dates):
    return pd.DataFrame({"a": np.cos(np.arange(len(dates)))}, dates)


def saved(tmp_path, values, dates, name):
    pd.Series(values, dates.rename("DATE"), name=name).to_csv(tmp_path / "rate.csv", na_rep=".")
    return tmp_path / "rate.csv"


def test_a_daily_bill_in_percent_a_year_is_averaged_and_divided(tmp_path):
    quoted = np.where(DAYS.day == 4, np.nan, DAYS.month / 10)
    path = saved(tmp_path, quoted, DAYS, "DTB3")
    monthly = rz.read_riskless(path, returns_on(MONTHS))
    assert_allclose(monthly, MONTHS.month / 10 / 12)
    assert (
        "percent a year, averaged it over each month, divided it by 12"
        in monthly.attrs["notes"][-1]
    )
    assert_allclose(rz.read_riskless(path, returns_on(DAYS))["2019-06-04"], 0.6 / 252)


def test_a_monthly_rate_that_ends_early_is_carried_for_a_quarter_at_most(tmp_path):
    path = saved(tmp_path, 2.52, pd.date_range("2018-01-01", "2020-06-01", freq="MS"), "TB3MS")
    daily = rz.read_riskless(path, returns_on(DAYS))
    assert_allclose(daily[:"2020-09-30"], 0.01)
    assert daily["2020-10":].isna().all()
    with pytest.raises(rz.InputError, match="riskless has no value for 2020-10-01"):
        rz.backtest(rz.models.SwitchingVAR(1), returns_on(DAYS), "2020", riskless=daily)


def test_ken_frenchs_rate_is_a_return_a_month(tmp_path):
    table = pd.DataFrame({"Mkt-RF": np.sin(np.arange(24)), "RF": 0.4}, MONTHS.strftime("%Y%m"))
    table.to_csv(tmp_path / "factors.csv")
    assert_allclose(rz.read_riskless(tmp_path / "factors.csv", returns_on(MONTHS)), 0.4)
    daily = rz.read_riskless(tmp_path / "factors.csv", returns_on(DAYS))
    assert_allclose((1 + daily / 100) ** 21, 1.004)


@pytest.mark.parametrize(("value", "doubt"), [(0.048, "or in decimals"), (91.5, "like a price")])
def test_numbers_that_could_be_anything_are_refused_until_described(tmp_path, value, doubt):
    path = saved(tmp_path, value, DAYS, "rate")
    with pytest.raises(rz.InputError, match=doubt):
        rz.read_riskless(path, returns_on(MONTHS))
    assert_allclose(
        rz.read_riskless(path, returns_on(MONTHS), per="year", units="percent"), value / 12
    )


def test_a_yearly_rate_taken_as_per_period_or_taken_off_twice_warns(tmp_path):
    path, returns = saved(tmp_path, 1.2, MONTHS, "TB3MS"), 4 * returns_on(MONTHS)
    with pytest.warns(rz.DataWarning, match="'TB3MS' is published for a year"):
        rz.read_returns(returns, "returns", riskless=path)
    excess = rz.read_returns(returns, "returns", riskless=path, riskless_per="year")
    with pytest.warns(rz.DataWarning, match="already in excess"):
        rz.backtest(rz.models.SwitchingVAR(1), excess, -2, "equal", riskless=0.1, rivals=False)
