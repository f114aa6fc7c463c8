"""Adaptive tempered sequential Monte Carlo, through BlackJAX. It also yields the evidence."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.smc import resampling
from jax import Array
from scipy.special import logsumexp

from regimezoo._options import require_count
from regimezoo._runtime import on_threads, random_key, to_numpy
from regimezoo.errors import FitError
from regimezoo.inference import general
from regimezoo.inference.engine import Engine, progress_bar
from regimezoo.inference.marginal_moves import in_order
from regimezoo.inference.proposal import Proposal, fit_proposal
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
        moves: Metropolis moves at each temperature, by turns from a mixture fitted to the
            particles and as a random walk.
    """

    draws: int = 1000
    chains: int = 4
    moves: int = 12

    name: ClassVar[str] = "smc"

    def __post_init__(self) -> None:
        require_count("draws", self.draws, minimum=100, maximum=10**6)
        require_count("chains", self.chains, minimum=2, maximum=1024)
        require_count("moves", self.moves, maximum=1000)

    def run(
        self, problem: Problem, seed: int, start: Posterior | None, progress: bool
    ) -> Posterior:
        general.require_size(self.name, problem, _MAX_PARAMETERS)
        model, arguments = problem.model, jax.device_put((problem.prior, problem.data))
        states = [
            to_numpy(_from_prior(model, self.draws, random_key(seed, n), arguments))
            for n in range(self.chains)
        ]
        randoms = [np.random.default_rng([seed, run]) for run in range(self.chains)]
        logs = np.zeros(self.chains)

        def temper(stage: int, before: list[Any], run: int) -> None:
            # A proposal fitted to the particles that it moves would bias the evidence, and alike
            # in every run. So each borrows the next run's, which are at about its temperature.
            state, (particles, weights, _) = before[run], before[(run + 1) % self.chains]
            components = int(np.clip(self.draws // (20 * particles.shape[1]), 1, 6))
            proposal = fit_proposal(particles, weights, components, randoms[run])
            key = random_key(seed, run, stage)
            states[run], gain = to_numpy(
                _temper(model, self.moves, key, state, proposal, arguments)
            )
            logs[run] += gain

        with progress_bar(None, "SMC", progress, "stage") as bar:
            for stage in range(_MAX_STAGES):
                if not (cool := [run for run, state in enumerate(states) if state[2] < 1 - 1e-12]):
                    break
                on_threads(partial(temper, stage, list(states)), cool, first_alone=not stage)
                bar.update()
        if cool or not np.isfinite(logs).all():
            raise FitError("tempering never reached the posterior; use a narrower prior, or 'nuts'")
        # One more stage at full temperature resamples to equal weights and moves the copies apart.
        on_threads(partial(temper, _MAX_STAGES, list(states)), range(self.chains))
        means, draws = general.named_draws(problem, np.stack([state[0] for state in states]))
        log = logsumexp(logs) - np.log(self.chains)
        error = np.exp(logs - log).std(ddof=1) / np.sqrt(self.chains)
        advice = "use more draws, or raise SMC(moves=...)"
        problems = mixing_problems(model.free(draws), advice)
        if logs.std(ddof=1) > 1:
            problems += (f"the runs' log evidences differ by {np.ptp(logs):.1f}; {advice}",)
        details = {"log_evidence": np.array(log), "log_evidence_se": np.array(error)}
        return Posterior(
            self.name, means, draws, details=details, options=self.options(), problems=problems
        )


class _Particle(NamedTuple):
    position: Array
    log_density: Array
    moves: Array


@partial(jax.jit, static_argnums=(0, 1))
def _from_prior(model: Model, count: int, key: Array, arguments: Any) -> Any:
    def draw(key: Array) -> Array:
        parameters = model.relabel(target.draw_from_prior(model, key, *arguments))
        return target.unconstrain(model, parameters, *arguments)

    particles = jnp.nan_to_num(
        jax.lax.map(draw, jax.random.split(key, count)), posinf=30, neginf=-30
    )
    return particles, jnp.full(count, 1 / count), jnp.zeros(())


@partial(jax.jit, static_argnums=(0, 1))
def _temper(
    model: Model, moves: int, key: Array, state: Any, proposal: Proposal, arguments: Any
) -> Any:
    # Particles keep one labelling, which a symmetric prior and likelihood leave the evidence alone.
    @jax.custom_batching.sequential_vmap
    def log_prior(arguments: Any, vector: Array) -> Array:
        parameters, density = target.constrain(model, vector, *arguments)
        return jnp.where(jnp.isfinite(density) & in_order(model, parameters), density, -jnp.inf)

    @jax.custom_batching.sequential_vmap
    def log_likelihood(arguments: Any, vector: Array) -> Array:
        parameters = target.constrain(model, vector, *arguments)[0]
        return jnp.fmax(model.log_likelihood(parameters, arguments[1]), _NEGLIGIBLE)

    def begin(position: Array, density: Any) -> _Particle:
        return _Particle(position, density(position), jnp.int32(0))

    def move(key: Array, held: _Particle, density: Any) -> tuple[_Particle, Array]:
        keys, independent = jax.random.split(key, 3), held.moves % 3 != 2
        first, second = jax.vmap(proposal.draw)(keys[:2])
        walked = held.position + (first - second) / jnp.sqrt(len(first))
        offered = jnp.where(independent, first, walked)
        back, forth = proposal.log_density(jnp.stack([held.position, offered]))
        new = density(offered)
        odds = new - held.log_density + independent * (back - forth)
        accept = jnp.log(jax.random.uniform(keys[2])) < odds
        kept = jax.tree.map(partial(jnp.where, accept), (offered, new), held[:2])
        return _Particle(kept[0], kept[1], held.moves + 1), accept

    smc = blackjax.adaptive_tempered_smc(
        partial(log_prior, arguments),
        partial(log_likelihood, arguments),
        move,
        begin,
        {},
        resampling.systematic,
        _KEPT_ESS,
        num_mcmc_steps=moves,
    )
    following, info = smc.step(key, type(smc.init(state[0]))(*state))
    return tuple(following), info.log_likelihood_increment
