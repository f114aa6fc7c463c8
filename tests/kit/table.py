"""The table of models that the suite runs, each with the engines that suit it."""

from functools import cache

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import regimezoo as rz
from regimezoo.models import (
    BullBear,
    Custom,
    FactorSwitching,
    MixtureSwitching,
    Multifractal,
    MultivariateSwitching,
    SwitchingCorrelation,
    SwitchingGARCH,
    SwitchingVAR,
)
from tests.kit.series import TWO_REGIMES, several_assets, simulate
from tests.kit.volatility import simulate_garch, simulate_pair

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
    "student var": (SwitchingVAR(lags=1, errors="student"), several_assets(2, 3) | {"tails": 6}),
    "factor": (FactorSwitching(["asset 1"], np.inf), several_assets(2, 3)),
    "mixture": (MixtureSwitching(2, 2, "regime"), several_assets(2, 3) | {"split": 0.9}),
    "custom": (Custom(own_program), TWO_REGIMES),
}
# Where volatility moves, the truth is a simulator of returns and the first asset's volatility.
MOVING = {
    "garch": (SwitchingGARCH(2, "gjr", "normal"), simulate_garch),
    "multifractal": (Multifractal(2, "gjr", "student"), simulate_garch),
    "correlation": (SwitchingCorrelation(2), simulate_pair),
}
MODELS = {case: model for case, (model, _) in (CASES | MOVING).items()}
QUICK = {("bull-bear", engine) for engine in ("gibbs", "nuts", "svi")}
QUICK |= {("multivariate", "vi"), ("var", "em"), ("factor", "gibbs"), ("mixture", "gibbs")}
QUICK |= {(case, "importance") for case in MOVING}
QUICK |= {("student var", "em"), ("custom", "nuts"), ("bull-bear", "smc")}
PAIRS = [
    pytest.param(case, engine, marks=() if (case, engine) in QUICK else slow)
    for case, model in MODELS.items()
    for engine in model.engines
]
BY_DEFAULT = [
    pytest.param(case, marks=() if (case, model.engines[0]) in QUICK else slow)
    for case, model in MODELS.items()
]


def invented(case, dates, seed=0):
    if case in MOVING:
        return MOVING[case][1](dates, seed)[0]
    truth = CASES[case][1]
    return simulate(truth, dates, seed, truth.get("tails"))[0]


@cache
def fitted(case, engine):
    returns = invented(case, 600)
    returns.iloc[5] = returns.iloc[9, 0] = np.nan
    return rz.fit(MODELS[case], returns, engine, draws=400 if engine in ("nuts", "smc") else None)


def later_returns(case):
    """400 dates that follow on from those of `fitted`."""
    return invented(case, 1000, 1)[600:]
