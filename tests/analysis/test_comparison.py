import json

import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import regimezoo as rz
from regimezoo import analysis
from regimezoo.cli import main
from regimezoo.models import BullBear, MultivariateSwitching, SwitchingVAR
from tests.kit.series import TWO_REGIMES, several_assets, simulate


@pytest.fixture(scope="module")
def fits(weekly, two_regime_fit):
    return {"one": rz.fit(BullBear(1), weekly), "two": two_regime_fit}


@pytest.mark.parametrize("method", ["bridge", "importance", "chib"])
def test_evidence_equals_the_integral(fits, method):
    """With one regime the mean integrates in closed form, which leaves one quadrature."""
    fit = fits["one"]
    values, prior = (
        fit.sample.values[:, 0],
        {name: value.ravel()[0] for name, value in fit.prior.items()},
    )
    precision = np.linspace(0.5, 1.6, 2001) / values.var()
    logs = stats.gamma.logpdf(
        precision, prior["precision_shape"], scale=1 / prior["precision_rate"]
    )
    logs += (
        599 / 2 * np.log(precision / 2 / np.pi) - np.log(600) / 2 - 300 * precision * values.var()
    )
    logs += stats.norm.logpdf(
        values.mean(), 0, np.sqrt(prior["mean_sd"] ** 2 + 1 / 600 / precision)
    )
    exact = logs.max() + np.log(integrate.trapezoid(np.exp(logs - logs.max()), precision))
    found = rz.evidence(fit, method)
    assert abs(found.log - exact) < 5 * found.se < 0.1


@pytest.mark.slow
def test_evidence_equals_the_conjugate_closed_form():
    returns, model = simulate(several_assets(3), 40)[0], MultivariateSwitching(1, prior="paper")
    found = rz.evidence(rz.fit(model, returns, "gibbs"))
    assert abs(found.log - rz.fit(model, returns).elbo[-1]) < 5 * found.se < 0.2


@pytest.mark.slow
def test_chib_and_bridge_agree_where_labels_permute(weekly):
    fit = rz.fit(BullBear(1, variance="mixture", components=3), weekly)
    assert rz.evidence(fit, "chib").log == pytest.approx(rz.evidence(fit).log, abs=0.4)


def test_an_improper_prior_is_refused(weekly):
    with pytest.raises(rz.InputError, match="improper"):
        rz.evidence(rz.from_parameters(SwitchingVAR(prior="paper"), weekly, **TWO_REGIMES))


def test_leave_one_out_terms_equal_deletion(weekly):
    def at(returns):
        return rz.from_parameters(BullBear(2), returns, **TWO_REGIMES)

    terms = at(weekly).idata["log_likelihood"]["returns"].to_numpy()[0, 0]
    for date in (0, 17, 599):
        deleted = weekly.copy()
        deleted.iloc[date] = np.nan
        assert terms[date] == pytest.approx(at(weekly).log_likelihood - at(deleted).log_likelihood)


@pytest.mark.filterwarnings("ignore")
def test_arviz_agrees(fits):
    theirs, ours = az.compare({name: fit.idata for name, fit in fits.items()}), rz.compare(fits)
    assert theirs.index.tolist() == ours.index.tolist()
    assert_allclose(theirs["elpd_loo" if "elpd_loo" in theirs else "elpd"], ours["loo"], rtol=5e-3)
    assert_allclose(theirs["weight"], ours["weight"], atol=0.05)
    ess = az.ess(fits["two"].idata, var_names=["volatility"])["volatility"].to_numpy().ravel()
    assert_allclose(fits["two"].summary(["volatility"])["ess_bulk"], ess, rtol=0.1)


@pytest.mark.filterwarnings("ignore::regimezoo.ConvergenceWarning")
@pytest.mark.parametrize("by", ["loo", "lfo", "evidence", "aic", "bic", "hq"])
def test_every_criterion_prefers_the_true_model(fits, by):
    table = rz.compare(fits, by)
    assert table.index.tolist() == ["two", "one"]
    assert table["weight"].sum() == pytest.approx(1)


def test_leave_future_out_matches_a_refit(weekly, two_regime_fit):
    scores = analysis.leave_future_out(two_regime_fit, dates=20)["log_score"]
    refitted = rz.fit(BullBear(2), weekly[:-1]).forecast().log_density(weekly.iloc[-1, 0])
    assert scores.iloc[-1] == pytest.approx(refitted, abs=0.03)


def test_different_data_are_refused(fits, weekly):
    other = rz.from_parameters(BullBear(2), 2 * weekly, **TWO_REGIMES)
    with pytest.raises(rz.InputError, match="different data"):
        rz.compare(fits | {"other": other})


def test_a_bayes_factor_and_a_combined_forecast(fits):
    assert analysis.bayes_factor(fits["two"], fits["one"]).reading == "very strong"
    combined = analysis.combine(fits, {"one": 0.3, "two": 0.7})
    densities = [np.exp(fit.forecast().log_density(1.0)) for fit in fits.values()]
    assert np.exp(combined.log_density(1.0)) == pytest.approx(np.dot([0.3, 0.7], densities))
    assert_allclose(combined.sample(200_000).var(), combined.cov.iloc[0, 0], rtol=0.03)


def test_predictive_series_are_like_the_data(two_regime_fit, weekly):
    checks = analysis.predictive_checks(two_regime_fit, draws=100)
    assert checks["prior_predictive"]["returns"].shape == (1, 100, 600, 1)
    spread = checks["posterior_predictive"]["returns"].std("date")
    assert spread.min() < weekly.std().iloc[0] < spread.max()


@pytest.mark.slow
def test_the_compare_command(weekly, tmp_path, capsys):
    weekly.to_csv(tmp_path / "in.csv")
    with pytest.raises(SystemExit, match="0"):
        main(["compare", str(tmp_path / "in.csv"), "--json", "--no-cache"])
    assert json.loads(capsys.readouterr().out)[-1]["model"] == "one regime"


@pytest.mark.parametrize("by", ["bic", "evidence"])
def test_fits_with_other_lags_are_compared_as_if_given_one_presample(weekly, by):
    method = "em" if by == "bic" else "gibbs"
    models = {"plain": {}, "presample": {"presample": 2}, "lags": {"lags": 2}}
    fits = {n: rz.fit(rz.models.SwitchingVAR(1, **o), weekly, method) for n, o in models.items()}
    table = rz.compare(fits, by)[by]
    assert table["plain"] == pytest.approx(table["presample"], abs=0.1)
    assert abs(fits["plain"].log_likelihood - fits["presample"].log_likelihood) > 2
    if by == "evidence":
        scores = az.compare({name: fit.idata for name, fit in fits.items()}).iloc[:, 1]
        assert scores["plain"] == pytest.approx(scores["presample"], abs=0.5)
