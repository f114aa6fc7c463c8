"""Shocks identified by the change in volatility, against the matrices that made the data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import regimezoo as rz
from regimezoo.analysis import heteroskedasticity as shocks
from regimezoo.analysis import impulse_responses, structural_shocks, variance_decomposition
from regimezoo.models import SwitchingVAR
from tests.kit.commands import command

IMPACT = np.array([[1.0, 0.5, -0.3], [-0.4, 1.2, 0.4], [0.3, -0.5, 0.9]])  # no Cholesky order fits
LAGS = np.array([[0.5, 0.1, 0.0], [0.0, 0.4, 0.2], [0.1, 0.0, 0.3]])
DISTINCT, TIED = np.array([16.0, 5.0, 1.5]), np.array([12.0, 3.0, 3.0])
BY_VOLATILITY = {"identification": "heteroskedasticity"}


def covariances(*variances):
    return np.array([IMPACT * own @ IMPACT.T for own in (*variances, 1)])


def simulated(variances, seed, dates=1000):
    random, rows, calm = np.random.default_rng(seed), [np.zeros(3)], True
    for _ in range(dates):
        calm ^= random.random() < 0.04
        shock = np.sqrt(1 if calm else variances) * random.standard_normal(3)
        rows.append(LAGS @ rows[-1] + IMPACT @ shock)
    return pd.DataFrame(rows, pd.date_range("1930", periods=dates + 1, freq="ME"), list("abc"))


def fitted(variances, seed):
    engine = rz.inference.EM(starts=4)
    return rz.fit(SwitchingVAR(2, 1), simulated(variances, seed), engine, units="other")


@pytest.fixture(scope="module")
def fit():
    return fitted(DISTINCT, 0)


@pytest.mark.parametrize("variances", [[DISTINCT], [TIED + np.array([0, 1e-3, 0]), [2, 6, 0.5]]])
def test_exact_covariances_give_back_the_impact_matrix(variances):
    cov = covariances(*variances)
    found = shocks.decomposed(cov, np.full(len(cov), 1 / len(cov)))
    assert_allclose(found.impact, IMPACT, atol=1e-6)
    assert_allclose(found.variances[:-1], variances, rtol=1e-6)


def test_three_regimes_get_the_likeliest_impact_matrix():
    random, shares = np.random.default_rng(0), np.array([0.2, 0.3, 0.5])
    cov = np.array(
        [
            stats.wishart(60, one / 60).rvs(random_state=random)
            for one in covariances(DISTINCT, [2, 6, 3])
        ]
    )

    def deviance(impacts):
        fitted = impacts @ impacts.mT
        return shares @ (
            np.linalg.slogdet(fitted)[1] + np.trace(np.linalg.solve(fitted, cov), 0, 1, 2)
        )

    def unpacked(x):
        return x[:9].reshape(3, 3) * np.exp(np.append(x[9:], np.zeros(3)).reshape(3, 1, 3))

    best = optimize.minimize(lambda x: deviance(unpacked(x)), np.append(IMPACT, np.zeros(6) + 0.5))
    assert deviance(shocks.decomposed(cov, shares).by_regime) == pytest.approx(best.fun, abs=1e-7)


def test_a_draw_keeps_the_order_and_signs_though_its_variances_cross():
    shares = np.array([0.5, 0.5])
    reference = shocks.decomposed(covariances(DISTINCT), shares)
    reference = reference.rearranged(np.arange(3), np.array([1, -1, 1]))
    drawn = shocks.decomposed_like(reference, covariances(DISTINCT[::-1]), shares)
    assert_allclose(drawn.impact, reference.impact, atol=1e-9)


@pytest.mark.parametrize("variances", [[TIED], [TIED, [2, 6, 6]], [DISTINCT, [2, 6, 3]]])
def test_the_tests_have_their_size_on_wishart_samples(variances):
    random, truth, trials = np.random.default_rng(1), covariances(*variances), 300
    shares, rejected = np.full(len(truth), 1 / len(truth)), 0
    for _ in range(trials):
        cov = np.array([stats.wishart(400, one / 400).rvs(random_state=random) for one in truth])
        draws = np.stack([stats.invwishart(404, 400 * one).rvs(300, random) for one in cov], 1)
        found = shocks.decomposed(cov, shares)
        if variances[0] is TIED:
            rejected += shocks.equal_change_tests(found, cov, draws)[1, 2].p_value < 0.05
        else:
            rejected += shocks.constant_impact_test(found, cov, draws).p_value < 0.05
    assert stats.binomtest(rejected, trials, 0.05).pvalue > 0.001


def test_a_known_impact_matrix_is_recovered_and_carried_into_the_responses(fit):
    with warnings.catch_warnings(action="error", category=rz.DataWarning):
        found = structural_shocks(fit, interval=0.999, draws=4000)
        responses = impulse_responses(fit, 2, **BY_VOLATILITY)
        shares = variance_decomposition(fit, 1, draws=0, **BY_VOLATILITY)["estimate"]
    assert (found.impact["lower"] < IMPACT.T.ravel()).all()
    assert (found.impact["upper"] > IMPACT.T.ravel()).all()
    impact = found.impact["estimate"].to_numpy().reshape(3, 3).T
    assert_allclose(impact, IMPACT, atol=0.25)
    calm = responses["estimate"].xs(("stays", "regime 2")).to_numpy().reshape(3, 3, 3)
    lags = fit.estimates["lag_coefficients"][1, 0]
    assert_allclose(calm[..., 2].T, lags @ lags @ impact)
    first = shares.xs(("stays", "regime 2")).to_numpy().reshape(4, 3)[:3].T
    assert_allclose(first, impact**2 / (impact**2).sum(1, keepdims=True))


def test_equal_relative_variances_warn_and_name_the_pair():
    tied = fitted(TIED, 0)
    for analyse in impulse_responses, variance_decomposition:
        with pytest.warns(rz.DataWarning, match=r"not identified.* of shocks 2 and 3 \(p = "):
            analyse(tied, 2, draws=0, **BY_VOLATILITY)
    values = tied.model.free(tied.estimates) | {"cov": covariances(TIED)}
    given = rz.from_parameters(SwitchingVAR(2, 1), tied.returns, **values)
    with pytest.warns(rz.DataWarning, match="shocks 2 and 3;"):
        assert structural_shocks(given).problems


@pytest.mark.parametrize("tails", [np.inf, 8])
def test_regimes_found_in_noise_identify_no_shocks(tails):
    for seed in range(3):
        noise = stats.multivariate_t(shape=np.eye(3), df=tails).rvs(200, seed)
        with warnings.catch_warnings(action="ignore"):
            found = structural_shocks(rz.fit(SwitchingVAR(2, 1), noise, units="other"), draws=0)
        assert "identified" in found.problems[0]


def test_a_covariance_that_does_not_switch_is_refused():
    single = rz.fit(SwitchingVAR(1, 1), simulated(DISTINCT, 0, 100), units="other")
    with pytest.raises(rz.InputError, match="two regimes or more"):
        impulse_responses(single, **BY_VOLATILITY)


def test_the_command_prints_and_reports_the_identification(fit, tmp_path, capsys):
    fit.save(tmp_path / "fit.nc")
    options = "--identification", "heteroskedasticity", "--report", str(tmp_path / "page.html")
    printed = command(capsys, "impulse", str(tmp_path / "fit.nc"), *options)[1]
    assert "shocks 2 and 3 change alike" in printed
    assert "Variances relative to regime 2" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.slow
def test_the_bands_cover_and_the_warning_comes_when_it_should():
    trials, covered, false_alarms, warned = 200, [], 0, 0
    truth = np.stack([IMPACT, LAGS @ IMPACT], -1).swapaxes(0, 1).ravel()
    with warnings.catch_warnings(action="ignore", category=rz.DataWarning):
        for seed in range(trials):
            fit = fitted(DISTINCT, seed)
            bands = impulse_responses(fit, 1, draws=300, **BY_VOLATILITY).xs(("stays", "regime 2"))
            covered.append((bands["lower"] < truth) & (truth < bands["upper"]))
            false_alarms += bool(structural_shocks(fit, draws=0).problems)
            warned += bool(structural_shocks(fitted(TIED, seed), draws=0).problems)
    rates = np.mean(covered, axis=0)
    print(f"coverage {rates.mean():.3f}, from {rates.min():.3f} to {rates.max():.3f}; {warned=}")
    low, high = stats.binom.interval(1 - 0.01 / len(rates), trials, 0.9)
    assert low <= trials * rates.min() <= trials * rates.max() <= high
    assert stats.binomtest(warned, trials, 0.95).pvalue > 0.001
    assert false_alarms == 0
