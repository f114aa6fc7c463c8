import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

from regimezoo.portfolio import accounting, performance, scores

RANDOM = np.random.default_rng(0)
MARKET = RANDOM.normal(0.01, 0.04, 120)
EARNED = 0.002 + 0.7 * MARKET + 0.01 * RANDOM.standard_t(5, 120)


def test_measures_match_other_libraries():
    found, excess = performance.measures(EARNED, np.full(120, 0.003), MARKET, 12), EARNED - 0.003
    assert found["alpha"] == pytest.approx(
        12 * sm.OLS(excess, sm.add_constant(MARKET - 0.003)).fit().params[0]
    )
    assert found["skewness"] == pytest.approx(stats.skew(EARNED))
    assert found["kurtosis"] == pytest.approx(stats.kurtosis(EARNED, fisher=False))
    assert found["sharpe"] == pytest.approx(stats.ttest_1samp(excess, 0).statistic / np.sqrt(10))


def test_opdykes_correction_removes_the_bias_and_his_interval_covers():
    samples, zero = np.random.default_rng(1).normal(1, 1, (4000, 20)), np.zeros(20)
    ratios = [performance.measures(row, zero, row, 1) for row in samples]
    plain, corrected = (
        np.mean([r[name] for r in ratios]) for name in ("sharpe", "corrected_sharpe")
    )
    assert abs(corrected - 1) < 0.7 * (plain - 1)
    longer = samples.reshape(-1, 200)
    low, high = np.transpose([performance.sharpe_interval(row, 0.9, 200) for row in longer])
    assert ((low < 1) & (high > 1)).mean() == pytest.approx(0.9, abs=4 * 0.3 / 20)


def test_the_fee_equates_utilities():
    def utility(returns):
        return ((1 + returns) - 2 / (2 * 3) * (1 + returns) ** 2).sum()

    fee = optimize.brentq(lambda fee: utility(EARNED - fee) - utility(MARKET), -0.1, 0.1)
    assert performance.performance_fee(EARNED, MARKET, 2) == pytest.approx(fee)
    assert np.isnan(performance.performance_fee(MARKET + 0.8, MARKET + 0.8, 2))


def test_drawdown_counts_a_fall_from_the_start():
    assert performance.max_drawdown(np.array([-0.5, 0.5, -0.5, 3])) == pytest.approx(1 - 0.375)


def test_a_ledger_worked_by_hand():
    targets = np.array([[0.5, 0.25], [np.nan, np.nan], [0.0, 0.0]])
    assets = np.array([[0.2, -0.2], [0.1, 0.0], [0.3, 0.3]])
    ledger = accounting.follow(targets, assets, np.full(3, 0.04), 1, 0.01)
    after_one, after_two = 0.6 + 0.2 + 0.26, 0.66 + 0.2 + 0.2704
    assert_allclose(ledger.weights[1], np.array([0.6, 0.2]) / after_one)
    assert_allclose(ledger.turnover, [0.75, 0, 0.86 / after_two])
    growth = [after_one * 0.9925, after_two / after_one, 1.04 * (1 - 0.0086 / after_two)]
    assert_allclose(1 + ledger.returns, growth)


def test_coverage_tests_are_the_likelihood_ratios():
    breaches = np.zeros(200, bool)
    breaches[[10, 11, 12, 90, 91, 150]] = True
    found = scores.coverage_tests(breaches, 0.05)
    rate = 2 * (stats.binom.logpmf(6, 200, 0.03) - stats.binom.logpmf(6, 200, 0.05))
    assert found["kupiec_p"] == pytest.approx(stats.chi2.sf(rate, 1))
    pairs = stats.chi2_contingency([[190, 3], [3, 3]], False, "log-likelihood")
    assert found["independence_p"] == pytest.approx(pairs.pvalue)
    assert found["christoffersen_p"] == pytest.approx(stats.chi2.sf(rate + pairs.statistic, 2))


def test_diebold_mariano_is_a_regression_on_a_constant():
    peer = sm.OLS(EARNED, np.ones(120)).fit(cov_type="HAC", cov_kwds={"maxlags": 6})
    assert scores.diebold_mariano(EARNED, 4)[0] == pytest.approx(peer.tvalues[0])
