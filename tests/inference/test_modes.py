"""Posteriors whose modes no chain crosses."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import signal, special, stats

import regimezoo as rz
from regimezoo.data.sample import as_sample
from regimezoo.inference.driver.running import run
from regimezoo.inference.modes.basins import nearest
from regimezoo.inference.modes.labels import aligned, average
from regimezoo.inference.modes.survey import Survey
from regimezoo.models import MixtureSwitching, MultivariateSwitching
from regimezoo.results.convergence import merged_errors
from regimezoo.results.posterior import Posterior, pooled
from tests.kit.series import several_assets, simulate

SQUARES = 4 + np.random.default_rng(0).standard_normal(60)
STANDARD = stats.zscore(SQUARES)
PRIOR_MEAN = 0.25
GRID, STEP = np.linspace(-4, 4, 8000, retstep=True)
LOGS = stats.norm.logpdf(SQUARES[:, None], GRID**2).sum(0) + stats.norm.logpdf(GRID, PRIOR_MEAN)


def squared_level(returns):
    """The level's sign is known from its prior alone."""
    level = numpyro.sample("level", dist.Normal(PRIOR_MEAN, 1))
    emission = dist.Normal(jnp.full(1, level**2), 1.0)
    series = rz.distributions.HiddenMarkov(jnp.ones(1), jnp.ones((1, 1)), emission, len(returns))
    numpyro.sample("returns", series, obs=returns)


@pytest.mark.slow
def test_two_modes_get_the_weights_and_evidence_of_quadrature(tmp_path):
    sides = [log_mass(GRID > 0), log_mass(GRID < 0)]
    model = rz.models.Custom(squared_level)
    fit = rz.fit(model, SQUARES, units="percent", chains=8)
    assert fit.converged
    assert_allclose(fit.modes["log_evidence"], sides, atol=0.05)
    assert_allclose(fit.modes["weight"], special.softmax(sides), atol=0.02)
    assert (fit.draws["level"] > 0).mean() == pytest.approx(special.softmax(sides)[0], abs=0.02)
    assert fit.estimates["level"] == pytest.approx(GRID[LOGS.argmax()], abs=0.02)
    assert rz.evidence(fit).log == pytest.approx(special.logsumexp(sides), abs=0.05)
    fit.save(tmp_path / "fit.nc")
    assert rz.load(tmp_path / "fit.nc", model=model).modes.equals(fit.modes)


@cache
def problem():
    return rz.models.Custom(squared_level).problem(as_sample(SQUARES, units="percent"))


def exact_run(*ranges):
    """Independent draws of the level: each chain's are from its range, or its ranges in turn."""
    random, chains = np.random.default_rng(0), []
    for stretches in ranges:
        masses = [np.exp(LOGS - LOGS.max()) * inside for inside in np.atleast_2d(stretches)]
        picks = [random.choice(GRID, 1200 // len(masses), p=mass / mass.sum()) for mass in masses]
        chains.append(np.concatenate(picks))
    describe = jax.jit(jax.vmap(jax.vmap(problem().model.describe)))
    draws = jax.tree.map(np.asarray, describe({"level": np.array(chains)}))
    return Posterior("nuts", average(pooled(draws)), draws)


def surveyed(probe, *runs):
    """After a run from each mode that the probe finds, the heaviest first."""
    survey = Survey(problem(), np.random.default_rng(0), weighed=True)
    run(survey.discover(probe.draws), problem())
    for mode, posterior in zip(list(survey.modes), runs, strict=False):
        run(survey.record(mode, posterior), problem())
    return survey


def log_mass(inside):
    return special.logsumexp(LOGS[inside]) + np.log(STEP)


def test_a_chain_that_strays_into_another_mode_is_left_out_from_then_on():
    up, down = GRID > 0, GRID < 0
    with jax.enable_x64(True):
        runs = exact_run(up, up, [up, down], down), exact_run(down, [down, up, up])
        survey = surveyed(exact_run(up, down), *runs)
    heavy, light = survey.sampled
    assert_allclose([heavy.mass.log, light.mass.log], [log_mass(up), log_mass(down)], atol=0.05)
    assert heavy.draws["level"].min() > 0 > light.draws["level"].max()
    assert heavy.posterior.estimates["level"] == pytest.approx(GRID[LOGS.argmax()], abs=0.02)


def test_a_mode_that_no_probe_found_is_added_when_a_chain_ends_in_it():
    up, down = GRID > 0, GRID < 0
    with jax.enable_x64(True):
        survey = surveyed(exact_run(up), exact_run(up, [up, down]))
    assert survey.sampled[0].mass.log == pytest.approx(log_mass(up), abs=0.05)
    assert survey.next_mode(running_on=False).draws["level"].max() < 0


def test_the_halves_of_one_mode_share_its_mass_until_chains_cross_between_them():
    low, high = (GRID > 0) & (GRID[LOGS.argmax()] > GRID), GRID[LOGS.argmax()] <= GRID
    with jax.enable_x64(True):
        survey = surveyed(exact_run(low, high))
        cells = run(nearest(problem(), {"level": GRID}, survey.basins), problem())
        assert len(survey.modes) == 2
        for mode in list(survey.modes):
            side = (GRID > 0) & np.isin(cells, mode.basins)
            run(survey.record(mode, exact_run(side, side)), problem())
            assert mode.mass.log == pytest.approx(log_mass(side), abs=0.06)
        run(survey.record(survey.modes[0], exact_run(GRID > 0, GRID > 0)), problem())
    (whole,) = survey.modes
    assert whole.mass.log == pytest.approx(log_mass(GRID > 0), abs=0.05)


def test_a_mode_that_holds_no_chain_is_dropped():
    up, down = GRID > 0, GRID < 0
    with jax.enable_x64(True):
        (left,) = surveyed(exact_run(up, down), exact_run(down, down)).modes
    assert left.draws["level"].max() < 0


def curve(mean, scale, prior_scale):
    """A model of one parameter, and its posterior on a grid, for returns of mean 0 and scale 1."""

    def program(returns):
        x = numpyro.sample("x", dist.Normal(0.0, prior_scale))
        emission = dist.Normal(jnp.full(1, mean(x)), scale(x))
        distribution = rz.distributions.HiddenMarkov(
            jnp.ones(1), jnp.ones((1, 1)), emission, len(returns)
        )
        numpyro.sample("returns", distribution, obs=returns)

    grid = np.linspace(-6, 6, 50_000) * prior_scale
    logs = stats.norm.logpdf(STANDARD[:, None], mean(grid), scale(grid)).sum(0)
    return rz.models.Custom(program), grid, special.softmax(logs - (grid / prior_scale) ** 2 / 2)


@pytest.mark.slow
def test_modes_that_fit_almost_alike_are_both_kept():
    model, grid, posterior = curve(lambda x: x**2 - 4, lambda x: np.e ** (0.02 * x), 1.0)
    for seed in range(3):
        fit = rz.fit(model, STANDARD, units="percent", chains=8, seed=seed)
        assert (fit.draws["x"] > 0).mean() == pytest.approx(posterior[grid > 0].sum(), abs=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::regimezoo.ConvergenceWarning")
def test_many_light_modes_are_sampled_until_little_weight_is_left():
    model = curve(lambda x: 3 * jnp.sin(x), lambda x: 1.0, 20.0)[0]
    fit = rz.fit(model, STANDARD, units="percent", chains=16, draws=300)
    drawn = np.unique(fit.posterior.sample_stats["mode"])
    assert len(drawn) > 8
    assert fit.modes["weight"][drawn].sum() > 0.9


@pytest.mark.slow
def test_a_mode_that_random_starts_seldom_reach_is_found_from_every_seed():
    scales = 1 + np.arange(200)[:, None] // 40 % 2
    returns = np.random.default_rng(1).standard_t(3, (200, 2)) * scales
    fits = [rz.fit(MixtureSwitching(2, 2), returns, units="percent", seed=s) for s in range(4)]
    assert all(fit.converged for fit in fits)
    assert np.ptp([fit.modes["log_evidence"][0] for fit in fits]) < 0.3
    updated = fits[0].update(np.zeros((1, 2)))
    assert_allclose(updated.modes["weight"], fits[0].modes["weight"], rtol=0.5)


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
