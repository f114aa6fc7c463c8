import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import regimezoo as rz
from regimezoo.data.sample import as_sample
from regimezoo.models import FactorPrior, FactorSwitching, protocols
from tests.kit.joint import SIGNIFICANCE, joint_p_value
from tests.kit.series import several_assets, simulate

FACTORS = ["MKT", "SMB", "HML"]
FIRM = FactorPrior(factor_observations=4)
slow = pytest.mark.slow


def with_gaps():
    returns = simulate(several_assets(3), 32)[0]
    returns.iloc[:5, 0] = returns.iloc[-9] = returns.iloc[-3, 1] = np.nan
    return returns


@pytest.mark.parametrize(
    "model",
    [
        FactorSwitching(["asset 1"], 0.2, prior=FIRM),
        pytest.param(FactorSwitching(["asset 2", "asset 0"], 0, prior=FIRM), marks=slow),
        pytest.param(FactorSwitching(["asset 0"], np.inf, 3, FIRM), marks=slow),
    ],
    ids=repr,
)
def test_the_sweep_keeps_the_joint_distribution(model):
    assert joint_p_value(model, with_gaps()) > SIGNIFICANCE


@slow
def test_the_joint_test_catches_a_sweep_with_the_wrong_mispricing():
    model = FactorSwitching(["asset 0"], 0.2, prior=FIRM)

    def broken(key, parameters, prior, data):
        return protocols.sweep(
            model, key, parameters, prior | {"alpha_sd": 2 * prior["alpha_sd"]}, data
        )

    assert joint_p_value(model, with_gaps(), sweep=broken) < SIGNIFICANCE


def test_the_likelihood_is_that_of_factors_times_assets_given_them():
    returns = simulate(several_assets(3), 40)[0]
    values = {
        "alpha": [0.1, -0.2],
        "loadings": [0.8, 1.3],
        "residual_cov": np.array([[2.0, 0.5], [0.5, 3.0]]),
        "factor_mean": 0.4,
        "factor_cov": 5.0,
    }
    fit = rz.from_parameters(FactorSwitching("asset 1", regimes=1), returns, **values)
    factor = returns["asset 1"].to_numpy()
    errors = returns[["asset 0", "asset 2"]] - values["alpha"] - np.outer(factor, [0.8, 1.3])
    expected = stats.multivariate_normal(cov=values["residual_cov"]).logpdf(errors).sum()
    assert fit.log_likelihood == pytest.approx(
        expected + stats.norm(0.4, 5**0.5).logpdf(factor).sum()
    )
    assert_allclose(fit.estimates["annualised_mean"], 52 * np.array([[0.42, 0.4, 0.32]]))
    moments = {name: fit.estimates[name] for name in ("mean", "cov")}
    assert_allclose(
        rz.from_parameters(fit.model, returns, **moments).estimates["alpha"], [[0.1, -0.2]]
    )
    assert list(fit.model.simulate(values, 5)[0])[1] == "asset 1"


@slow
def test_the_papers_single_state_posterior_is_its_closed_form():
    returns = simulate(several_assets(3), 60)[0]
    fit = rz.fit(FactorSwitching("asset 0", 0.1, 1, "paper"), returns, draws=5000)
    design, assets = np.column_stack([np.ones(60), returns.iloc[:, 0]]), returns.to_numpy()[:, 1:]
    least, squares = np.linalg.lstsq(design, assets)[:2]
    variance, gram = squares.mean() / 60, design.T @ design
    firm = gram + np.diag([variance / (10 / 52) ** 2, 0])
    errors = assets - design @ least
    scale = 4 * variance * np.eye(2) + errors.T @ errors
    scale += least.T @ (gram - gram @ np.linalg.solve(firm, gram)) @ least
    for name, expected in {
        "alpha": np.linalg.solve(firm, gram @ least)[0],
        "residual_cov": scale / (60 + 7 - 1 - 3),
        "factor_cov": 60 * design[:, 1].var() / (59 - 2),
    }.items():
        error = fit.draws[name].std((0, 1)) / np.sqrt(20_000)
        assert (abs(fit.estimates[name] - expected) < 5 * error).all()
    with pytest.raises(rz.InputError, match="improper"):
        rz.evidence(fit)


def test_mispricing_is_per_year_in_any_units():
    returns, model = simulate(several_assets(3), 60)[0], FactorSwitching("asset 0")
    percent, decimal = (model.problem(as_sample(scale * returns)).prior for scale in (1, 0.01))
    assert percent["alpha_sd"] == pytest.approx(1 / 52)
    assert decimal["alpha_sd"] == pytest.approx(0.01 / 52)


@slow
@pytest.mark.parametrize(
    ("end", "checked", "sign"),
    [("2006-11", [42.5, 27.1, 94.8], 1), ("2008-10", [34.5, 26, 85.2], -1)],
)
def test_tus_weights(tidy, end, checked, sign):
    returns = tidy("factors_and_25_portfolios_monthly")[:end]

    def weights(returns, *arguments, **limits):
        forecast = rz.fit(FactorSwitching(FACTORS, *arguments), returns).forecast()
        return 100 * rz.portfolio.mean_variance(forecast, 10, None, **limits)

    assert_allclose(weights(returns, 0, 1)[FACTORS], checked, atol=2)
    limited = weights(returns, 0.01, 1, margin=5, spreads=FACTORS[1:]).abs()
    assert limited.sum() + limited[FACTORS[1:]].sum() == pytest.approx(500, abs=1e-4)
    assert sign * (weights(returns[FACTORS], 0, 2)["MKT"] - checked[0]) > 0


def test_bad_arguments_name_their_cause():
    returns = simulate(several_assets(3), 60)[0]
    with pytest.raises(rz.InputError, match="'MKT', which is not among the columns"):
        rz.fit(FactorSwitching(FACTORS), returns)
    with pytest.raises(rz.InputError, match="mispricing"):
        FactorSwitching(FACTORS, -1)
    with pytest.raises(rz.InputError, match="use 'gibbs'"):
        rz.fit(FactorSwitching("asset 0", prior="paper"), returns, "nuts")
