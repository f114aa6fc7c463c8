"""Chib's evidence: likelihood times prior over posterior, all at one central point.

The posterior ordinate is a product over blocks of parameters. Each factor is an average over a
Gibbs run that holds the earlier blocks at the point (Chib 1995; Chib and Jeliazkov 2001).
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpyro.infer.util import log_density
from scipy import special

from regimezoo._backend.programs import compiled
from regimezoo._backend.runtime import random_key, stacked
from regimezoo._backend.splitmix import quick_key
from regimezoo._utils.types import AnyArray, Parameters, Prior, Scalar
from regimezoo.distributions.observations import Observations
from regimezoo.errors import FitError, InputError
from regimezoo.inference.driver import running
from regimezoo.inference.kernel import Kernel, RawKey, Report
from regimezoo.inference.schedule import Schedule, advance
from regimezoo.models import target
from regimezoo.models.model import Model, Problem
from regimezoo.models.protocols import Ordinates
from regimezoo.results.convergence import variance_of_mean
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import pooled

_CHUNK = 50
_REDUCED_CHAINS, _REDUCED_WARMUP = 4, 100


def estimate(
    fit: Fit, vectors: Float[np.ndarray, "chain draw dimension"], sweeps: int, seed: int
) -> tuple[float, float]:
    """The log evidence and its standard error, from about `sweeps` sweeps for each block."""
    model = fit.model
    if not isinstance(model, Ordinates):
        raise InputError(f"Chib's method is not available for {model!r}; use method='bridge'")
    problem = Problem(model, fit.sample, fit.prior, fit.data)
    centre = np.nanmedian(vectors, axis=(0, 1))
    point, log = compiled(_at_point)(model, centre, problem.prior, problem.data)
    draws = pooled(model.free(fit.draws))
    runs = running.run(_runs(OrdinateSweep(model), problem, draws, point, sweeps, seed), problem)
    log, variance = float(log), 0.0
    for terms in runs:  # (chain, sweep, numerator or denominator)
        averages = special.logsumexp(terms, axis=(0, 1)) - math.log(terms[..., 0].size)
        if not np.isfinite(averages).all():
            raise FitError("Chib's runs never came near the central point; use method='bridge'")
        log -= averages[0] - averages[1]
        variance += variance_of_mean(np.exp(terms - averages) @ [1, -1])
    return log, math.sqrt(variance)


def _at_point(
    model: Model, vector: Float[Array, " dimension"], prior: Prior, data: Observations
) -> tuple[Parameters, Scalar]:
    """The parameters at `vector`, and their log likelihood plus the log prior of their sites."""
    point = target.constrain(model, vector, prior, data)[0]
    log_prior = log_density(model.draw_parameters, (prior, data), {}, model.sites(point, prior))[0]
    return point, log_prior + model.log_likelihood(point, data)


class Chain(NamedTuple):
    key: RawKey
    sweeps: Int[AnyArray, ""]
    parameters: Parameters


class Settings(NamedTuple):
    block: Int[AnyArray, ""]
    point: Parameters
    draws: Parameters  # (sweep, ...): where each sweep of a chunk starts, in the first block


@dataclass(frozen=True)
class OrdinateSweep(Kernel[tuple[RawKey, Parameters], Chain, Settings]):
    """A sweep with the earlier blocks held. It reports the log numerator and denominator."""

    model: Ordinates

    chunk: ClassVar[int] = _CHUNK

    def init(self, start: tuple[RawKey, Parameters], prior: Prior, data: Observations) -> Chain:
        return Chain(start[0], np.array(0), start[1])

    def step(
        self, state: Chain, settings: Settings, prior: Prior, data: Observations
    ) -> tuple[Chain, Report]:
        key, sweep_key = jax.random.split(quick_key(state.key))
        block = jnp.asarray(settings.block)
        draw = {name: rows[state.sweeps % self.chunk] for name, rows in settings.draws.items()}
        origin = jax.tree.map(partial(jnp.where, block == 0), draw, state.parameters)
        parameters, terms = self.model.ordinate_sweep(
            sweep_key, block, origin, settings.point, prior, data
        )
        return Chain(jax.random.key_data(key), state.sweeps + 1, parameters), Report(stats=terms)


def _runs(
    kernel: OrdinateSweep,
    problem: Problem,
    draws: Parameters,
    point: Parameters,
    sweeps: int,
    seed: int,
) -> Schedule[list[Float[np.ndarray, "chain sweep 2"]]]:
    """The terms of each block's average."""
    rows = np.linspace(0, len(draws["mean"]) - 1, -(-sweeps // _CHUNK) * _CHUNK).round()
    batches = rows.astype(int).reshape(-1, _CHUNK)

    def run(block: int, count: int, steps: int) -> Schedule[Float[np.ndarray, "member sweep 2"]]:
        def settings(member: int) -> Settings:
            batch = batches[member % len(batches)]
            return Settings(np.array(block), point, {n: array[batch] for n, array in draws.items()})

        keys = [random_key(seed, block, member) for member in range(count)]
        states = [kernel.init((key, point), problem.prior, problem.data) for key in keys]
        members = yield from advance(kernel, states, steps, settings)
        return stacked([member.stats for member in members])

    # The first block needs no new chain: each sweep starts from one of the fit's own draws.
    runs = [(yield from run(0, len(batches), _CHUNK)).reshape(1, -1, 2)]
    steps = _REDUCED_WARMUP + _CHUNK * -(-sweeps // (_CHUNK * _REDUCED_CHAINS))
    for block in range(1, kernel.model.ordinate_blocks):
        runs.append((yield from run(block, _REDUCED_CHAINS, steps))[:, _REDUCED_WARMUP:])
    return runs
