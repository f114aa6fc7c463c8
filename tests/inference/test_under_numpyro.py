"""Draws go into NumPyro's and ArviZ's own functions, and give the posterior's answers."""

import warnings

import arviz as az
import jax
import numpy as np
import numpyro
import pytest
from numpy.testing import assert_allclose
from numpyro import infer
from numpyro.infer.autoguide import AutoNormal
from scipy import stats

import regimezoo as rz
from regimezoo.models import BullBear
from regimezoo.models.protocols import held
from tests.kit.series import TWO_REGIMES
from tests.kit.table import PAIRS, fitted, later_returns

pytestmark = pytest.mark.filterwarnings("ignore::regimezoo.ConvergenceWarning")
KEY, slow = jax.random.key(0), pytest.mark.slow


def assert_the_program_reads(samples, model, returns):
    program, few = model.program(returns), {name: array[-3:] for name, array in samples.items()}
    simulated = infer.Predictive(program, few)(KEY, observed=False)
    for name in "mean", "volatility", "transition":
        if name in simulated:
            assert_allclose(simulated[name], few[name], 1e-6)
    assert simulated["returns"].shape == (len(few["mean"]), *returns.shape)
    last = {name: few[name][-1] for name in model.parameter_names}
    heights = infer.log_likelihood(program, few)["returns"]
    assert heights[-1] == pytest.approx(model.log_likelihood(last, returns))


@pytest.mark.parametrize("passed_to_run", [False, pytest.param(True, marks=slow)])
def test_the_gibbs_kernels_draws_are_the_programs(weekly, passed_to_run, x64):
    kernel = rz.inference.GibbsKernel(BullBear(2), None if passed_to_run else weekly)
    mcmc = infer.MCMC(kernel, num_warmup=50, num_samples=20, progress_bar=False)
    mcmc.run(KEY, *([weekly.to_numpy()] if passed_to_run else []))
    assert_the_program_reads(mcmc.get_samples(), BullBear(2), weekly)
    data = az.from_numpyro(mcmc, log_likelihood=True)
    assert data.log_likelihood["returns"].shape == data.posterior["volatility"].shape[:2] == (1, 20)


@pytest.mark.parametrize(
    ("case", "engine"),
    [pytest.param(*p.values, marks=() if p.values == ("var", "em") else slow) for p in PAIRS],
)
def test_any_fits_samples_are_the_programs(case, engine, x64):
    fit = fitted(case, engine).update(later_returns(case)[:2])
    if held(fit.model) and "reweighting" in fit.notes[-1]:
        with pytest.raises(rz.InputError, match="from before an update"):
            fit.samples()
        fit = fitted(case, engine)
    assert_the_program_reads(fit.samples(), fit.model, fit.returns)


def pit_of(checks):
    found = (
        az.loo_pit(checks, y="returns")
        if az.__version__[0] == "0"
        else az.loo_pit(checks)["returns"]
    )
    return np.asarray(found)


@pytest.mark.parametrize("conditional", [False, True])
def test_loo_pit_is_that_of_the_distribution_it_names(two_regime_fit, conditional):
    fit, (mean, volatility) = (
        two_regime_fit,
        (two_regime_fit.estimates[n][:, 0] for n in ("mean", "volatility")),
    )
    pit = pit_of(rz.analysis.predictive_checks(fit, draws=1000, conditional=conditional))[:, 0]
    distributions, returns = stats.norm(mean, volatility), fit.returns.to_numpy()
    shares = fit.probabilities().to_numpy() / distributions.pdf(returns)
    shares = shares if conditional else rz.chain.ergodic(fit.estimates["transition"])
    expected = (shares * distributions.cdf(returns)).sum(1) / shares.sum(-1)
    assert np.sqrt(np.mean((pit - expected) ** 2)) < 0.02  # 1,000 draws err by 0.013


@slow
@pytest.mark.parametrize("conditional", [False, True])
def test_loo_pit_takes_assets_gaps_and_lags(conditional):
    fit = fitted("student var", "gibbs")
    checks = rz.analysis.predictive_checks(fit, conditional=conditional)
    pit, seen = pit_of(checks), np.isfinite(checks.observed_data["returns"].to_numpy())
    assert pit.shape == (fit.data.present.sum(), 2)
    assert stats.kstest(pit[seen], "uniform").statistic < 0.07


def test_arviz_warns_of_a_point_estimates_leave_one_out_or_refuses_it(weekly):
    point = rz.from_parameters(BullBear(2), weekly, **TWO_REGIMES).idata
    refusal = pytest.raises((UserWarning, ValueError), match=r"(?i)pareto|draws|tail")
    with warnings.catch_warnings(action="error", category=UserWarning), refusal:
        az.loo(point)


@slow
def test_the_guess_keeps_an_automatic_guide_from_swapping_the_regimes():
    model, returns = BullBear(2), rz.datasets.sp500()
    program = model.program(returns)
    for seed in range(8):
        start = rz.inference.init_to_guess(model, returns, seed=seed)
        guide = AutoNormal(program, init_loc_fn=start)
        svi = infer.SVI(program, guide, numpyro.optim.Adam(0.02), infer.Trace_ELBO())
        found = svi.run(jax.random.key(seed), 1500, progress_bar=False)
        bear, bull = guide.median(found.params)["scaled_precision"]
        assert bull > 3 * bear
