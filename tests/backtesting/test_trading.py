"""Backtests whose decisions depend on what is held."""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import regimezoo as rz
from tests.kit.backtests import RETURNS, run
from tests.kit.commands import command

DELISTED = Path(__file__).parents[1] / "data" / "files" / "delisted.csv"
# Two stretches of 24 dates, and a third begun.
long_run = partial(run, RETURNS, start=108, refit_every=12, rivals=False, long_only=True)


@pytest.mark.parametrize("options", [{}, {"delay": 2}, {"horizon": 3, "delay": 1}])
def test_turnover_stays_within_its_limit_after_the_first_purchase(options):
    result = long_run(max_turnover=0.04, **options)
    first = options.get("horizon", 1) + options.get("delay", 0)
    for turnover in result.turnover, result.baseline.turnover:
        assert turnover.iloc[first - 1].item() == pytest.approx(1)
        assert turnover[first:].max().item() <= 0.04 + 1e-8
    assert result.turnover[first:].max().item() == pytest.approx(0.04)
    assert result.failures.empty


def test_each_decision_is_the_optimum_from_the_drifted_holdings():
    seen, costs = [], {"asset 0": 0.001, "asset 1": 0.003}

    def spelled_out(forecast, current):
        seen.append(current)
        return rz.portfolio.mean_variance(forecast, 5, long_only=True, current=current, cost=costs)

    rules = {"named": "mean_variance", "own": spelled_out}
    options = {"cost": costs, "current": [0.9, 0.1], "baseline": False}
    result = long_run(strategies=rules, cost_aware=True, **options)
    weights, earned = result.weights["named"].to_numpy(), RETURNS[108:].to_numpy() / 100
    assert_allclose(weights, result.weights["own"], atol=1e-9)
    grown = weights * (1 + earned)
    drifted = np.vstack([[0.9, 0.1], (grown / grown.sum(1, keepdims=True))[:-1]])
    assert_allclose(seen, drifted, atol=1e-9)
    paid = np.abs(weights - drifted) @ [0.001, 0.003]
    assert_allclose(result.returns["named"], 100 * (grown.sum(1) * (1 - paid) - 1))
    assert_allclose(result.costs["named"], 100 * paid, atol=1e-9)
    listed = result.trade_list().xs("named", level="strategy")
    assert listed["cost"].sum() == pytest.approx(100 * paid.sum())
    assert result.trading().loc["named", "cost"] == pytest.approx(52 * 100 * paid.mean())
    blind = long_run(**options)
    assert result.turnover["named"].sum() < blind.turnover.sum().item() / 2


def test_workers_and_a_resumed_checkpoint_change_nothing(tmp_path):
    path, options = tmp_path / "run.jsonl", {"cost": 0.001, "cost_aware": True, "delay": 1}
    whole = long_run(checkpoint=path, **options)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:4]))
    with ThreadPoolExecutor(2) as pool:
        resumed = long_run(checkpoint=path, executor=pool, **options)
    assert_array_equal(resumed.weights, whole.weights)
    assert_array_equal(resumed.baseline.weights, whole.baseline.weights)
    for other in {"delay": 0}, {"current": [1, 0]}, {"cost": 0.002}, {"max_turnover": 0.5}:
        with pytest.raises(rz.InputError, match="other data, options"):
            long_run(checkpoint=path, **options | other)


def test_later_returns_move_no_earlier_weight():
    options = {"cost": 0.0005, "cost_aware": True, "delay": 2, "start": 140, "baseline": False}
    changed = pd.concat([RETURNS[:150], -RETURNS[150:]])
    one, other = (run(returns, **options).weights for returns in (RETURNS, changed))
    assert_array_equal(one[:11], other[:11])
    assert not np.allclose(one.iloc[11], other.iloc[11])


def test_weights_that_drift_out_of_a_group_come_back_as_fast_as_they_may():
    limits = {"groups": {"half": ("asset 0", 0.5, 0.5)}, "max_turnover": 0.002}
    with pytest.warns(rz.DataWarning, match="further from their limits"):
        result = long_run(baseline=False, **limits)
    weights, trades = (t["mean_variance", "asset 0"][1:] for t in (result.weights, result.trades))
    outside = (weights - 0.5).abs() > 1e-7
    assert_allclose(trades[outside], -0.001 * np.sign(weights[outside] - 0.5))
    assert result.failures.empty
    with pytest.raises(rz.InputError, match=r"'half' at most 0\.5 and a turnover"):
        long_run(current=[1, 0], **limits)


def test_a_volatility_target_scales_the_index_by_the_forecast():
    rules = {"usual": "volatility_target"}
    rules["ten"] = partial(rz.portfolio.volatility_target, target=10, leverage=3)
    result = run(RETURNS, strategies=rules, baseline=False)
    coming = result.forecasts["volatility"]
    assert_allclose(result.weights["ten"].sum(axis=1), np.minimum(10 / np.sqrt(52) / coming, 3))
    usual = RETURNS.mean(axis=1).expanding().std().shift()[154:]
    assert_allclose(result.weights["usual"].sum(axis=1), np.minimum(usual / coming, 1))


def test_a_delisted_asset_is_neither_bought_nor_held():
    returns, model = rz.read_returns(DELISTED, "prices"), rz.models.SwitchingVAR(1)
    with pytest.warns(rz.DataWarning, match="'B' has had no return since 2017-12-31"):
        chosen = rz.portfolio.allocate(rz.fit(model, returns), current={"B": 1})
    assert_allclose(chosen.trades["trade"], [1, -1], atol=1e-8)
    aimed = rz.portfolio.volatility_target(chosen.fit.forecast(), returns, 50, leverage=1)
    assert_allclose(aimed, [1, 0])
    rules = ["equal", "buy_and_hold", "mean_variance"]
    with pytest.warns(rz.DataWarning, match="from 2018-02-28 no strategy holds"):
        result = rz.backtest(model, returns, "2017-06", rules, refit_every=24, delay=1)
    for weights in result.weights, result.baseline.weights:
        assert_allclose(weights["2018-02":].xs("B", level="asset", axis=1), 0)
        assert_allclose(weights["2018-03":].xs("A", level="asset", axis=1), 1)
        assert (weights.loc["2017-12"].xs("B", level="asset", axis=1) != 0).all(axis=None)
    assert result.weights.loc["2018-02-28", ("mean_variance", "A")] < 0.9  # decided before
    assert_allclose(result.reference["market"]["2018-02":], result.returns["equal"]["2018-02":])


def test_the_commands_take_holdings_costs_groups_and_a_file_of_rates(tmp_path, monkeypatch, capsys):
    def answer(*words):
        options = "--model", "var", "--regimes", "1", "--json", *limits
        code, printed, notes = command(capsys, *words, "prices.csv", *options)
        assert not code
        assert "read the riskless rate 'DTB3' as percent a year" in notes
        return json.loads(printed)

    monkeypatch.chdir(tmp_path)
    (100 * (1 + RETURNS / 100).cumprod()).set_axis(["a", "b"], axis=1).to_csv("prices.csv")
    days = pd.bdate_range(RETURNS.index[0], RETURNS.index[-1], name="observation_date")
    pd.Series(5.2, days, name="DTB3").to_csv("rates.csv")
    Path("held.csv").write_text("asset,Weight (%)\na,50\nb,30%\nCash,20\n")
    Path("costs.csv").write_text("Ticker,Cost (bps)\na,1\nb,2\n")
    limits = ["--current", "held.csv", "--cost", "costs.csv", "--max-turnover", "30%"]
    limits += ["--group", "first=a::0.4", "--cash", "--riskless", "rates.csv"]
    chosen = answer("portfolio")
    assert chosen["weights"]["a"] <= 0.4 + 1e-8
    assert chosen["trades"]["a"] == pytest.approx(chosen["weights"]["a"] - 0.5)
    assert chosen["costs"]["b"] == pytest.approx(0.02 * abs(chosen["trades"]["b"]))
    assert "at 0.1% a week" in chosen["constraints"][0]
    options = "--objective", "mean-variance", "--start", "1952-12", "--no-rivals", "--cost-aware"
    answer("backtest", *options, "--trades", "trades.csv", "--report", "page.html")
    trades = pd.read_csv("trades.csv").query("strategy == 'mean_variance'")
    assert 0.1 < trades["trade"].abs().groupby(trades["date"]).sum().max() <= 0.3 + 1e-8
    assert "0.1% a week, on average" in Path("page.html").read_text("utf-8")
