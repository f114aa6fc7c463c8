"""One table of models, run through one set of checks with each engine that suits it."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro import infer

import regimezoo as rz
from regimezoo._backend.runtime import stacked, unstacked
from regimezoo.inference.driver.starts import random_starts
from regimezoo.models import (
    BullBear,
    MultivariateSwitching,
)
from regimezoo.models.model import Problem, described_in_order
from regimezoo.models.protocols import held
from regimezoo.results.convergence import mixing
from tests.kit.compilations import compilations
from tests.kit.series import TWO_REGIMES, several_assets, simulate
from tests.kit.table import BY_DEFAULT, CASES, MODELS, MOVING, PAIRS, SHARP, fitted

pytestmark = pytest.mark.filterwarnings("ignore::regimezoo.ConvergenceWarning")
slow = pytest.mark.slow


def recovers(values, truth):
    """Within about four standard errors, for the 180 dates of the rarer regime."""
    volatility = (
        truth["volatility"] if "volatility" in truth else np.sqrt(truth["cov"].diagonal(0, 1, 2))
    )
    volatility = volatility / np.sqrt(1 - 2 / truth.get("tails", np.inf))
    return (
        np.allclose(values["volatility"], volatility, rtol=0.2, atol=0)
        and (abs(values["mean"] - truth["mean"]) < 0.3 * volatility).all()
        and np.allclose(values["transition"], truth["transition"], atol=0.07)
    )


def tracks_volatility(fit, case):
    """It leaves less than 60% of the squared error of the best constant, in logs."""
    truth = np.log(MOVING[case][1](600)[1])
    return (
        np.nanmean((np.log(fit.fitted()["volatility"].iloc[:, 0]) - truth) ** 2) < 0.6 * truth.var()
    )


@pytest.mark.parametrize(("case", "engine"), PAIRS)
def test_recovery_and_round_trip(case, engine, tmp_path):
    fit, model = fitted(case, engine), MODELS[case]
    assert (
        tracks_volatility(fit, case) if case in MOVING else recovers(fit.estimates, CASES[case][1])
    )
    fit.save(tmp_path / "fit.nc")
    loaded = rz.load(tmp_path / "fit.nc", model=model if case == "custom" else None)
    assert_allclose(loaded.forecast(3, True).value_at_risk(), fit.forecast(3, True).value_at_risk())
    given = rz.from_parameters(model, fit.returns, **fit.estimates)
    assert given.log_likelihood == pytest.approx(fit.log_likelihood)
    if case in MOVING and fit.draws:  # weakly identified, so their mean stands for no one draw
        assert_averages_its_draws(fit)
    else:
        assert_allclose(given.probabilities(), fit.probabilities(), atol=0.2)


def assert_averages_its_draws(fit):
    draws = {name: array[:1, :3] for name, array in fit.draws.items()}
    each = [{name: array[0, n] for name, array in fit.model.free(draws).items()} for n in range(3)]
    alone = [rz.from_parameters(fit.model, fit.returns, **one).probabilities() for one in each]
    few = replace(fit, posterior=replace(fit.posterior, draws=draws))
    assert_allclose(few.probabilities(), np.mean(alone, 0), atol=1e-8)


@pytest.mark.parametrize("case", [row for row in BY_DEFAULT if row.values[0] in CASES])
def test_starting_points_mostly_fail_recovery(case, x64):
    model, truth = CASES[case]
    fit = fitted(case, model.engines[0])
    starts = random_starts(Problem(fit.model, fit.sample, fit.prior, fit.data), 40, 0)
    described = unstacked(described_in_order(fit.model, stacked(starts)))
    # A custom model's start is already fitted to the dates, so about a quarter of them recover.
    most = 0.5 if case == "custom" else 0.2
    assert np.mean([recovers(values, truth) for values in described]) <= most


@pytest.mark.parametrize(
    ("case", "engine"),
    [
        pytest.param(*row.values, MODELS[row.values[0]].engines[0], marks=row.marks)
        for row in BY_DEFAULT
    ]
    + [pytest.param("bull-bear", e, marks=slow) for e in ("svi", "smc")],
)
def test_a_second_fit_compiles_nothing(case, engine):
    returns, draws = fitted(case, engine).returns, 400 if engine in ("nuts", "smc") else None
    for scale in 1, 1.1:  # so many models have been compiled here that a first fit may drop them
        with compilations() as compiled:
            rz.fit(MODELS[case], scale * returns, engine, draws=draws)
    assert compiled == []


@pytest.mark.parametrize("case", BY_DEFAULT)
def test_an_update_filters_as_the_whole_series_would(case):
    fit = fitted(case, MODELS[case].engines[0])
    whole = rz.from_parameters(fit.model, fit.returns, **fit.estimates)
    updated = rz.from_parameters(fit.model, fit.returns[:-3], **fit.estimates).update(fit.returns)
    assert_allclose(updated.forecast().probabilities, whole.forecast().probabilities, atol=1e-10)
    assert_allclose(updated.forecast().cov, whole.forecast().cov)
    shorter = rz.from_parameters(fit.model, fit.returns[:-1], **fit.estimates).forecast()
    assert_allclose(whole.fitted().iloc[-1], [*shorter.mean, *shorter.volatility], atol=1e-9)


@slow
@pytest.mark.parametrize("case", MODELS)
def test_exact_engines_agree_within_monte_carlo_error(case):
    first, *others = [
        fitted(case, e) for e in ("gibbs", "nuts", "importance", "smc") if e in MODELS[case].engines
    ]

    def variance(fit, name):
        draws = fit.draws[name].reshape(*fit.draws[name].shape[:2], -1)
        return draws.var((0, 1)) / mixing(draws).ess_bulk

    for other in others:
        for name in ("mean", "volatility", "transition"):
            if name not in held(first.model):
                gap = (first.estimates[name] - other.estimates[name]).ravel()
                assert (gap**2 < 25 * (variance(first, name) + variance(other, name))).all()
        risks = [fit.forecast().value_at_risk(0.01) for fit in (first, other)]
        assert risks[0] == pytest.approx(risks[1], rel=0.02)
    if held(first.model):
        return
    bridge, tempered = rz.evidence(first), rz.evidence(others[-1])
    assert tempered.method == "smc"
    assert abs(bridge.log - tempered.log) < max(5 * np.hypot(bridge.se, tempered.se), 0.3)


@slow
@pytest.mark.parametrize("guide", ["mean-field", "low-rank"])
def test_every_guide_bounds_the_evidence(guide):
    exact = fitted("bull-bear", "gibbs")
    fit = rz.fit(exact.model, exact.returns, rz.inference.SVI(guide=guide))
    assert recovers(fit.estimates, SHARP)
    assert 0 < rz.evidence(exact).log - fit.elbo[-400:].mean() < 2


@slow
@pytest.mark.parametrize("case", [case for case in MODELS if case != "custom"])
def test_the_program_runs_under_numpyros_own_nuts(case, x64):
    exact = fitted(case, MODELS[case].engines[0])
    kernel = infer.NUTS(exact.model.program(exact.returns), init_strategy=infer.init_to_median)
    mcmc = infer.MCMC(kernel, num_warmup=200, num_samples=200, progress_bar=False)
    mcmc.run(jax.random.key(0))
    found, expected = mcmc.get_samples()["volatility"], exact.estimates["volatility"]
    assert_allclose(
        np.sort(found, axis=1).mean(0)[::-1], expected, 0.15 if case in MOVING else 0.05
    )


def test_an_unsuitable_engine_names_one_that_suits():
    with pytest.raises(rz.InputError, match="use 'gibbs'"):
        rz.fit(BullBear(), simulate(TWO_REGIMES, 100)[0], "vi")
    with pytest.raises(rz.InputError, match="use method='vi'"):
        rz.fit(MultivariateSwitching(), simulate(several_assets(30), 100)[0], "nuts")
