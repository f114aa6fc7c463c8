import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.infer import MCMC, Predictive
from scipy import stats

import regimezoo as rz
from regimezoo.distributions import bull_bear as restricted
from regimezoo.models import BullBear, protocols
from tests.kit.compilations import compilations
from tests.kit.joint import SIGNIFICANCE, joint_p_value
from tests.kit.series import FOUR_REGIMES, TWO_REGIMES, simulate

SHORT = simulate(TWO_REGIMES, 48)[0].mask(lambda frame: frame.index.day.to_numpy()[:, None] == 15)


@pytest.mark.parametrize(
    "model",
    [
        BullBear(),
        *(
            pytest.param(model, marks=pytest.mark.slow)
            for model in (
                BullBear(2),
                BullBear(2, variance="mixture", components=2),
                BullBear(1),
                BullBear(1, variance="mixture"),
                BullBear(variance="mixture"),
                BullBear(variance="market"),
                BullBear(transitions="unrestricted"),
            )
        ),
    ],
    ids=repr,
)
def test_the_sweep_keeps_the_joint_distribution(model):
    assert joint_p_value(model, SHORT) > SIGNIFICANCE


def test_the_joint_test_catches_a_broken_update():
    def broken(key, parameters, prior, data):
        wrong = prior | {"precision_shape": prior["precision_shape"] + 0.5}
        return protocols.sweep(BullBear(2), key, parameters, wrong, data)

    assert joint_p_value(BullBear(2), SHORT, sweep=broken) < SIGNIFICANCE


def test_a_variance_mixture_may_have_more_components_than_regimes():
    weights, spread = np.array([0.5, 0.3, 0.2]), np.array([1.0, 2.0, 4.0])
    fit = rz.from_parameters(
        BullBear(2, variance="mixture", components=3),
        SHORT,
        mean=TWO_REGIMES["mean"],
        transition=TWO_REGIMES["transition"],
        weights=weights,
        component_volatility=spread,
    )
    assert_allclose(fit.estimates["volatility"], np.sqrt(weights @ spread**2))


@pytest.fixture(scope="module")
def four_regime_fit():
    return rz.fit(BullBear(), simulate(FOUR_REGIMES, 600)[0])


def test_every_draw_meets_the_restrictions(four_regime_fit):
    mean, transition = four_regime_fit.draws["mean"][..., 0], four_regime_fit.draws["transition"]
    assert (mean * [-1, 1, -1, 1] > 0).all()
    assert not transition[..., :2, 2].any()
    assert not transition[..., 2:, 1].any()
    drift = np.linalg.matrix_power(transition, 2**22)[..., 0, :] * mean
    assert (drift[..., :2].sum(-1) < 0).all()
    assert (drift[..., 2:].sum(-1) > 0).all()


def test_the_bull_market_adds_up_its_regimes(four_regime_fit):
    regimes, markets = (four_regime_fit.probabilities(by=by) for by in ("regime", "market"))
    assert_allclose(markets["bull"], regimes["bull"] + regimes["bull correction"], atol=1e-12)


def test_marginal_moves_leave_the_plain_samplers_posterior(weekly, two_regime_fit):
    """With two regimes, since with four the plain sampler can miss a whole mode."""
    fit = rz.fit(BullBear(2), weekly, rz.inference.Gibbs(marginal_moves=True))
    plain, moved = two_regime_fit.summary(), fit.summary()
    assert fit.posterior.sample_stats["acceptance_rate"].mean() > 0.3
    assert_allclose(moved["sd"], plain["sd"], rtol=0.15)
    error = np.sqrt(sum(table["sd"] ** 2 / table["ess_bulk"] for table in (plain, moved)))
    assert (abs(plain["mean"] - moved["mean"]) < 5 * error).all()


def test_decimal_data_give_the_same_fit_and_compile_nothing(weekly, two_regime_fit):
    percent = two_regime_fit.probabilities()
    with compilations() as compiled:
        decimal = rz.fit(BullBear(2), weekly / 100)
        assert_allclose(decimal.probabilities(), percent, atol=1e-8)
    assert (decimal.units, compiled) == ("decimal", [])
    with compilations() as compiled:
        jax.jit(lambda x: x + 1)(1)
    assert compiled


def test_the_bijection_has_the_jacobian_that_it_claims(x64):
    allowed = BullBear().allowed
    transform = restricted.BullBearTransform(tuple(map(tuple, allowed.tolist())))
    vector = np.random.default_rng(0).normal(size=12)
    free = np.column_stack([np.ones(4, bool), allowed & ~np.eye(4, dtype=bool)])

    @jax.jit
    def evaluate(x):
        y = transform(x)
        jacobian = jax.jacfwd(lambda x: transform(x)[free])(x)
        return (
            transform.codomain(y),
            transform.inv(y),
            transform.log_abs_det_jacobian(x, y),
            jacobian,
        )

    inside, back, claimed, jacobian = evaluate(vector)
    assert inside
    assert_allclose(back, vector)
    assert_allclose(claimed, np.linalg.slogdet(jacobian)[1])


def test_the_gibbs_kernel_runs_under_numpyro(weekly, two_regime_fit):
    kernel = rz.inference.GibbsKernel(BullBear(2), weekly)
    mcmc = MCMC(kernel, num_warmup=200, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    volatility = mcmc.get_samples()["volatility"]
    spread = float(volatility.std(0).max())
    assert_allclose(volatility.mean(0), two_regime_fit.estimates["volatility"], atol=0.3 * spread)


def test_the_program_simulates(weekly):
    predictive = Predictive(BullBear(2).program(weekly), num_samples=50)
    draws = predictive(jax.random.key(0), observed=False)
    assert draws["returns"].shape == (50, 600, 1)
    ratio = draws["returns"].std(axis=(1, 2)) / draws["volatility"].max(axis=(1, 2))
    assert 0.5 < np.median(ratio) < 1.3


def test_simulate_follows_the_values():
    returns, regimes = BullBear(2).simulate(TWO_REGIMES, 20_000, seed=1)
    standard = (returns - TWO_REGIMES["mean"][regimes]) / TWO_REGIMES["volatility"][regimes]
    assert stats.kstest(standard.iloc[:, 0], "norm").pvalue > 1e-4
    assert regimes[1:][regimes[:-1] == 0].mean() == pytest.approx(0.07, abs=0.015)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda y: y[:0], "empty"),
        (lambda y: y[:10], "too short"),
        (lambda y: y * 0 + 1, "constant"),
        (lambda y: y.replace(y.iloc[3, 0], np.inf), "infinite at 1950-01-25"),
        (lambda y: y[::-1], "not sorted"),
        (lambda y: y.assign(other=1.0), "one series"),
        (lambda y: y.astype(object).replace(y.iloc[3, 0], "n/a?"), "not a number"),
    ],
)
def test_bad_returns_are_refused_by_cause(weekly, change, cause):
    with pytest.raises(rz.InputError, match=cause):
        rz.fit(BullBear(), change(weekly))


def test_a_short_run_warns_and_says_what_to_do(weekly):
    with pytest.warns(rz.ConvergenceWarning, match="run longer"):
        assert not rz.fit(BullBear(2), weekly, draws=30, warmup=5).converged
