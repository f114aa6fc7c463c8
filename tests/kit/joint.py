"""Geweke's joint-distribution test, for any model with a Gibbs sweep.

Many independent chains start from the prior and alternate simulating data and sweeping. A correct
sweep leaves them distributed as the prior, so their ends are compared with fresh prior draws.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from regimezoo._backend.runtime import random_key
from regimezoo._backend.splitmix import quick_key
from regimezoo.data.sample import as_sample
from regimezoo.models import protocols
from regimezoo.models.target import draw_from_prior

# A correct sampler falls below this, after Bonferroni's correction, once in 10,000 runs.
SIGNIFICANCE = 1e-4


def joint_p_value(model, returns, *, sweep=None, exog=None, chains=1500, steps=12, seed=0):
    """The corrected p-value of the scalar that fits worst.

    `returns` fixes the prior, the shape and the pattern of missing values. The log likelihood is
    compared too, which catches a sweep that keeps the prior but ignores the data.
    """
    with jax.enable_x64(True):
        model, _, prior, data = model.problem(as_sample(returns, exog=exog))
        sweep = sweep or partial(protocols.sweep, model)
        run = jax.jit(lambda keys, count: jax.lax.map(lambda key: chain(key, count), keys))

        def chain(key, count):
            def step(number, state):
                parameters, _ = state
                data_key, sweep_key = jax.random.split(jax.random.fold_in(key, number + 1))
                values = model.hidden_markov(parameters, data).sample(data_key)
                simulated = data._replace(values=jnp.where(data.observed, values, 0))
                moved = sweep(sweep_key, parameters, *jax.device_put((prior, simulated)))
                kept = jax.tree.map(lambda a, b: jnp.where(number < count, a, b), moved, parameters)
                return kept, simulated.values

            start = draw_from_prior(model, jax.random.fold_in(key, 0), prior, data)
            end, values = jax.lax.fori_loop(0, jnp.maximum(count, 1), step, (start, data.values))
            score = model.log_likelihood(end, data._replace(values=values))
            return jnp.concatenate([score[None], *map(jnp.ravel, model.relabel(end).values())])

        keys = jax.random.split(quick_key(random_key(seed)), (2, chains))
        ends, fresh = np.asarray(run(keys[0], steps)), np.asarray(run(keys[1], 0))
    assert np.isfinite(ends).all()
    varying = np.ptp(fresh, axis=0) > 0
    p_values = stats.ks_2samp(ends[:, varying], fresh[:, varying], method="asymp").pvalue
    return min(p_values.min() * varying.sum(), 1.0)
