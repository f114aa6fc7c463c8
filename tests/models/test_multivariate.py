import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import regimezoo as rz
from regimezoo.models import MultivariateSwitching
from regimezoo.models.multivariate.variational import expectations
from regimezoo.models.parts.conjugate_regression import NormalInverseWishart
from tests.kit.joint import SIGNIFICANCE, joint_p_value
from tests.kit.series import several_assets, simulate

SEVERAL = [[[1, 1, 1], [1, -1, 0]], [[-1, -1, -1]]]


def with_gaps(returns):
    returns = returns.copy()
    returns.iloc[: len(returns) // 4, 0] = returns.iloc[-9] = returns.iloc[-3, 1] = np.nan
    return returns


def accuracy(fit, regimes):
    return (fit.probabilities().to_numpy().argmax(1) == regimes).mean()


@pytest.mark.parametrize(
    "model",
    [
        MultivariateSwitching(),
        pytest.param(MultivariateSwitching(errors="student"), marks=pytest.mark.slow),
        pytest.param(MultivariateSwitching(restrictions=SEVERAL), marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_the_sweep_keeps_the_joint_distribution(model):
    returns = with_gaps(simulate(several_assets(3), 32)[0])
    assert joint_p_value(model, returns) > SIGNIFICANCE


@pytest.mark.parametrize("rows", [[[1.0, 1, 1]], SEVERAL[0]], ids=["one", "two"])
def test_truncated_expectations_match_simulation(x64, rows):
    rows, centre, scatter = (
        np.array(rows, float),
        np.array([0.3, 0.1, 0.2]),
        9 * several_assets(3)["cov"][1],
    )
    found = jax.jit(expectations)(
        NormalInverseWishart(centre[None], np.array([[6.0]]), 14.0, scatter), rows
    )
    random, point = np.random.default_rng(0), np.array([1.0, -2.0, 0.5])
    covs = stats.invwishart(14, scatter).rvs(200_000, random)
    means = centre + (np.linalg.cholesky(covs / 6) @ random.normal(size=(len(covs), 3, 1)))[..., 0]
    kept = (means @ rows.T < 0).all(1)
    gaps, precisions = point - means[kept], np.linalg.inv(covs[kept])
    gap = point - found.centre
    for draws, expected in [
        (precisions, found.precision),
        (
            np.einsum("di,dij,dj->d", gaps, precisions, gaps),
            gap @ found.precision @ gap + found.offset,
        ),
        (np.linalg.slogdet(covs[kept])[1], found.log_determinant),
    ]:
        assert (np.abs(draws.mean(0) - expected) < 5 * draws.std(0) / np.sqrt(len(draws))).all()
    assert_allclose(found.scale @ found.precision, np.eye(3), atol=1e-10)


def test_truncated_expectations_match_quadrature_where_almost_no_mass_is_kept(x64):
    centre, weight, count, scatter = 1.0, 200.0, 150.0, 160.0
    distribution = NormalInverseWishart(
        *map(np.array, ([[centre]], [[weight]], count, [[scatter]]))
    )
    found = jax.jit(expectations)(distribution, np.ones((1, 1)))

    def integral(function):
        def integrand(variance):
            kept = special.log_ndtr(-centre * np.sqrt(weight / variance))
            density = stats.invgamma.logpdf(variance, count / 2, scale=scatter / 2)
            return function(variance) * np.exp(kept + density)

        return integrate.quad(integrand, 0.3, 12, epsabs=0, epsrel=1e-11)[0]

    def square(variance):
        sd = np.sqrt(variance / weight)
        mean, spread = stats.truncnorm.stats(-np.inf, -centre / sd, centre, sd)
        return (spread + (2 - mean) ** 2) / variance

    mass = integral(lambda variance: 1)
    assert mass < 1e-20
    assert_allclose(found.precision, integral(lambda variance: 1 / variance) / mass, 1e-8)
    assert_allclose(found.log_determinant, integral(np.log) / mass, 1e-8)
    expected = (2 - found.centre[0]) ** 2 * found.precision[0, 0] + found.offset
    assert_allclose(expected, integral(square) / mass, 1e-7)


@pytest.mark.parametrize(
    "model",
    [
        MultivariateSwitching(),
        pytest.param(MultivariateSwitching(errors="student"), marks=pytest.mark.slow),
        pytest.param(MultivariateSwitching(restrictions=SEVERAL), marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_vi_rises_and_agrees_with_gibbs(model):
    tails = 5 if model.errors == "student" else None
    returns, regimes = simulate(several_assets(3), 600, degrees_of_freedom=tails)
    fit = rz.fit(model, with_gaps(returns))
    exact = rz.fit(model, fit.returns, "gibbs", start=fit)
    assert fit.converged
    assert np.diff(fit.elbo).min() > (-1e-8 if model.restrictions is None else -1e-2)
    assert accuracy(fit, regimes) > 0.85
    assert (
        fit.probabilities()[fit.model.regime_names[0]].corr(exact.probabilities().iloc[:, 0]) > 0.99
    )
    for name in ("mean", "cov", *["degrees_of_freedom"] * bool(tails)):
        assert (
            abs(fit.estimates[name] - exact.estimates[name]) < exact.draws[name].std((0, 1))
        ).all()
        error = fit.draws[name].std((0, 1)) / np.sqrt(1000)
        assert (abs(fit.estimates[name] - fit.draws[name].mean((0, 1))) < 6 * error).all()
    for draws in (fit.draws, exact.draws):
        assert (draws["mean"].sum(-1) * [-1, 1] > 0).all()


def test_with_one_regime_the_bound_is_the_evidence():
    returns = simulate(several_assets(3), 40)[0].to_numpy()
    fit = rz.fit(MultivariateSwitching(1, prior="paper"), returns)
    centre, scatter, total = np.zeros(3), fit.prior["cov"], 0
    for seen, row in enumerate(returns):
        weight, tails = 1 + seen, 3 + seen
        total += stats.multivariate_t(centre, scatter * (1 + 1 / weight) / tails, tails).logpdf(row)
        scatter = scatter + weight / (weight + 1) * np.outer(row - centre, row - centre)
        centre = centre + (row - centre) / (weight + 1)
    assert fit.elbo[-1] == pytest.approx(total, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("assets", "dates"), [(103, 855), (150, 120)])
def test_many_assets(assets, dates):
    for seed, ratio in enumerate([1.25, 1.5, 2.0]):
        returns, regimes = simulate(several_assets(assets, ratio), dates, seed)
        fit = rz.fit(MultivariateSwitching(), returns)
        assert accuracy(fit, regimes) > 0.95
    assert_allclose(
        rz.fit(fit.model, returns / 100).probabilities(), fit.probabilities(), atol=1e-3
    )


@pytest.mark.parametrize("trouble", ["zeros", "outlier", "one regime"])
def test_awkward_data_give_a_finite_fit(trouble):
    returns = with_gaps(simulate(several_assets(3, 1 if trouble == "one regime" else 2), 600)[0])
    if trouble == "zeros":
        returns.iloc[200:260] = 0
    elif trouble == "outlier":
        returns.iloc[300] = 50 * returns.std()
    fit = rz.fit(MultivariateSwitching(), returns)
    assert np.isfinite([fit.log_likelihood, fit.forecast().value_at_risk()]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::regimezoo.ConvergenceWarning")
@pytest.mark.parametrize("method", ["vi", "gibbs"])
@pytest.mark.parametrize("tails", ["stirling", "calibration"])
def test_the_approximate_treatments_find_heavy_tails(tails, method):
    returns = simulate(several_assets(3), 600, degrees_of_freedom=5)[0]
    fit = rz.fit(MultivariateSwitching(errors="student", tails=tails), returns, method)
    assert fit.draws["degrees_of_freedom"].min() > 2
    assert np.median(fit.draws["degrees_of_freedom"][..., 1]) < 15


def test_a_duplicated_column_is_refused_by_name():
    returns = simulate(several_assets(3), 60)[0]
    with pytest.raises(rz.InputError, match="'twin' duplicates column 'asset 1'"):
        rz.fit(MultivariateSwitching(), returns.assign(twin=returns["asset 1"]))


@pytest.mark.slow
def test_the_evidence_after_vi_integrates_over_the_multiple():
    """Given its multiple, one regime is conjugate; that leaves an integral in one dimension."""
    returns = rz.datasets.factors()[-300:]
    fit = rz.fit(MultivariateSwitching(1), returns)
    prior, (dates, assets) = fit.prior, returns.shape
    weight, count = prior["mean_observations"], prior["cov_observations"] + assets + 1
    mean = returns.mean().to_numpy()
    scatter = (dates - 1) * returns.cov() + weight * dates / (weight + dates) * np.outer(mean, mean)
    multiples = np.geomspace(0.01, 20, 4000)
    before = prior["cov_observations"] * multiples[:, None, None] * prior["cov"]
    logs = (
        count * np.linalg.slogdet(before)[1]
        - (count + dates) * np.linalg.slogdet(before + scatter.to_numpy())[1]
        + assets * (np.log(weight / (weight + dates)) - dates * np.log(np.pi))
    ) / 2 + stats.gamma(1.5, scale=1 / 1.5).logpdf(multiples)
    logs += special.multigammaln((count + dates) / 2, assets) - special.multigammaln(
        count / 2, assets
    )
    found = rz.evidence(fit)
    exact = special.logsumexp(logs, b=np.gradient(multiples))
    assert abs(found.log - exact) < 5 * found.se < 0.2
