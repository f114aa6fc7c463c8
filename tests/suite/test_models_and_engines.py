"""One table of models, run through one set of checks with each engine that suits it."""

from functools import cache

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro import infer

import regimezoo as rz
from regimezoo.inference.starting import random_start
from regimezoo.models import (
    BullBear,
    Custom,
    FactorSwitching,
    MixtureSwitching,
    MultivariateSwitching,
    SwitchingVAR,
)
from regimezoo.results.convergence import mixing
from tests.kit.compilations import compilations
from tests.kit.series import TWO_REGIMES, several_assets, simulate

pytestmark = pytest.mark.filterwarnings("ignore::regimezoo.ConvergenceWarning")
slow = pytest.mark.slow


def own_program(returns):
    calm = numpyro.sample("calm", dist.LogNormal(0, 1))
    ratio = 1 + numpyro.sample("excess", dist.LogNormal(0, 1))
    mean = numpyro.sample("mean", dist.Normal(0, 1).expand([2]))
    transition = numpyro.sample("transition", dist.Dirichlet(1 + 8 * np.eye(2)))
    emission = dist.Normal(mean, calm * jax.numpy.array([ratio, 1]))
    series = rz.distributions.HiddenMarkov(np.full(2, 0.5), transition, emission, len(returns))
    numpyro.sample("returns", series, obs=returns)


SHARP = TWO_REGIMES | {"volatility": np.array([[4.0], [0.7]])}
CASES = {
    "bull-bear": (BullBear(2), SHARP),
    "multivariate": (MultivariateSwitching(), several_assets(2, 3)),
    "var": (SwitchingVAR(), several_assets(2, 3)),
    "factor": (FactorSwitching(["asset 1"], np.inf), several_assets(2, 3)),
    "mixture": (MixtureSwitching(2, 2, "regime"), several_assets(2, 3) | {"split": 0.9}),
    "custom": (Custom(own_program), TWO_REGIMES),
}
QUICK = {("bull-bear", engine) for engine in ("gibbs", "nuts", "svi")}
QUICK |= {("multivariate", "vi"), ("var", "em"), ("factor", "gibbs"), ("mixture", "gibbs")}
PAIRS = [
    pytest.param(case, engine, marks=() if (case, engine) in QUICK else slow)
    for case, (model, _) in CASES.items()
    for engine in model.engines
]
BY_DEFAULT = [pytest.param(case, marks=slow if case == "custom" else ()) for case in CASES]


@cache
def fitted(case, engine):
    model, truth = CASES[case]
    returns = simulate(truth, 600)[0]
    returns.iloc[5] = returns.iloc[9, 0] = np.nan
    return rz.fit(model, returns, engine, draws=400 if engine in ("nuts", "smc") else None)


def recovers(values, truth):
    """Within about four standard errors, for the 180 dates of the rarer regime."""
    volatility = (
        truth["volatility"] if "volatility" in truth else np.sqrt(truth["cov"].diagonal(0, 1, 2))
    )
    return (
        np.allclose(values["volatility"], volatility, rtol=0.2, atol=0)
        and (abs(values["mean"] - truth["mean"]) < 0.3 * volatility).all()
        and np.allclose(values["transition"], truth["transition"], atol=0.07)
    )


@pytest.mark.parametrize(("case", "engine"), PAIRS)
def test_recovery_and_round_trip(case, engine, tmp_path):
    fit, (model, truth) = fitted(case, engine), CASES[case]
    assert recovers(fit.estimates, truth)
    fit.save(tmp_path / "fit.nc")
    loaded = rz.load(tmp_path / "fit.nc", model=model if case == "custom" else None)
    assert_allclose(loaded.forecast(3, True).value_at_risk(), fit.forecast(3, True).value_at_risk())
    given = rz.from_parameters(model, fit.returns, **fit.estimates)
    assert given.log_likelihood == pytest.approx(fit.log_likelihood)
    assert_allclose(given.probabilities(), fit.probabilities(), atol=0.2)


@pytest.mark.parametrize("case", BY_DEFAULT)
def test_starting_points_mostly_fail_recovery(case, x64):
    model, truth = CASES[case]
    fit = fitted(case, model.engines[0])
    starts = [random_start(fit.model, np.uint32([0, n]), fit.prior, fit.data) for n in range(5)]
    describe = jax.jit(lambda start: fit.model.describe(fit.model.relabel(start)))
    assert sum(recovers(describe(start), truth) for start in starts) <= 1


@pytest.mark.parametrize(
    ("case", "engine"),
    [
        pytest.param(c, m.engines[0], marks=slow if c == "custom" else ())
        for c, (m, _) in CASES.items()
    ]
    + [pytest.param("bull-bear", e, marks=slow) for e in ("svi", "smc")],
)
def test_a_second_fit_compiles_nothing(case, engine):
    fit = fitted(case, engine)
    with compilations() as compiled:
        rz.fit(
            CASES[case][0],
            1.1 * fit.returns,
            engine,
            draws=400 if engine in ("nuts", "smc") else None,
        )
    assert compiled == []


@pytest.mark.parametrize("case", BY_DEFAULT)
def test_an_update_filters_as_the_whole_series_would(case):
    fit = fitted(case, CASES[case][0].engines[0])
    whole = rz.from_parameters(fit.model, fit.returns, **fit.estimates)
    updated = rz.from_parameters(fit.model, fit.returns[:-3], **fit.estimates).update(fit.returns)
    assert_allclose(updated.forecast().probabilities, whole.forecast().probabilities, atol=1e-10)


@slow
@pytest.mark.parametrize("case", CASES)
def test_exact_engines_agree_within_monte_carlo_error(case):
    first, *others = [
        fitted(case, e) for e in ("gibbs", "nuts", "smc") if e in CASES[case][0].engines
    ]

    def variance(fit, name):
        draws = fit.draws[name].reshape(*fit.draws[name].shape[:2], -1)
        return draws.var((0, 1)) / mixing(draws).ess_bulk

    for other in others:
        for name in ("mean", "volatility", "transition"):
            gap = (first.estimates[name] - other.estimates[name]).ravel()
            assert (gap**2 < 25 * (variance(first, name) + variance(other, name))).all()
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
@pytest.mark.parametrize("case", list(CASES)[:-1])
def test_the_program_runs_under_numpyros_own_nuts(case, x64):
    exact = fitted(case, CASES[case][0].engines[0])
    kernel = infer.NUTS(exact.model.program(exact.returns), init_strategy=infer.init_to_median)
    mcmc = infer.MCMC(kernel, num_warmup=200, num_samples=200, progress_bar=False)
    mcmc.run(jax.random.key(0))
    volatility = np.sort(mcmc.get_samples()["volatility"], axis=1).mean(0)
    assert_allclose(volatility[::-1], exact.estimates["volatility"], rtol=0.05)


def test_an_unsuitable_engine_names_one_that_suits():
    with pytest.raises(rz.InputError, match="use 'gibbs'"):
        rz.fit(BullBear(), simulate(TWO_REGIMES, 100)[0], "vi")
    with pytest.raises(rz.InputError, match="use method='vi'"):
        rz.fit(MultivariateSwitching(), simulate(several_assets(30), 100)[0], "nuts")
