"""A verdict says what was tested, how it stands beside GARCH, and what a pass is worth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import regimezoo as rz
from regimezoo.backtesting import scores, verdicts
from regimezoo.backtesting.rivals import GJR, Rivals
from regimezoo.backtesting.schedule import Schedule
from regimezoo.data.sample import as_sample
from regimezoo.models import SwitchingVAR
from tests.kit.series import several_assets, simulate
from tests.kit.volatility import simulate_garch


def forecasts(returns, volatility, level):
    distribution = stats.norm(0, volatility + 0 * returns)
    columns = {
        "realised": returns,
        "log_score": distribution.logpdf(returns),
        "rank": distribution.cdf(returns),
    }
    shortfall = -distribution.std() * stats.norm.pdf(stats.norm.ppf(level)) / level
    return pd.DataFrame(
        columns | {"value_at_risk": distribution.ppf(level), "expected_shortfall": shortfall}
    )


def verdict(tables, level):
    table = scores.standings(tables, np.ones(len(tables["model"]), bool), 1, level)
    return verdicts.on_risk(tables, table, level, 1, "day")


def test_a_loss_to_garch_is_in_the_headline():
    random = np.random.default_rng(0)
    volatility = random.uniform(0.6, 1.4, 1000)
    returns = random.normal(0, volatility)
    tables = {"model": forecasts(returns, returns.std(), 0.05)}
    assert "passes" in verdict(tables, 0.05)[0]
    headline = verdict(tables | {GJR: forecasts(returns, volatility, 0.05)}, 0.05)[0]
    assert "loses to GJR-GARCH beyond chance" in headline
    assert "passes" not in headline


def test_the_stated_power_is_that_of_the_verdicts_themselves():
    random, passed, trials = np.random.default_rng(1), [], 80
    for _ in range(trials):
        returns = random.normal(0, stats.norm.ppf(0.01) / stats.norm.ppf(0.02), 500)
        lines = verdict({"model": forecasts(returns, 1, 0.01)}, 0.01)
        if "passes" in lines[0]:
            passed.append(lines)
    stated = verdicts.chance_to_pass(500, 0.01, 0.02)
    assert stats.binomtest(len(passed), trials, stated).pvalue > 0.01
    assert passed[0][-1].endswith(f"passes these tests about {stated:.0%} of the time.")


def test_a_verdict_names_its_horizon_and_its_portfolio():
    returns = simulate(several_assets(2), 300)[0]
    risk = rz.risk(returns, horizons=10, model=SwitchingVAR(1), backtest=100, log=False)
    assert "over 1 week" in risk.verdict[0]
    assert risk.verdict[0].endswith("Figures over 10 weeks were not tested.")
    run = rz.backtest(SwitchingVAR(1), returns, -30, ["equal"], refit_every=30, log=False)
    assert run.risk_verdict()[0].startswith("The 95% value at risk of equal weights over 1 week")


@pytest.mark.parametrize("weight", [0.5, -2.0])
def test_garchs_log_score_is_of_the_asset_whatever_its_weight(weight):
    sample = as_sample(simulate_garch(400)[0])
    whole, part = (
        Rivals(
            sample, Schedule(350, len(sample.dates), None, 50, 1), 0.05, weights=np.array([one])
        ).tables[GJR]
        for one in (1.0, weight)
    )
    for column in "log_score", "squared_error":
        assert_allclose(part[column], whole[column], atol=0.02, rtol=0.01)
