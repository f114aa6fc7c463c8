from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tsa.regime_switching.tests import test_markov_autoregression as published

import regimezoo as rz
from regimezoo import analysis
from regimezoo.models import SwitchingVAR
from tests.kit.joint import SIGNIFICANCE, joint_p_value
from tests.kit.series import several_assets, simulate

slow = pytest.mark.slow
HAMILTON = SwitchingVAR(2, 4, ("mean",))
LAGGED = several_assets(2) | {
    "lag_coefficients": np.array([[[[0.5, 0.2], [0.0, 0.3]]], [[[-0.2, 0.0], [0.3, 0.1]]]])
}
EVERYTHING = SwitchingVAR(2, 1, ("intercept", "lags", "covariance"))


def test_hamiltons_model_matches_statsmodels():
    fit = rz.fit(HAMILTON, np.array(published.rgnp))
    assert fit.log_likelihood == pytest.approx(-181.26339, abs=1e-4)
    peer = sm.tsa.MarkovAutoregression(published.rgnp, 2, 4, switching_ar=False).fit()
    order = np.argsort(peer.params[2:4])

    def flat(values):
        shared = values["cov"][0, 0], values["lag_coefficients"][0].ravel()
        return np.concatenate(
            [values["transition"][order, order[0]], values["mean"][order, 0], *shared]
        )

    assert_allclose(flat(fit.estimates), peer.params, atol=2e-4)
    assert_allclose(flat(analysis.standard_errors(fit)), peer.bse, rtol=2e-3)
    for kind, cov in {"outer": peer.cov_params_opg, "sandwich": peer.cov_params_robust}.items():
        assert_allclose(flat(analysis.standard_errors(fit, kind)), np.sqrt(np.diag(cov)), rtol=5e-3)
    assert_allclose(analysis.residuals(fit, "smoothed")[4:].iloc[:, 0], peer.resid, atol=1e-3)


@slow
def test_filardos_model_matches_statsmodels():
    table = pd.read_csv(Path(published.__file__).parent / "results" / "mar_filardo.csv")
    growth, lead = table["dlip"][1:], table["dmdlleading"].shift()[1:].rename("lead")
    peer = sm.tsa.MarkovAutoregression(
        growth.to_numpy(), 2, 4, switching_ar=False, exog_tvtp=sm.add_constant(lead.to_numpy())
    )
    filardo = [
        4.35941747,
        -1.6493936,
        1.7702123,
        0.9945672,
        0.517298,
        -0.865888,
        np.exp(-2 * 0.362469),
        0.189474,
        0.079344,
        0.110944,
        0.122251,
    ]
    result = peer.fit(filardo, em_iter=0)
    assert result.llf == pytest.approx(-586.5718, abs=1e-3)
    logits = np.zeros((2, 2, 2))
    logits[0, 1], logits[1, 0] = -result.params[[0, 2]], result.params[[1, 3]]
    model = SwitchingVAR(2, 4, ("mean",), transition_exog=["lead"])
    values = {
        "mean": result.params[4:6],
        "cov": [result.params[6]] * 2,
        "lag_coefficients": [result.params[7:]] * 2,
    }
    given = rz.from_parameters(model, growth, exog=lead, transition_coefficients=logits, **values)
    assert given.log_likelihood == pytest.approx(result.llf, abs=1e-8)
    assert_allclose(analysis.standard_errors(given)["mean"][:, 0], result.bse[4:6], rtol=2e-3)
    assert rz.fit(model, growth, exog=lead).log_likelihood > result.llf - 1e-4


@slow
def test_regressors_match_statsmodels(weekly):
    exog = pd.Series(np.random.default_rng(1).normal(size=600), weekly.index, name="x")
    returns = weekly.iloc[:, 0] + 0.7 * exog
    fit = rz.fit(SwitchingVAR(), returns, exog=exog)
    peer = sm.tsa.MarkovRegression(
        returns.to_numpy(), 2, exog=exog.to_numpy(), switching_exog=False, switching_variance=True
    )
    assert fit.log_likelihood == pytest.approx(peer.fit().llf, abs=1e-4)
    shift = fit.forecast(exog=[1.0]).mean - fit.forecast(exog=[0.0]).mean
    assert_allclose(shift, fit.estimates["exog_coefficients"][0, 0])
    for future, cause in [(None, "pass 1 future"), ([1.0, 2.0], "shape"), (exog[-1:], "starts at")]:
        with pytest.raises(rz.InputError, match=cause):
            fit.forecast(exog=future)


@pytest.mark.parametrize(
    "model", [EVERYTHING, SwitchingVAR(2, 1, ("mean", "lags", "covariance"))], ids=repr
)
def test_forecasts_match_a_plain_simulation(model):
    random, count, last = np.random.default_rng(0), 200_000, np.array([3.0, -2.0])
    mean, slopes = LAGGED["mean"], LAGGED["lag_coefficients"][:, 0]
    fit = rz.from_parameters(model, np.array([[0.0, 1.0], last]), **LAGGED)
    regime, value, total = np.zeros(count, int), np.tile(last, (count, 1)), 0
    for _ in range(5):
        earlier, regime = (
            regime,
            (random.random(count) > LAGGED["transition"][regime, 0]).astype(int),
        )
        deviation = value - mean[earlier if "mean" in model.switching else regime]
        noise = np.linalg.cholesky(LAGGED["cov"])[regime] @ random.normal(size=(count, 2, 1))
        value = mean[regime] + (slopes[regime] @ deviation[..., None] + noise)[..., 0]
        total = total + value
    for draws, cumulative in (value, False), (total, True):
        forecast = fit.forecast(5, cumulative, start="regime 1")
        assert_allclose(forecast.mean, draws.mean(0), atol=5 * draws.std(0).max() / np.sqrt(count))
        assert_allclose(forecast.cov, np.cov(draws.T), atol=0.02 * draws.var(0).min())
        assert (draws.mean(1) < forecast.value_at_risk(0.05)).mean() == pytest.approx(
            0.05, abs=0.003
        )


def test_an_explosive_fit_warns():
    values = LAGGED | {"lag_coefficients": np.full((2, 1, 2, 2), 0.6)}
    with pytest.warns(rz.DataWarning, match="explosive"):
        rz.from_parameters(EVERYTHING, np.array([[0.0, 1.0], [3.0, -2.0]]), **values).forecast()


@slow
def test_the_sweep_keeps_the_joint_distribution():
    returns = simulate(several_assets(2), 40)[0]
    returns.iloc[-1, 0] = np.nan
    assert joint_p_value(SwitchingVAR(2, 1), returns) > SIGNIFICANCE


@pytest.fixture(scope="module")
def grid():
    returns = simulate(several_assets(2, 1.5), 600)[0]
    return analysis.specification_search(
        returns, (1, 2), (0,), [("covariance",), ("intercept", "covariance")]
    )


@slow
def test_the_three_classical_tests_agree(grid):
    restricted, full = grid["fit"][["MSH(2,0)", "MSIH(2,0)"]]
    ratio = analysis.likelihood_ratio_test(restricted, full)
    wald = analysis.wald_test(full, lambda values: values["mean"][0] - values["mean"][1])
    for other in wald, analysis.lagrange_multiplier_test(restricted, full.model):
        assert other.degrees_of_freedom == ratio.degrees_of_freedom == 2
        assert other.statistic == pytest.approx(ratio.statistic, rel=0.35)


@pytest.mark.filterwarnings("ignore::regimezoo.ConvergenceWarning")
@slow
def test_a_second_regime_is_detected_and_cleans_the_residuals(grid):
    one, two = grid["fit"][["VAR(0)", "MSIH(2,0)"]]
    assert grid["bic"].idxmax() == "VAR(0)"
    assert (
        max(test(one, two).p_value for test in (analysis.davies_bound, analysis.wolfe_test)) < 1e-4
    )
    assert analysis.j_test(one, two, smoothed=True).p_value < analysis.j_test(one, two).p_value
    assert analysis.bootstrap_test(one, two, replications=19).p_value < 0.1
    assert (
        analysis.residual_tests(one)["p_value"].min()
        < 1e-3
        < analysis.residual_tests(two)["p_value"].min()
    )
    assert_allclose(
        analysis.residuals(one),
        (one.returns - one.returns.mean()) / one.returns.std(ddof=0),
        atol=1e-4,
    )
    first, second = analysis.classification(two)
    assert 0 < first < second < 100


def test_a_model_that_fails_is_a_row_with_its_reason():
    table = analysis.specification_search(
        simulate(several_assets(2), 25)[0], (3,), (0,), [("intercept",)]
    )
    assert "too short" in table.loc["MSI(3,0)", "problem"]


def test_a_collapsed_regime_is_not_returned_silently(weekly):
    returns = simulate(several_assets(2), 600)[0]
    returns[100:400] = 0
    with pytest.warns(rz.ConvergenceWarning, match="collapsed"):
        assert not rz.fit(SwitchingVAR(), returns).converged


@slow
def test_the_msci_maxima_from_twenty_seeds(tidy):
    returns = tidy("msci_regions_monthly")
    assert rz.fit(SwitchingVAR(1), returns).log_likelihood == pytest.approx(-3789.42, abs=0.006)
    for seed in range(20):
        heights = [
            fit.log_likelihood
            for fit, _ in analysis.maxima(rz.fit(SwitchingVAR(), returns, seed=seed))
        ]
        assert heights[:2] == pytest.approx([-3700.28, -3702.23], abs=0.006)
    assert analysis.describe_returns(returns)["ljung_box"].iloc[0] == pytest.approx(14.29, abs=0.05)


def test_krolzigs_mapping_gives_the_papers_example():
    assert analysis.specification_from_varma(2, 1) == SwitchingVAR(2, 1, ("intercept",))


def test_a_maximum_with_a_regime_that_never_lasts_is_found_and_called_degenerate():
    random = np.random.default_rng(0)
    growth = 1 + 0.7 * random.standard_normal(len(published.rgnp))
    growth[10::17] -= 3
    fit = rz.fit(HAMILTON, growth)
    peer = sm.tsa.MarkovAutoregression(growth, 2, 4, switching_ar=False)
    at_the_edge = peer.fit([0.01, 0.06, -2, 1, 0.5, 0, 0, 0, 0], em_iter=50)
    assert fit.log_likelihood >= at_the_edge.llf - 1e-3
    assert fit.estimates["transition"][0, 0] < 1e-3
    assert "degenerate: regime 1" in " ".join(fit.notes)
