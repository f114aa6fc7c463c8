"""Chib's evidence: likelihood times prior over posterior, all at one central point.

The posterior ordinate is a product over blocks of parameters. Each factor is an average over a
Gibbs run that holds the earlier blocks at the point (Chib 1995; Chib and Jeliazkov 2001).
"""

import math
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from numpyro.infer.util import log_density
from scipy import special

from regimezoo._runtime import on_threads, random_key
from regimezoo.distributions.observations import Observations
from regimezoo.errors import FitError, InputError
from regimezoo.models import target
from regimezoo.models.model import Model, Parameters, Prior
from regimezoo.results.convergence import variance_of_mean
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import pooled

_SWEEPS = 50  # per compiled call
_REDUCED_CHAINS, _REDUCED_WARMUP_CALLS = 4, 2


def estimate(fit: Fit, vectors: np.ndarray, sweeps: int, seed: int) -> tuple[float, float]:
    """The log evidence and its standard error, from about `sweeps` sweeps for each block."""
    model: Any = fit.model
    if not hasattr(model, "ordinate_sweep"):
        raise InputError(f"Chib's method is not available for {model!r}; use method='bridge'")
    prior, data = jax.device_put((fit.prior, fit.data))
    point, log = _at_point(model, np.nanmedian(vectors, axis=(0, 1)), prior, data)

    def reduced_run(block: int, chain: int) -> np.ndarray:
        state, terms = point, []
        for call in range(_REDUCED_WARMUP_CALLS + -(-sweeps // (_SWEEPS * _REDUCED_CHAINS))):
            starts = jax.tree.map(lambda value: np.stack([np.asarray(value)] * _SWEEPS), state)
            key = random_key(seed, block, chain, call)
            state, found = _sweeps(model, key, block, starts, False, point, prior, data)
            terms.append(np.asarray(found))
        return np.concatenate(terms[_REDUCED_WARMUP_CALLS:])

    # The first block needs no new chain: each sweep starts from one of the fit's own draws.
    draws = pooled(model.free(fit.draws))
    rows = np.linspace(0, len(draws["mean"]) - 1, -(-sweeps // _SWEEPS) * _SWEEPS).round()
    batches = rows.astype(int).reshape(-1, _SWEEPS)

    def from_draws(call: int) -> np.ndarray:
        starts = {name: array[batches[call]] for name, array in draws.items()}
        key = random_key(seed, 0, call)
        return np.asarray(_sweeps(model, key, 0, starts, True, point, prior, data)[1])

    runs = [np.concatenate([from_draws(0), *on_threads(from_draws, range(1, len(batches)))])[None]]
    for block in range(1, model.ordinate_blocks):
        runs.append(np.stack(on_threads(partial(reduced_run, block), range(_REDUCED_CHAINS))))
    log, variance = float(log), 0.0
    for terms in runs:  # (chain, sweep, numerator or denominator)
        averages = special.logsumexp(terms, axis=(0, 1)) - math.log(terms[..., 0].size)
        if not np.isfinite(averages).all():
            raise FitError("Chib's runs never came near the central point; use method='bridge'")
        log -= averages[0] - averages[1]
        variance += variance_of_mean(np.exp(terms - averages) @ [1, -1])
    return log, math.sqrt(variance)


@partial(jax.jit, static_argnums=0)
def _at_point(
    model: Model, vector: Array, prior: Prior, data: Observations
) -> tuple[Parameters, Array]:
    """The parameters at `vector`, and their log likelihood plus the log prior of their sites."""
    point = target.constrain(model, vector, prior, data)[0]
    log_prior = log_density(model.draw_parameters, (prior, data), {}, model.sites(point, prior))[0]
    return point, log_prior + model.log_likelihood(point, data)


@partial(jax.jit, static_argnums=0)
def _sweeps(
    model: Any,
    key: Array,
    block: int,
    starts: Parameters,
    restart: bool,
    point: Parameters,
    prior: Prior,
    data: Observations,
) -> tuple[Parameters, Array]:
    """Sweep on from the first of `starts`, or once from each of them if `restart`."""

    def sweep(state: Parameters, item: tuple[Array, Parameters]) -> tuple[Parameters, Array]:
        state = jax.tree.map(partial(jax.numpy.where, restart), item[1], state)
        return model.ordinate_sweep(item[0], block, state, point, prior, data)

    first = jax.tree.map(lambda array: array[0], starts)
    return jax.lax.scan(sweep, first, (jax.random.split(key, _SWEEPS), starts))
