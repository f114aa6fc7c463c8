"""Objectives, limits and delays, and the verdict against 1/N."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import regimezoo as rz
from regimezoo.backtesting import performance
from regimezoo.portfolio.allocation import OBJECTIVES
from tests.kit.backtests import RETURNS, run


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_backtest_first_holds_what_allocate_chooses(objective):
    limits = {"bounds": (0.3, 0.6), "risk_aversion": 3}
    returns, name = RETURNS + 2, objective.replace("-", "_")
    held = run(returns, strategies=[name], baseline=False, **limits).weights[name]
    fit = rz.fit(rz.models.SwitchingVAR(), returns[:154], rz.inference.EM(starts=4))
    assert_allclose(
        held.iloc[0], rz.portfolio.allocate(fit, objective, **limits).weights, atol=0.01
    )
    assert held.stack().between(0.4 - 1e-6, 0.6 + 1e-6).all()


def test_a_delay_trades_each_decision_later():
    now, later = (run(RETURNS, delay=delay, baseline=False) for delay in (0, 2))
    assert_allclose(later.weights[2:], now.weights[:-2])
    assert_allclose(later.returns[:2], 0)
    earned = (now.weights[:-2].to_numpy() * RETURNS[-4:].to_numpy()).sum(1)
    assert_allclose(later.returns["mean_variance"][2:], earned)
    assert "a delay of 2 weeks" in repr(later)


def test_the_best_of_equal_strategies_is_seldom_crowned_and_a_real_lead_is():
    random = np.random.default_rng(0)
    samples = 0.1 + random.standard_normal((200, 150, 1)) + random.standard_normal((200, 150, 6))
    least = [np.nanmin(performance.sharpe_gaps(one, 5, 199, 0)[:, 3]) for one in samples]
    assert np.sum(np.array(least) < 0.05) <= stats.binom.ppf(0.999, 200, 0.05)
    assert performance.sharpe_gaps(samples[0] + np.eye(6)[1], 5, 199, 0)[1, 3] < 0.05


def test_an_allocation_states_its_own_risk_and_what_binds(tmp_path):
    fit = rz.fit(rz.models.SwitchingVAR(), RETURNS[:154], rz.inference.EM(starts=4))
    chosen = rz.portfolio.allocate(fit, "minimum-variance", bounds=(None, 0.7))
    risk = fit.forecast(compound=True).value_at_risk(0.05, [0.7, 0.3])
    assert chosen.outlook["value_at_risk"] == pytest.approx(risk)
    chosen.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page.index(f"{risk:.2f}%") < page.index("upper bound: asset 0") < page.index("<img")
