"""Posteriors whose modes no chain crosses."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import signal, special, stats

import regimezoo as rz
from regimezoo.inference.driver.running import run
from regimezoo.inference.modes import sampling
from regimezoo.inference.modes.labels import aligned
from regimezoo.models import MixtureSwitching, MultivariateSwitching
from regimezoo.models.model import Problem
from regimezoo.results.convergence import merged_errors
from regimezoo.results.posterior import pooled
from tests.kit.series import several_assets, simulate

SQUARES = 4 + np.random.default_rng(0).standard_normal(60)
PRIOR_MEAN = 0.25


def squared_level(returns):
    """The level's sign is known from its prior alone."""
    level = numpyro.sample("level", dist.Normal(PRIOR_MEAN, 1))
    emission = dist.Normal(jnp.full(1, level**2), 1.0)
    series = rz.distributions.HiddenMarkov(jnp.ones(1), jnp.ones((1, 1)), emission, len(returns))
    numpyro.sample("returns", series, obs=returns)


@pytest.mark.slow
def test_two_modes_get_the_weights_and_evidence_of_quadrature(tmp_path):
    grid, step = np.linspace(-4, 4, 8000, retstep=True)
    logs = stats.norm.logpdf(SQUARES[:, None], grid**2).sum(0) + stats.norm.logpdf(grid, PRIOR_MEAN)
    sides = [special.logsumexp(logs[side]) + np.log(step) for side in (grid > 0, grid < 0)]
    model = rz.models.Custom(squared_level)
    fit = rz.fit(model, SQUARES, units="percent", chains=8)
    assert fit.converged
    assert_allclose(fit.modes["log_evidence"], sides, atol=0.05)
    assert_allclose(fit.modes["weight"], special.softmax(sides), atol=0.02)
    assert (fit.draws["level"] > 0).mean() == pytest.approx(special.softmax(sides)[0], abs=0.02)
    assert fit.estimates["level"] == pytest.approx(grid[logs.argmax()], abs=0.02)
    assert rz.evidence(fit).log == pytest.approx(special.logsumexp(sides), abs=0.05)
    fit.save(tmp_path / "fit.nc")
    assert rz.load(tmp_path / "fit.nc", model=model).modes.equals(fit.modes)

    # A run whose chains ended on either side is weighed side by side.
    flat, problem = pooled(fit.draws), Problem(fit.model, fit.sample, fit.prior, fit.data)
    rows = np.stack([np.flatnonzero(sign * flat["level"] > 0)[:1000] for sign in (1, -1)])
    parted = sampling._Mode({n: array[rows] for n, array in flat.items()}, None, fit.posterior)
    with jax.enable_x64(True):
        found = run(
            sampling._by_chain(problem, parted, [], np.random.default_rng(0)), problem, None
        )
    assert_allclose([mode.mass.log for mode in found], sides, atol=0.05)


def test_a_posterior_with_one_mode_lists_one(two_regime_fit):
    assert two_regime_fit.modes["weight"].tolist() == [1]


def test_the_error_of_merged_modes_is_that_of_repeated_runs():
    random, weights = np.random.default_rng(0), np.array([0.7, 0.3])
    quick = random.standard_normal((2000, 4, 400))
    slow = 3 + signal.lfilter([1], [1, -0.8], random.standard_normal((2000, 4, 400)))
    means = weights @ [quick.mean((1, 2)), slow.mean((1, 2))]
    variance = weights @ [quick.var(), slow.var()] + weights.prod() * 3**2
    found = [merged_errors([{"x": quick[n]}, {"x": slow[n]}], weights).sum() for n in range(30)]
    assert np.mean(found) == pytest.approx(means.var() / variance, rel=0.15)


@pytest.mark.slow
def test_a_wide_fit_that_has_not_converged_ends_and_says_so():
    returns = simulate(several_assets(100), 100)[0]
    with pytest.warns(rz.ConvergenceWarning):
        rz.fit(MultivariateSwitching(), returns, "gibbs", draws=20, warmup=0, chains=1)


def test_swapped_labels_are_matched_back():
    values = several_assets(2)
    fit = rz.from_parameters(MultivariateSwitching(restricted=False), **values)
    swapped = {name: array[::-1] for name, array in fit.estimates.items()}
    swapped["transition"] = values["transition"][::-1, ::-1]
    draws = {name: np.stack([array, swapped[name]]) for name, array in fit.estimates.items()}
    for name, array in aligned(fit.model, draws, fit.estimates).items():
        assert_allclose(array, [fit.estimates[name]] * 2)


@pytest.mark.slow
def test_the_estimates_of_a_mixture_fit_as_well_as_its_draws():
    """Components of equal mean over assets cannot be ordered by it."""
    random = np.random.default_rng(1)
    centres = np.array([[4.0, -4], [-4, 4], [0, 0]])
    returns = centres[random.choice(3, 600, p=[0.2, 0.2, 0.6])] + random.standard_normal((600, 2))
    fit = rz.fit(MixtureSwitching(1, 3), returns, units="percent")
    assert fit.converged
    found = fit.estimates["component_mean"][0]
    assert_allclose(found[found[:, 0].argsort()], centres[[1, 2, 0]], atol=0.35)
    draws = fit.model.free(fit.parameter_draws)
    heights = [
        fit.model.log_likelihood({name: array[n] for name, array in draws.items()}, returns)
        for n in range(50)
    ]
    assert fit.log_likelihood > np.median(heights)
