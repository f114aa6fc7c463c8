from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import regimezoo as rz
from regimezoo.backtesting import windows
from regimezoo.backtesting.schedule import MOST_REFITS
from regimezoo.models import BullBear, MultivariateSwitching, SwitchingVAR
from tests.kit.compilations import compilations
from tests.kit.series import several_assets, simulate

RETURNS, START = simulate(several_assets(2, 3), 160)[0], 130
run = partial(rz.backtest, SwitchingVAR(), start=START, method=rz.inference.EM(starts=4))
pytestmark = pytest.mark.filterwarnings("ignore::regimezoo.ConvergenceWarning")


@pytest.fixture(scope="module")
def result():
    return run(RETURNS)


def assert_same(one, other, stop=None):
    for name in ("forecasts", "weights", "returns"):
        assert_frame_equal(getattr(one, name)[:stop], getattr(other, name)[:stop], check_exact=True)


def test_a_window_is_a_fit_to_the_earlier_returns(result):
    forecast = rz.fit(SwitchingVAR(), RETURNS[:140], rz.inference.EM(starts=4)).forecast()
    row = result.forecasts.loc[RETURNS.index[140]]
    assert row["log_score"] == pytest.approx(forecast.log_density(RETURNS.iloc[140]), abs=1e-3)
    assert row["value_at_risk"] == pytest.approx(forecast.value_at_risk(0.05), abs=1e-3)
    weights = rz.portfolio.mean_variance(forecast, 5)
    assert_allclose(result.weights["mean_variance"].loc[row.name], weights, atol=1e-3)
    assert result.returns["mean_variance"][row.name] == pytest.approx(
        weights @ RETURNS.iloc[140], abs=0.01
    )
    assert_allclose(result.weights["proportional"].sum(axis=1), result.forecasts["regime 2"])
    assert_allclose(result.weights["threshold"].sum(axis=1), result.forecasts["regime 2"] > 0.5)
    single = rz.portfolio.plug_in(RETURNS[:140]).log_density(RETURNS.iloc[140])
    assert result.baseline.forecasts["log_score"][row.name] == pytest.approx(single)


def test_the_tables_cover_strategies_and_baseline(result):
    summary, scores = result.summary(), result.scores()
    assert summary.loc["equal", "mean"] == pytest.approx(52 * RETURNS[START:].mean(axis=None))
    assert "mean_variance, single state" in summary.index
    assert scores.loc["model", "log_score"] == pytest.approx(result.forecasts["log_score"].mean())
    assert scores.loc["model", "dm_log_score"] * (scores["log_score"].diff().iloc[1]) < 0
    lower, upper = result.intervals(draws=100).loc["equal", "mean"]
    assert lower < summary.loc["equal", "mean"] < upper
    assert result.weight_statistics().loc[("equal", "asset 0"), "mean"] == 0.5
    part = result.between("1952-10", "1952-11").summary(benchmark="proportional")
    assert part.loc["equal", "mean"] == pytest.approx(
        52 * RETURNS["1952-10":"1952-11"].mean(axis=None)
    )
    assert part.loc["proportional", "performance_fee"] == pytest.approx(0, abs=1e-9)


def test_changing_or_dropping_the_future_changes_nothing_before(result):
    changed = RETURNS.copy()
    changed.iloc[145:] = changed.iloc[145:] / 1000
    with compilations() as compiled:
        altered, shorter = run(changed), run(RETURNS[:145])
    assert compiled == []
    for other in altered, shorter:
        assert_same(other, result, 15)
        assert_same(other.baseline, result.baseline, 15)
    assert_frame_equal(altered.weights[:16], result.weights[:16], check_exact=True)
    assert not np.allclose(altered.weights.iloc[16], result.weights.iloc[16])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (BullBear(2), {"draws": 100, "warmup": 50}),
        (BullBear(2), {"method": "nuts", "draws": 50, "warmup": 50, "chains": 1}),
        (MultivariateSwitching(), {"window": 100}),
        (SwitchingVAR(lags=1), {"baseline": SwitchingVAR(1, 1), "horizon": 1}),
    ],
)
def test_no_engine_looks_ahead_or_compiles_for_each_window(model, options):
    returns = RETURNS.iloc[:, :1] if isinstance(model, BullBear) else RETURNS
    shorter = rz.backtest(model, returns[:141], START, refit_every=4, **options)
    with compilations() as compiled:
        longer = rz.backtest(model, returns, START, refit_every=4, **options)
    assert compiled == []
    assert longer.failures.empty
    assert_same(shorter, longer, 11)


def test_between_refits_the_regime_is_filtered():
    seen = []

    def watch(forecast, fit, history):
        seen.append((fit.estimates, history, forecast.probabilities))
        return [1, 0]

    result = run(RETURNS, strategies={"own": watch}, refit_every=10)
    estimates, history, probabilities = seen[7]
    assert result.forecasts["refit"].sum() == 3
    assert_frame_equal(history, RETURNS[: START + 7], check_freq=False)
    expected = rz.from_parameters(SwitchingVAR(), history, **seen[0][0]).forecast().probabilities
    assert_allclose(probabilities, expected)
    assert_allclose(estimates["mean"], seen[0][0]["mean"])


def test_log_and_simple_returns_compound_to_the_same_prices():
    prices = np.exp(RETURNS[START:].cumsum() / 100)
    options = {"strategies": ["buy_and_hold", "equal"], "refit_every": 10}
    for result in run(RETURNS, log=True, **options), run(100 * np.expm1(RETURNS / 100), **options):
        assert_allclose(result.wealth["buy_and_hold"], prices.mean(axis=1))
        assert result.summary().loc["buy_and_hold", "turnover"] < 1e-12
    held = run(RETURNS, log=True, horizon=4, **options)
    assert len(held.returns) == 27
    assert held.returns["equal"].iloc[0] == pytest.approx(100 * (prices.iloc[3].mean() - 1))
    assert held.wealth["buy_and_hold"].iloc[-1] == pytest.approx(prices.iloc[27].mean())


def test_riskless_rates_costs_and_dated_weights():
    dated = pd.DataFrame({"asset 0": [0.5, 0.0]}, RETURNS.index[[0, 135]])
    result = run(RETURNS, strategies={"dated": dated}, refit_every=10, riskless=0.1, cost=0.01)
    assert result.weights["dated", "asset 0"].tolist()[4:8] == [0.5, 0.5, 0, 0]
    first = (1 + (RETURNS.iloc[START, 0] + 0.1) / 200) * (1 - 0.005)
    assert_allclose(result.returns["dated"].iloc[[0, -1]], [100 * (first - 1), 0.1])


def test_failures_are_recorded_and_reported():
    late = RETURNS.copy()
    late.iloc[:133, 1] = 0

    def fragile(forecast, history):
        return [1 / (len(history) - 150), 0]

    with pytest.warns(rz.DataWarning, match="dates had a failure"):
        result = run(late, strategies={"own": fragile, "equal": "equal"}, refit_every=10)
    assert result.failures["stage"].tolist() == ["fit"] * 4 + ["strategy own"]
    assert "constant" in result.failures["reason"].iloc[0]
    assert result.forecasts["log_score"].isna().sum() == 4
    assert result.returns.notna().all(axis=None)
    assert result.turnover["own"].iloc[20] == 0


def test_a_killed_run_resumes_to_the_same_result(result, tmp_path, monkeypatch):
    path, decide, dates = tmp_path / "run.jsonl", windows._Refit.decide, []

    def counted(held, date, holdings):
        dates.append(date)
        if len(dates) == 15:
            raise KeyboardInterrupt
        return decide(held, date, holdings)

    monkeypatch.setattr(windows._Refit, "decide", counted)
    with pytest.raises(KeyboardInterrupt):
        run(RETURNS, checkpoint=path)
    path.write_text(path.read_text() + '[1, [{"forec')
    assert_same(run(RETURNS, checkpoint=path), result)
    assert dates[15] == START + MOST_REFITS
    finished = path.read_text()
    with pytest.raises(rz.InputError, match="other data, options or strategies"):
        run(RETURNS, checkpoint=path, risk_aversion=3)
    assert path.read_text() == finished


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": "2050"}, "must leave dates"),
        ({"strategies": ["best"]}, "'best'"),
        ({"strategies": [rz.portfolio.mean_variance]}, "functools.partial"),
        ({"riskless": RETURNS.iloc[:140, 0]}, "riskless has no value for 1952-09-10"),
        ({"market": RETURNS.iloc[:, 0].resample("D").ffill()}, "market is daily"),
        ({"cost": 10}, "cost"),
    ],
)
def test_bad_options_are_refused_before_any_fit(options, cause):
    with pytest.raises(rz.InputError, match=cause):
        run(RETURNS, **options)


@pytest.mark.parametrize("horizon", [1, 12, 120])
def test_yearly_figures_do_not_depend_on_the_horizon(horizon):
    returns = RETURNS.set_axis(pd.date_range("1900", periods=160, freq="ME"))
    options = {"refit_every": 160, "riskless": 0.5, "baseline": False, "horizon": horizon}
    summary = rz.backtest(SwitchingVAR(1), returns, 30, {"cash": [0, 0]}, **options).summary()
    assert summary.loc["cash", ["mean", "volatility"]].tolist() == pytest.approx([6, 0])


def test_log_and_simple_returns_lead_to_the_same_holdings():
    options = {"strategies": ["mean_variance"], "refit_every": 15, "horizon": 4}
    logs = run(RETURNS, log=True, riskless=100 * np.log(1.001), **options)
    simple = run(np.expm1(RETURNS / 100), riskless=0.001, **options)
    assert_allclose(logs.baseline.weights, simple.baseline.weights, atol=1e-7)
    assert_allclose(logs.baseline.returns, 100 * simple.baseline.returns, atol=1e-6)
    assert_allclose(logs.weights, simple.weights, atol=0.1)


def test_rates_and_benchmarks_are_put_in_the_datas_units():
    percent, rate = rz.datasets.factors()["2003":], rz.datasets.riskless()
    options = {"strategies": ["mean_variance"], "refit_every": 100, "baseline": False}
    one, other = (
        run(returns[["MKT", "HML"]][:160], riskless=rate, market=percent["MKT"], **options)
        for returns in (percent, percent / 100)
    )
    assert_allclose(one.reference, 100 * other.reference)
    assert_allclose(one.summary()["sharpe"], other.summary()["sharpe"], 1e-4)
    assert abs(other.summary(benchmark=one.returns["mean_variance"])["alpha"].item()) < 1e-5
    for option in "riskless", "market":
        with pytest.warns(rz.DataWarning, match=f"{option}.*decimal units"):
            run(RETURNS / 100, **{option: RETURNS.iloc[:, 0].abs().to_numpy()}, **options)


def test_the_calendar_and_the_tail_can_be_stated():
    daily = RETURNS.set_axis(pd.date_range("2020", periods=160))
    options = {"strategies": ["equal"], "refit_every": 30, "baseline": False}
    stated = run(daily, periods_per_year=360, confidence=0.99, **options)
    assert stated.level == 0.01
    for result, periods in (run(daily, **options), 365), (stated, 360):
        assert result.summary()["mean"].item() == pytest.approx(
            periods * daily[START:].mean(axis=None)
        )
