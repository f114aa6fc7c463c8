"""Adaptive tempered sequential Monte Carlo, through BlackJAX. It also yields the evidence."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple, TypeAlias

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.smc import resampling
from jaxtyping import Array, Bool, Float, Int
from scipy.special import logsumexp

from regimezoo._backend.dispatch import each
from regimezoo._backend.runtime import random_key, stacked
from regimezoo._backend.splitmix import quick_key
from regimezoo._utils.options import require_count
from regimezoo._utils.types import Key, Prior, Scalar
from regimezoo.distributions.observations import Observations
from regimezoo.errors import FitError
from regimezoo.inference.engine import Engine
from regimezoo.inference.engines import general
from regimezoo.inference.engines.marginal_moves import in_order
from regimezoo.inference.kernel import Kernel, RawKey, Report
from regimezoo.inference.modes.coherence import coherent
from regimezoo.inference.over_points import OfPoint, over_points
from regimezoo.inference.proposal import Proposal, fit_proposal
from regimezoo.inference.schedule import Expect, Schedule, advance, init, on_host
from regimezoo.models import target
from regimezoo.models.model import Model, Problem
from regimezoo.results.convergence import mixing_problems
from regimezoo.results.posterior import Posterior

_MAX_PARAMETERS, _MAX_STAGES = 60, 500
_KEPT_ESS, _NEGLIGIBLE = 0.7, -1e12


@dataclass(frozen=True, kw_only=True)
class SMC(Engine):
    """Options of tempered SMC, which starts from the prior and so takes no warm start.

    Args:
        draws: particles in each run.
        chains: independent runs; their spread gives the evidence's error.
        moves: Metropolis moves at each temperature, by turns from a mixture fitted to the particles
            and as a random walk.
    """

    draws: int = 1000
    chains: int = 4
    moves: int = 12

    name: ClassVar[str] = "smc"
    needs_proper_prior: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_count("draws", self.draws, minimum=100, maximum=10**6)
        require_count("chains", self.chains, minimum=2, maximum=1024)
        require_count("moves", self.moves, maximum=1000)

    def schedule(self, problem: Problem, seed: int, start: Posterior | None) -> Schedule[Posterior]:
        general.require_size(self.name, problem, _MAX_PARAMETERS)
        model, runs = problem.model, range(self.chains)
        kernel = Tempering(model, self.draws, self.moves)
        states = yield from init(kernel, [random_key(seed, run) for run in runs])
        randoms = [np.random.default_rng([seed, run]) for run in runs]
        logs = np.zeros(self.chains)

        def temper(stage: int, chosen: Sequence[int]) -> Schedule[None]:
            # A proposal fitted to the particles that it moves would bias the evidence, and alike
            # in every run. So each borrows the next run's, which are at about its temperature.
            borrowed = [(states[(run + 1) % self.chains], randoms[run]) for run in chosen]
            proposals = yield from on_host(_proposal, borrowed)
            keys = [random_key(seed, run, stage) for run in chosen]
            members = yield from advance(
                kernel, [states[run] for run in chosen], 1, lambda n: (keys[n], proposals[n])
            )
            for run, member in zip(chosen, members, strict=True):
                states[run] = member.state
                logs[run] += member.stats.sum()

        for stage in range(_MAX_STAGES):
            coolest = min(float(state.temperature) for state in states)
            yield Expect(self.chains * _stages_left(coolest), "tempering", "stage")
            if not (cool := [run for run in runs if states[run].temperature < 1 - 1e-12]):
                break
            yield from temper(stage, cool)
        if cool or not np.isfinite(logs).all():
            raise FitError("tempering never reached the posterior; use a narrower prior, or 'nuts'")
        # One more stage at full temperature resamples to equal weights and moves the copies apart.
        yield from temper(_MAX_STAGES, runs)
        means, draws = general.named_draws(problem, stacked(states).particles)
        log = logsumexp(logs) - np.log(self.chains)
        error = np.exp(logs - log).std(ddof=1) / np.sqrt(self.chains)
        advice = "use more draws, or raise SMC(moves=...)"
        problems = mixing_problems(model.free(draws), advice)
        if logs.std(ddof=1) > 1:
            problems += (f"the runs' log evidences differ by {np.ptp(logs):.1f}; {advice}",)
        details = {"log_evidence": np.array(log), "log_evidence_se": np.array(error)}
        posterior = Posterior(
            self.name, means, draws, details=details, options=self.options(), problems=problems
        )
        return (yield from coherent(problem, posterior))


def _stages_left(temperature: float) -> int:
    """The temperature about doubles at each."""
    return 1 + int(-np.log2(max(temperature, 1e-4)))


class Population(NamedTuple):
    particles: Float[Array, "particle dimension"]
    weights: Float[Array, " particle"]
    temperature: Scalar


def _proposal(source: tuple[Population, np.random.Generator]) -> Proposal:
    particles, weights, _ = map(np.asarray, source[0])
    components = int(np.clip(len(particles) // (20 * particles.shape[1]), 1, 6))
    return fit_proposal(particles, weights, components, source[1])


Vector: TypeAlias = Float[Array, " dimension"]
Density: TypeAlias = Callable[[Vector], Scalar]


@dataclass(frozen=True)
class Tempering(Kernel[RawKey, Population, tuple[RawKey, Proposal]]):
    """Resample, move and reweight to the next temperature. It reports the log evidence gained.

    Particles keep one labelling, which a symmetric prior and likelihood leave the evidence alone.
    """

    model: Model
    particles: int
    moves: int

    chunk: ClassVar[int] = 1

    def init(self, start: RawKey, prior: Prior, data: Observations) -> Population:
        keys = jax.random.split(quick_key(start), self.particles)
        particles = each(_from_prior, self.model, keys, prior, data)
        weights = jnp.full(self.particles, 1 / self.particles, float)
        return Population(jnp.nan_to_num(particles, posinf=30, neginf=-30), weights, jnp.zeros(()))

    def step(
        self, state: Population, settings: tuple[RawKey, Proposal], prior: Prior, data: Observations
    ) -> tuple[Population, Report]:
        model, (key, proposal) = self.model, settings

        smc = blackjax.adaptive_tempered_smc(
            partial(_in_batch(_log_prior, model), prior, data),
            partial(_in_batch(_log_likelihood, model), prior, data),
            partial(_move, proposal),
            _particle,
            {},
            resampling.systematic,
            _KEPT_ESS,
            num_mcmc_steps=self.moves,
        )
        following, info = smc.step(quick_key(key), type(smc.init(state.particles))(*state))
        return Population(*following), Report(stats=info.log_likelihood_increment)


def _from_prior(model: Model, key: Key, prior: Prior, data: Observations) -> Vector:
    parameters = model.relabel(target.draw_from_prior(model, key, prior, data))
    return target.unconstrain(model, parameters, prior, data)


def _log_prior(model: Model, vector: Vector, prior: Prior, data: Observations) -> Scalar:
    parameters, density = target.constrain(model, vector, prior, data)
    return jnp.where(jnp.isfinite(density) & in_order(model, parameters), density, -jnp.inf)


def _log_likelihood(model: Model, vector: Vector, prior: Prior, data: Observations) -> Scalar:
    parameters = target.constrain(model, vector, prior, data)[0]
    return jnp.fmax(model.log_likelihood(parameters, data), _NEGLIGIBLE)


def _in_batch(density: OfPoint, model: Model) -> Callable[[Prior, Observations, Vector], Scalar]:
    """BlackJAX maps a density over the particles, and this says how."""

    @jax.custom_batching.custom_vmap
    def one(prior: Prior, data: Observations, vector: Vector) -> Scalar:
        return density(model, vector, prior, data)

    @one.def_vmap
    def many(
        count: int, batched: object, prior: Prior, data: Observations, vectors: Array
    ) -> tuple[Array, bool]:
        return over_points(density, model, vectors, prior, data), True

    return one


class _Particle(NamedTuple):
    position: Vector
    log_density: Scalar
    moves: Int[Array, ""]


def _particle(position: Vector, density: Density) -> _Particle:
    return _Particle(position, density(position), jnp.int32(0))


def _move(
    proposal: Proposal, key: Key, current: _Particle, density: Density
) -> tuple[_Particle, Bool[Array, ""]]:
    keys, independent = jax.random.split(key, 3), current.moves % 3 != 2
    first, second = jax.vmap(proposal.draw)(keys[:2])
    walked = current.position + (first - second) / jnp.sqrt(len(first))
    offered = jnp.where(independent, first, walked)
    back, forth = proposal.log_density(jnp.stack([current.position, offered]))
    new = density(offered)
    odds = new - current.log_density + independent * (back - forth)
    accept = jnp.log(jax.random.uniform(keys[2])) < odds
    kept = jax.tree.map(partial(jnp.where, accept), (offered, new), current[:2])
    return _Particle(kept[0], kept[1], current.moves + 1), accept
