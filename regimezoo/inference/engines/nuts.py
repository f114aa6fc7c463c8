"""The No-U-Turn sampler, through BlackJAX."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import ClassVar, NamedTuple, TypeAlias

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import DualAveragingAdaptationState, dual_averaging_adaptation
from blackjax.mcmc.hmc import HMCState
from jaxtyping import Bool, Float

from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import random_key, stacked
from regimezoo._backend.splitmix import quick_key
from regimezoo._utils.options import require_count, require_probability
from regimezoo._utils.types import AnyArray, Parameters, Prior, Scalar
from regimezoo.distributions.observations import Observations
from regimezoo.inference.engines import general
from regimezoo.inference.kernel import Kernel, RawKey, Report
from regimezoo.inference.modes.sampling import ChainSampler
from regimezoo.inference.schedule import Expect, Schedule, advance, init
from regimezoo.models import protocols
from regimezoo.models.model import Model, Problem
from regimezoo.results.convergence import mixing_problems
from regimezoo.results.posterior import Posterior

_CHUNK = 25
_WINDOWS = (0, 0.1, 0.2, 0.4, 0.85, 1)  # the metric is learned after each but the last
_MAX_PARAMETERS, _MAX_DENSE = 400, 60


@dataclass(frozen=True, kw_only=True)
class NUTS(ChainSampler):
    """Options of the No-U-Turn sampler.

    Args:
        draws: per chain, after warm-up.
        warmup: steps per chain that tune the sampler and are discarded.
        chains: how many independent chains to run.
        target_acceptance: a higher one gives smaller steps and fewer divergences.
        max_tree_depth: a draw takes at most 2 to this power steps.
    """

    draws: int = 1000
    warmup: int = 600
    chains: int = 4
    target_acceptance: float = 0.9
    max_tree_depth: int = 9

    name: ClassVar[str] = "nuts"

    def __post_init__(self) -> None:
        for option in ("draws", "warmup", "chains"):
            require_count(option, getattr(self, option), maximum=10**6)
        require_count("max_tree_depth", self.max_tree_depth, maximum=15)
        require_probability("target_acceptance", self.target_acceptance)

    def schedule(self, problem: Problem, seed: int, start: Posterior | None) -> Schedule[Posterior]:
        general.require_size(self.name, problem, _MAX_PARAMETERS)
        return super().schedule(problem, seed, start)

    def sample(
        self, problem: Problem, points: list[Parameters], seed: int, start: Posterior | None
    ) -> Schedule[Posterior]:
        positions = general.vectors_of(problem, points)
        size = positions.shape[1]
        metric = 0.01 * (np.eye(size) if size <= _MAX_DENSE else np.ones(size))
        kernel = Trajectory(problem.model, self.max_tree_depth)
        keys = [random_key(seed, chain) for chain in range(self.chains)]
        states = yield from init(kernel, list(zip(keys, positions, strict=True)))

        def window(steps: int, *, adapt: bool) -> Schedule[Report]:
            """The draws and statistics, as (chain, draw, ...)."""
            settings = Settings(metric, np.array(self.target_acceptance), np.array(adapt))
            retuned = [interpreted(_retuned)(None, state) for state in states]
            members = yield from advance(kernel, retuned, steps, lambda _: settings)
            states[:] = [member.state for member in members]
            return stacked([Report(member.draws, member.stats) for member in members])

        yield Expect(self.chains * (self.warmup + self.draws))
        for first, stop in pairwise(sorted({round(share * self.warmup) for share in _WINDOWS})):
            vectors = (yield from window(stop - first, adapt=True)).draw[:, (stop - first) // 3 :]
            if stop < self.warmup and vectors.shape[1] >= 10:
                metric = _metric(vectors, dense=metric.ndim == 2)
        vectors, stats = yield from window(self.draws, adapt=False)
        means, draws = general.named_draws(problem, vectors)
        problems = mixing_problems(
            protocols.monitored(problem.model, draws), f"run longer, such as draws={4 * self.draws}"
        )
        if (diverged := stats["diverging"].mean()) >= 0.01:
            problems += (
                f"{diverged:.1%} of transitions diverged; raise NUTS(target_acceptance=...)",
            )
        return Posterior(
            self.name, means, draws, sample_stats=stats, options=self.options(), problems=problems
        )


def _metric(
    vectors: Float[np.ndarray, "chain draw dimension"], *, dense: bool
) -> Float[np.ndarray, "*dimension"]:
    """The covariance within chains, shrunk toward its diagonal."""
    centred = (vectors - vectors.mean(1, keepdims=True)).reshape(-1, vectors.shape[-1])
    variances, shrinkage = centred.var(0) + 1e-8, centred.shape[1] / sum(centred.shape)
    if not dense:
        return variances
    return (1 - shrinkage) * centred.T @ centred / len(centred) + shrinkage * np.diag(variances)


class Chain(NamedTuple):
    key: RawKey
    point: HMCState
    tuning: DualAveragingAdaptationState


class Settings(NamedTuple):
    metric: Float[AnyArray, "*dimension"]  # the inverse mass matrix, or its diagonal
    target_acceptance: Float[AnyArray, ""]
    adapt: Bool[AnyArray, ""]


Start: TypeAlias = tuple[RawKey, Float[AnyArray, " dimension"]]


@dataclass(frozen=True)
class Trajectory(Kernel[Start, Chain, Settings]):
    """One transition, and in warm-up one step of dual averaging on the step size."""

    model: Model
    max_tree_depth: int

    chunk: ClassVar[int] = _CHUNK

    def init(self, start: Start, prior: Prior, data: Observations) -> Chain:
        key, position = start
        point = blackjax.nuts.init(position, general.log_density(self.model, prior, data))
        return Chain(key, point, _tuning(jnp.array(0.1, float)))

    def step(
        self, state: Chain, settings: Settings, prior: Prior, data: Observations
    ) -> tuple[Chain, Report]:
        key, transition_key = jax.random.split(quick_key(state.key))
        point, info = blackjax.nuts.build_kernel()(
            transition_key,
            state.point,
            general.log_density(self.model, prior, data),
            jnp.exp(state.tuning.log_step_size),
            settings.metric,
            self.max_tree_depth,
        )
        tune = dual_averaging_adaptation(settings.target_acceptance)[1]
        tuned = tune(state.tuning, info.acceptance_rate)
        tuning = jax.tree.map(partial(jnp.where, settings.adapt), tuned, state.tuning)
        stats = {
            "diverging": info.is_divergent,
            "energy": info.energy,
            "acceptance_rate": info.acceptance_rate,
            "n_steps": info.num_integration_steps,
        }
        return Chain(jax.random.key_data(key), point, tuning), Report(point.position, stats)


def _tuning(step_size: Scalar) -> DualAveragingAdaptationState:
    state = dual_averaging_adaptation(0.8)[0](step_size)
    return state._replace(log_step_size_avg=state.log_step_size)


def _retuned(_: None, state: Chain) -> Chain:
    """Begin a window from the last one's average step size."""
    return state._replace(tuning=_tuning(jnp.exp(state.tuning.log_step_size_avg)))
