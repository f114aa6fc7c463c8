"""Simulation-based calibration of each default sampler, warm-up and adaptation included.

A value drawn from the prior has a uniform rank among posterior draws from data simulated at it.
"""

import jax
import numpy as np
import pytest
from scipy import stats

from regimezoo import models
from regimezoo._backend.runtime import to_numpy
from regimezoo.data.sample import as_sample
from regimezoo.inference import Gibbs, Importance
from regimezoo.models.target import draw_from_prior
from regimezoo.results.posterior import Posterior
from tests.kit.joint import SIGNIFICANCE
from tests.kit.series import several_assets, simulate

pytestmark = pytest.mark.slow
RUNS, KEPT, THIN = 150, 49, 8


def calibration_p_value(model, inflation=1.0):
    weighing = model.engines[0] == "importance"
    assets = 1 if weighing or isinstance(model, models.BullBear) else 2
    returns = simulate(several_assets(assets), 104 if weighing else 48)[0]
    problem, random, ranks = model.problem(as_sample(returns)), np.random.default_rng(0), []
    model, _, prior, data = problem

    @jax.jit
    def from_prior(key):
        prior_key, data_key = jax.random.split(key)
        parameters = model.relabel(draw_from_prior(model, prior_key, prior, data))
        return model.describe(parameters), model.hidden_markov(parameters, data).sample(data_key)

    engine = Gibbs(draws=KEPT * THIN, warmup=200, chains=1)
    engine = Importance(draws=KEPT * THIN, chains=1, starts=6) if weighing else engine
    for run in range(RUNS):
        (truth, values), (start, _) = (
            to_numpy(from_prior(jax.random.key(2 * run + n))) for n in (0, 1)
        )
        simulated = problem._replace(data=data._replace(values=inflation * values))
        draws = engine.run(simulated, run, Posterior("given", start), False).draws
        row = []
        for name in ("mean", "volatility", "transition"):
            kept, true = draws[name][0, THIN - 1 :: THIN].reshape(KEPT, -1), truth[name].ravel()
            row += list(
                (kept < true).sum(0) + random.random(len(true)) * (1 + (kept == true).sum(0))
            )
        ranks.append(row)
    p_values = stats.ks_1samp(np.array(ranks) / (KEPT + 1), stats.uniform.cdf).pvalue
    return p_values.min() * len(p_values)


@pytest.mark.parametrize(
    "model",
    [
        models.BullBear(2),
        models.BullBear(4),
        models.MultivariateSwitching(),
        models.FactorSwitching("asset 0", 0.2),
        models.MixtureSwitching(2, 2),
        models.SwitchingVAR(),
        models.SwitchingGARCH(presample=0),
        models.Multifractal(2),
    ],
    ids=repr,
)
def test_ranks_are_uniform(model, x64):
    assert calibration_p_value(model) > SIGNIFICANCE


def test_the_check_fails_when_the_data_do_not_follow_the_model(x64):
    assert calibration_p_value(models.BullBear(2), inflation=1.15) < SIGNIFICANCE
