"""The No-U-Turn sampler, through BlackJAX."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import dual_averaging_adaptation
from jax import Array

from regimezoo._options import require_count, require_probability
from regimezoo._runtime import on_threads, random_key, to_numpy
from regimezoo.inference import general
from regimezoo.inference.engine import Engine, progress_bar
from regimezoo.models import target
from regimezoo.models.model import Model, Problem
from regimezoo.results.convergence import mixing_problems
from regimezoo.results.posterior import Posterior

_CHUNK = 25
_WINDOWS = (0, 0.1, 0.2, 0.4, 0.85, 1)  # the metric is learned after each but the last
_MAX_PARAMETERS, _MAX_DENSE = 400, 60


@dataclass(frozen=True, kw_only=True)
class NUTS(Engine):
    """Options of the No-U-Turn sampler. A higher `target_acceptance` gives fewer divergences."""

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

    def run(
        self, problem: Problem, seed: int, start: Posterior | None, progress: bool
    ) -> Posterior:
        general.require_size(self.name, problem, _MAX_PARAMETERS)
        positions = list(general.starting_vectors(problem, self.chains, seed, start))
        arguments, size = jax.device_put((problem.prior, problem.data)), len(positions[0])
        metric, step_sizes = (
            0.01 * (np.eye(size) if size <= _MAX_DENSE else np.ones(size)),
            [0.1] * self.chains,
        )
        compiled = partial(
            _advance, problem.model, self.max_tree_depth, self.target_acceptance, arguments
        )

        def window(first: int, stop: int) -> list[np.ndarray]:
            tuning = [to_numpy(_tuning(step_size)) for step_size in step_sizes]

            def advance(at: int, chain: int) -> Any:
                count, adapt = min(_CHUNK, stop - at), first < self.warmup
                found = compiled(
                    random_key(seed, chain, at),
                    positions[chain],
                    tuning[chain],
                    metric,
                    count,
                    adapt,
                )
                positions[chain], tuning[chain], rows = to_numpy(found)
                return [row[:count] for row in rows]

            chunks = []
            for at in range(first, stop, _CHUNK):
                alone = [advance(at, 0)] if at == 0 else []  # compiles once, ahead of the threads
                results = alone + on_threads(partial(advance, at), range(len(alone), self.chains))
                chunks.append([np.stack(rows) for rows in zip(*results, strict=True)])
                bar.update(chunks[-1][0].shape[1])
            step_sizes[:] = [float(np.exp(state.log_step_size_avg)) for state in tuning]
            return [np.concatenate(rows, axis=1) for rows in zip(*chunks, strict=True)]

        with progress_bar(self.warmup + self.draws, "NUTS", progress) as bar:
            for first, stop in pairwise(sorted({round(share * self.warmup) for share in _WINDOWS})):
                vectors = window(first, stop)[0][:, (stop - first) // 3 :]
                if stop < self.warmup and vectors.shape[1] >= 10:
                    metric = _metric(vectors, dense=metric.ndim == 2)
            vectors, *stats = window(self.warmup, self.warmup + self.draws)
        means, draws = general.named_draws(problem, vectors)
        problems = mixing_problems(
            problem.model.monitored(draws), f"run longer, such as draws={4 * self.draws}"
        )
        if (diverged := stats[0].mean()) >= 0.01:
            problems += (
                f"{diverged:.1%} of transitions diverged; raise NUTS(target_acceptance=...)",
            )
        named = dict(zip(("diverging", "energy", "acceptance_rate", "n_steps"), stats, strict=True))
        return Posterior(
            self.name, means, draws, sample_stats=named, options=self.options(), problems=problems
        )


def _metric(vectors: np.ndarray, *, dense: bool) -> np.ndarray:
    """The covariance within chains, shrunk toward its diagonal."""
    centred = (vectors - vectors.mean(1, keepdims=True)).reshape(-1, vectors.shape[-1])
    variances, shrinkage = centred.var(0) + 1e-8, centred.shape[1] / sum(centred.shape)
    if not dense:
        return variances
    return (1 - shrinkage) * centred.T @ centred / len(centred) + shrinkage * np.diag(variances)


@jax.jit
def _tuning(step_size: float) -> Any:
    state = dual_averaging_adaptation(0.8)[0](step_size)
    return state._replace(log_step_size_avg=state.log_step_size)


@partial(jax.jit, static_argnums=(0, 1))
def _advance(
    model: Model,
    depth: int,
    acceptance: float,
    arguments: Any,
    key: Array,
    position: Array,
    tuning: Any,
    metric: Array,
    count: int,
    adapt: bool,
) -> Any:
    density = jax.jit(lambda vector: target.log_posterior(model, vector, *arguments))
    kernel, tune = blackjax.nuts.build_kernel(), dual_averaging_adaptation(acceptance)[1]

    def step(number: Array, carry: Any) -> Any:
        state, tuning, rows = carry
        step_size = jnp.exp(tuning.log_step_size)
        state, info = kernel(
            jax.random.fold_in(key, number), state, density, step_size, metric, depth
        )
        tuning = jax.tree.map(partial(jnp.where, adapt), tune(tuning, info.acceptance_rate), tuning)
        row = (
            state.position,
            info.is_divergent,
            info.energy,
            info.acceptance_rate,
            info.num_integration_steps,
        )
        return (
            state,
            tuning,
            [many.at[number].set(one) for many, one in zip(rows, row, strict=True)],
        )

    rows = [
        jnp.zeros((_CHUNK, len(position))),
        *(jnp.zeros(_CHUNK, kind) for kind in (bool, float, float, int)),
    ]
    state, tuning, rows = jax.lax.fori_loop(
        0, count, step, (blackjax.nuts.init(position, density), tuning, rows)
    )
    return state.position, tuning, rows
