"""Units, log or simple, and the calendar travel with the returns."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regimezoo as rz
from regimezoo.data.sample import as_sample, in_form
from regimezoo.data.units import Form
from regimezoo.models import FactorSwitching, MultivariateSwitching, SwitchingVAR
from regimezoo.portfolio import mean_variance, plug_in

pytestmark = pytest.mark.filterwarnings("error::regimezoo.DataWarning")
HOURS, DAYS = (pd.date_range("2021-01-01", periods=2000, freq=step) for step in "hD")
TRADING = DAYS[DAYS.day_of_week < 5].delete(slice(0, None, 29))


def noise(dates, volatility, columns=1):
    return pd.DataFrame(
        np.random.default_rng(0).normal(0, volatility, (len(dates), columns)), dates
    )


@pytest.mark.parametrize(
    ("dates", "periods"),
    [
        (DAYS, 365),
        (DAYS[:10], 365),
        (DAYS.to_period("D"), 365),
        (DAYS[DAYS.day_of_week < 5].delete(slice(0, None, 25)), 252),
        (DAYS[~DAYS.day_of_week.isin([4, 5])], 252),
        (DAYS[DAYS.day_of_week < 6], 302),
        (HOURS, 8760),
        (HOURS[:100].tz_localize("Asia/Tokyo"), 24 * 365),
        (HOURS[(HOURS.day_of_week < 5) & (HOURS.hour > 16)], 7 * 252),
        (HOURS[((HOURS + pd.Timedelta(hours=2)).day_of_week < 5)], 24 * 252),
        *((TRADING[::step], pytest.approx(252 / step, abs=1)) for step in (2, 3, 4, 6, 7)),
        (DAYS[::7], 52),
        (DAYS[::14], 26),
        (pd.date_range("1990", periods=30, freq="6ME"), 2),
        (pd.RangeIndex(50), None),
    ],
)
def test_periods_per_year_follow_the_dates(dates, periods):
    assert rz.data.periods_per_year(dates) == periods


def test_hourly_percent_returns_give_the_weight_of_their_decimals():
    percent = noise(HOURS, 0.2) + 0.01
    weights = [mean_variance(plug_in(table), 5, None).item() for table in (percent, percent / 100)]
    assert_allclose(weights, 100 * percent[0].mean() / percent[0].var(ddof=0) / 5)


@pytest.mark.parametrize(
    "returns",
    [noise(DAYS, 0.06), noise(DAYS, 0.1), noise(range(500), 0.2), noise(DAYS, 0.01) + 0.01],
    ids=["a coin or a bond", "a bond or a coin", "undated", "a bill"],
)
def test_doubtful_units_are_named_unless_stated(returns):
    with pytest.warns(rz.DataWarning, match="units are in doubt"):
        plug_in(returns)
    assert plug_in(returns, units="percent").units == "percent"


@pytest.mark.parametrize(
    ("change", "units", "log"),
    [
        (lambda r: r, "percent", True),
        (lambda r: r["WTI"]["2008"] / 100, "decimal", True),
        (lambda r: r - 0.01, "percent", True),
        (lambda r: 100 * (np.exp(r / 100) - 1), "percent", False),
        (lambda r: np.expm1(r / 100)["2005":"2006"].add_prefix("x"), "decimal", False),
        (lambda r: np.log1p(rz.datasets.factors() / 100), "decimal", True),
        (lambda r: np.expm1(r / 100) - 0.0001, "decimal", False),
        (lambda r: np.expm1(r / 100).round(6), "decimal", False),
        (lambda r: np.expm1(r / 100).astype("float32"), "decimal", False),
        (lambda r: r.round(2), "percent", True),
        (lambda r: rz.datasets.riskless()["2010":"2014"], "percent", False),
    ],
)
def test_what_was_noted_follows_the_users_arithmetic(change, units, log):
    sample = as_sample(change(rz.datasets.markets()))
    assert (sample.units, sample.log) == (units, log)


@pytest.mark.parametrize(
    "change",
    [lambda r: r.mean(axis=1), lambda r: (1 + r).resample("ME").prod() - 1],
    ids=["averaged", "compounded"],
)
def test_a_note_of_log_returns_that_cannot_be_traced_is_named(change):
    logs = rz.datasets.markets()
    changed = change(np.expm1(logs / 100))
    run = partial(rz.backtest, SwitchingVAR(1), start=-1, strategies=["equal"], baseline=False)
    for use in plug_in, run, rz.read_returns, lambda r: in_form(r, Form("percent"), "market"):
        with pytest.warns(rz.DataWarning, match="still taken as log returns"):
            use(changed)
    assert plug_in(changed, log=False).log is False


def test_a_piece_of_a_large_table_keeps_its_note_in_silence():
    table = as_sample(noise(DAYS, 1.0, 100), log=True).marked
    for column, step in product(range(0, 100, 7), (1, 2, 7, 49)):
        assert as_sample(table[column][::step].rename("piece")).log is True


def test_columns_in_different_units_are_named():
    factors, rate = rz.datasets.factors(), rz.datasets.riskless()
    mixed = pd.concat([factors["MKT"], factors["HML"] / 100], axis=1)
    with pytest.warns(rz.DataWarning, match="'MKT' is 153 times as volatile as 'HML'"):
        as_sample(mixed)
    as_sample(mixed, "percent")
    for dates in slice(None), slice("2010", "2014"):
        as_sample(pd.concat([factors, rate], axis=1).loc[dates].to_numpy())


def test_units_that_prices_ignore_are_named():
    with pytest.warns(rz.DataWarning, match="units 'decimal' is ignored"):
        rz.read_returns(np.exp(noise(DAYS[:200], 0.01).cumsum()), "prices", units="decimal")


def test_a_description_takes_a_series_of_rates_in_its_own_units():
    factors, rate = rz.datasets.factors()[-120:], rz.datasets.riskless()
    table = rz.analysis.describe_returns(factors / 100, riskless=rate)
    assert_allclose(table["sharpe_ratio"], (factors - rate.values[-120:]).mean() / factors.std())


def test_an_old_polars_frame_keeps_its_dates(monkeypatch):
    polars = pytest.importorskip("polars")
    table = polars.DataFrame({"date": DAYS[:50].to_numpy(), "x": noise(DAYS[:50], 1.0)[0].values})
    monkeypatch.delattr(polars.DataFrame, "__arrow_c_stream__", raising=False)
    assert as_sample(table).assets.tolist() == ["x"]


def test_what_is_stated_reaches_forecasts_updates_and_saved_files(tmp_path):
    returns = noise(DAYS[:100], 1.0)
    values = {"mean": [[0.1]], "volatility": [[1.0]], "log": True, "periods_per_year": 360}
    rz.from_parameters(SwitchingVAR(1), returns[:-5], **values).save(tmp_path / "fit.nc")
    fit = rz.load(tmp_path / "fit.nc").update(returns)
    stated = plug_in(returns, log=True, periods_per_year=360)
    for result in fit, fit.forecast(), stated, plug_in(fit.returns):
        assert (result.units, result.log, result.periods_per_year) == ("percent", True, 360)
    assert "percent log returns" in repr(fit)
    with pytest.raises(rz.InputError, match="periods_per_year"):
        plug_in(returns, periods_per_year=0)


def test_the_reader_heeds_what_a_frame_notes():
    daily, factors, rate = rz.datasets.sp500("daily"), rz.datasets.factors(), rz.datasets.riskless()
    monthly = rz.read_returns(daily, frequency="monthly")
    assert_allclose(monthly["2008":"2008"].sum(), daily["2008":"2008"].sum())
    assert as_sample(np.expm1(monthly / 100)).log is False
    assert_allclose(
        rz.read_returns(factors / 100, riskless=rate), (factors - rate.values) / 100, atol=1e-15
    )


def test_a_month_of_seven_day_prices_ends_on_its_last_day():
    prices = np.exp(noise(DAYS[:211], 0.01).cumsum())  # to Friday 30 July
    assert rz.read_returns(prices, "prices", frequency="monthly").index[-1].month == 6


def test_polars_regressors_match_by_name_and_undated_ones_by_position():
    polars = pytest.importorskip("polars")
    table = noise(DAYS[:50], 1.0, 3).set_axis(["y", "a", "b"], axis=1)
    values = {"mean": [[0]], "volatility": [[1]], "exog_coefficients": [[[1], [10]]]}
    exog = polars.from_pandas(table[["a", "b"]])
    fit = rz.from_parameters(SwitchingVAR(1), table[["y"]], exog=exog, **values)
    assert fit.forecast(exog=polars.DataFrame({"b": [1.0], "a": [2.0]})).mean.item() == 12


def test_a_yearly_rate_passed_per_period_is_named():
    with pytest.warns(rz.DataWarning, match="riskless rate comes to 208% a year"):
        mean_variance(plug_in(rz.datasets.sp500()), 5, None, riskless=4)


def test_confidence_is_one_less_the_level():
    forecast = plug_in(rz.datasets.markets())
    for ask in (
        forecast.value_at_risk,
        forecast.expected_shortfall,
        forecast.summary,
        lambda **tail: rz.portfolio.minimum_shortfall(forecast, **tail),
    ):
        assert_allclose(ask(confidence=0.99), ask(level=0.01))
        with pytest.raises(rz.InputError, match="not both"):
            ask(level=0.01, confidence=0.99)
    with pytest.warns(rz.DataWarning, match="upper tail.*confidence=0.99"):
        assert forecast.value_at_risk(0.99) > 0
    with pytest.warns(rz.DataWarning, match="upper tail.*level=0.01"):
        forecast.expected_shortfall(confidence=0.01)


def test_collinear_and_constant_columns_are_named():
    returns = noise(DAYS[:200], 1.0, 4).set_axis(list("abcd"), axis=1)
    mixed = returns.assign(d=returns["a"] - 2 * returns["c"])
    combination = "'d' is a linear combination of 'a', 'c'"
    for model, table, exog, cause in [
        (SwitchingVAR(), mixed, None, combination),
        (SwitchingVAR(), returns[["b"]], mixed.drop(columns="b"), combination),
        (SwitchingVAR(), returns[["a"]], returns[["b"]].assign(one=1), "'one' is constant"),
        (SwitchingVAR(transition_exog="x"), returns, returns[[]].assign(x=2), "'x' is constant"),
        (SwitchingVAR(lags=1), returns[1:], returns[["b"]].shift().add_prefix("l"), "'b at lag 1'"),
        (FactorSwitching(["a", "c", "d"]), mixed, None, combination),
        (FactorSwitching(["a", "b", "c"]), mixed, None, "explain 'd' exactly"),
    ]:
        with pytest.raises(rz.InputError, match=cause):
            rz.fit(model, table, exog=exog)
    for use in plug_in, MultivariateSwitching().program:
        with pytest.warns(rz.DataWarning, match=combination):
            use(mixed)


def test_a_level_that_would_drown_the_variances_in_rounding_is_named(weekly, recwarn):
    program = partial(SwitchingVAR().program, units="other")
    program(weekly + 1e4)
    assert not recwarn
    with pytest.warns(rz.DataWarning, match=r"barely moves beside its level of 1e\+07"):
        program(weekly + 1e7)


def test_a_level_that_would_drown_a_regressors_effect_is_named(weekly, recwarn):
    trend = np.linspace(0, 1, len(weekly))
    SwitchingVAR().program(weekly, exog=trend + 500)
    assert not recwarn
    with pytest.warns(rz.DataWarning, match="exog column .* barely moves beside its level of 2000"):
        SwitchingVAR().program(weekly, exog=trend + 2000)
