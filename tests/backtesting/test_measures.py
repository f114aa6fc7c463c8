from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

from regimezoo.analysis.coverage import coverage_tests
from regimezoo.backtesting import accounting, performance, scores

RANDOM = np.random.default_rng(0)
MARKET = RANDOM.normal(0.01, 0.04, 120)
EARNED = 0.002 + 0.7 * MARKET + 0.01 * RANDOM.standard_t(5, 120)


def test_measures_match_other_libraries():
    found, excess = (
        performance.measures(EARNED, np.full(120, 0.003), MARKET, performance.Year(12)),
        EARNED - 0.003,
    )
    assert found["alpha"] == pytest.approx(
        12 * sm.OLS(excess, sm.add_constant(MARKET - 0.003)).fit().params[0]
    )
    assert found["skewness"] == pytest.approx(stats.skew(EARNED))
    assert found["kurtosis"] == pytest.approx(stats.kurtosis(EARNED, fisher=False))
    assert found["sharpe"] == pytest.approx(stats.ttest_1samp(excess, 0).statistic / np.sqrt(10))


def test_opdykes_correction_removes_the_bias_and_his_interval_covers():
    samples, zero = np.random.default_rng(1).normal(1, 1, (4000, 20)), np.zeros(20)
    ratios = [performance.measures(row, zero, row, performance.Year()) for row in samples]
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
    ledger = accounting.Market(
        assets, np.full(3, 0.04), 1, 0.01, np.zeros(assets.shape, bool)
    ).follow(targets)
    after_one, after_two = 0.6 + 0.2 + 0.26, 0.66 + 0.2 + 0.2704
    assert_allclose(ledger.weights[1], np.array([0.6, 0.2]) / after_one)
    assert_allclose(ledger.turnover, [0.75, 0, 0.86 / after_two])
    growth = [after_one * 0.9925, after_two / after_one, 1.04 * (1 - 0.0086 / after_two)]
    assert_allclose(1 + ledger.returns, growth)


def coverage_ratios(hits, level):
    """Kupiec's and the independence ratio, from SciPy's likelihoods."""
    dates, count = len(hits), sum(hits)
    rate = stats.binom.logpmf(count, dates, [count / dates, level]) @ [2, -2]
    pairs = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    if not (pairs.sum(0).all() and pairs.sum(1).all()):
        return rate, 0
    return rate, stats.chi2_contingency(pairs, False, "log-likelihood").statistic


def test_coverage_p_values_sum_over_every_sequence():
    sequences = np.array(list(product([0, 1], repeat=8)))
    counts = sequences.sum(1)
    chances = 0.2**counts * 0.8 ** (8 - counts)
    rate, clustering = np.transpose([coverage_ratios(hits, 0.2) for hits in sequences])
    for row, hits in enumerate(sequences):
        extreme = [ratio >= ratio[row] - 1e-9 for ratio in (rate, clustering, rate + clustering)]
        columns, note = coverage_tests(hits, 0.2)
        assert columns["kupiec_p"] == pytest.approx(chances[extreme[0]].sum())
        assert columns["christoffersen_p"] == pytest.approx(chances[extreme[2]].sum())
        if 2 <= counts[row] <= 6:
            alike = counts == counts[row]
            assert columns["independence_p"] == pytest.approx(extreme[1][alike].mean())
        else:
            assert np.isnan(columns["independence_p"])
            assert "no independence test" in note


@pytest.mark.parametrize("dates", [2000, 3000])
def test_coverage_p_values_near_the_chi_squared_ones_with_many_breaches(dates):
    hits = (np.random.default_rng(0).random(dates) < 0.1).astype(int)
    rate, clustering = coverage_ratios(hits, 0.1)
    expected = stats.chi2.sf([rate, clustering, rate + clustering], [1, 1, 2])
    assert_allclose(list(coverage_tests(hits, 0.1)[0].values())[2:], expected, atol=0.06)


def test_diebold_mariano_is_a_regression_on_a_constant():
    """Of the gains' projection on a constant and the lowest cosines."""
    basis = np.cos(np.pi * np.outer(np.arange(120) + 0.5, np.arange(6)) / 120)
    smooth = sm.OLS(EARNED, basis).fit().fittedvalues
    peer = sm.OLS(smooth, np.ones(120)).fit().tvalues[0] * np.sqrt(5 / 119)
    test = scores.diebold_mariano(EARNED, 4)
    assert test[:3] == pytest.approx((peer, 5, 2 * stats.t.sf(abs(peer), 5)))


def forecasts_of(mean=0.0, volatility=0.04):
    distribution = stats.norm(mean, volatility)
    columns = {"log_score": distribution.logpdf(MARKET), "squared_error": (MARKET - mean) ** 2}
    risks = dict.fromkeys(("value_at_risk", "normal_value_at_risk"), distribution.ppf(0.05))
    return pd.DataFrame(columns | risks | {"realised": MARKET})


@pytest.mark.parametrize(
    ("model", "horizon", "reason"),
    [
        (forecasts_of(), 1, "practically the same"),
        (forecasts_of() + 1e-12, 1, "practically the same"),
        (forecasts_of(1e-4, 0.0402), 1, "practically the same"),
        (forecasts_of() + 1, 1, "does not vary"),
        (forecasts_of() - np.inf, 1, "not finite"),
        (forecasts_of(0.05), 16, "horizon 16 needs 128 dates, not 120"),
        (forecasts_of() * np.nan, 1, "no forecast has an outcome"),
    ],
)
def test_a_comparison_without_a_p_value_says_why(model, horizon, reason):
    row = scores.score_table(model, forecasts_of(), horizon, 0.05).loc["model"]
    assert row[["dm_log_score_p", "dm_msfe_p"]].isna().all()
    assert reason in row["note"]


def test_a_worse_forecast_loses_both_comparisons():
    row = scores.score_table(forecasts_of(-0.03), forecasts_of(), 1, 0.05).loc["model"]
    assert max(row["dm_log_score"], row["dm_msfe"]) < 0
    assert max(row["dm_log_score_p"], row["dm_msfe_p"]) < 0.01
    assert "Diebold" not in row["note"]
