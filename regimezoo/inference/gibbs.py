"""Gibbs sampling: the model's own sweep, compiled, with one chain per core."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from regimezoo import limits
from regimezoo._options import require_count
from regimezoo._runtime import on_threads, random_key, to_numpy
from regimezoo.distributions.observations import Observations
from regimezoo.inference.engine import Engine, progress_bar
from regimezoo.models.model import Model, Parameters, Prior, Problem
from regimezoo.results.convergence import mixing_problems
from regimezoo.results.posterior import Posterior

_CHUNK = 100  # sweeps between updates of the progress bar


@dataclass(frozen=True, kw_only=True)
class Gibbs(Engine):
    """Options of the Gibbs sampler.

    Args:
        draws: sweeps per chain after warm-up. They are thinned if they would not fit in memory.
        warmup: sweeps per chain to discard.
    """

    draws: int = 1000
    warmup: int = 500
    chains: int = 4

    name: ClassVar[str] = "gibbs"

    def __post_init__(self) -> None:
        require_count("draws", self.draws)
        require_count("warmup", self.warmup, minimum=0)
        require_count("chains", self.chains, maximum=1024)

    def run(
        self, problem: Problem, seed: int, start: Posterior | None, progress: bool
    ) -> Posterior:
        model, _, prior, data = problem
        prior, data = jax.device_put((prior, data))
        keys = [random_key(seed, chain) for chain in range(self.chains)]
        if start is not None and start.draws:
            last = model.free(start.draws)
            states = [
                jax.device_put({n: v[chain % len(v), -1] for n, v in last.items()})
                for chain in range(self.chains)
            ]
        else:
            states = [_start(model, key, prior, data) for key in keys]
        size = 8 * sum(v.size for v in jax.eval_shape(model.describe, states[0]).values())
        thin = min(-(-size * self.draws * self.chains // limits.KEPT_DRAWS_BYTES), self.draws)
        slots = int(np.clip(limits.KEPT_DRAWS_BYTES // (16 * size), 1, _CHUNK))
        step = min(_CHUNK, slots * thin)
        _advance(model, slots, keys[0], states[0], prior, data, 0, 0, thin)  # compile just once
        kept: list[list[Any]] = [[] for _ in keys]
        totals = []

        def advance(chain: int, first: int, stop: int) -> None:
            states[chain], buffer, total = _advance(
                model, slots, keys[chain], states[chain], prior, data, first, stop, thin
            )
            if first >= 0:
                count = stop // thin - first // thin
                kept[chain].append({n: v[:count] for n, v in to_numpy(buffer).items()})
            return to_numpy(total)

        # Sweeps are numbered from -warmup, so the stream of each is fixed by its number.
        edges = [*range(-self.warmup, 0, step), *range(0, self.draws, step), self.draws]
        total: Any = None
        with progress_bar(self.warmup + self.draws, "Gibbs", progress, "sweep") as bar:
            for first, stop in pairwise(edges):
                totals = on_threads(partial(advance, first=first, stop=stop), range(self.chains))
                if first >= 0:
                    totals += [] if total is None else [total]
                    total = jax.tree.map(lambda *parts: sum(parts), *totals)
                bar.update(stop - first)
        draws = {
            name: np.stack([np.concatenate([part[name] for part in chain]) for chain in kept])
            for name in total
        }
        thinned = f"One draw in {thin} was kept, to save memory; the estimates use all of them."
        return Posterior(
            self.name,
            {name: value / (self.draws * self.chains) for name, value in total.items()},
            draws,
            options=self.options(),
            problems=mixing_problems(
                model.free(draws), f"run longer, such as draws={4 * self.draws}"
            ),
            notes=(thinned,) if thin > 1 else (),
        )


@partial(jax.jit, static_argnums=0)
def _start(model: Model, key: Array, prior: Prior, data: Observations) -> Parameters:
    return model.start(key, prior, data)


@partial(jax.jit, static_argnums=(0, 1))
def _advance(
    model: Model,
    slots: int,
    key: Array,
    parameters: Parameters,
    prior: Prior,
    data: Observations,
    first: int,
    stop: int,
    thin: int,
) -> tuple[Parameters, Any, Any]:
    """Run sweeps `first` to `stop`; return the state, every `thin`-th draw, and the sum of all."""

    def sweep(number: Array, state: tuple[Parameters, Any, Any]) -> tuple[Parameters, Any, Any]:
        parameters, buffer, total = state
        stream = jax.random.fold_in(key, jnp.asarray(number).astype(jnp.uint32))
        parameters = model.sweep(stream, parameters, prior, data)
        draw = model.describe(model.relabel(parameters))
        slot = number // thin - first // thin
        buffer = jax.tree.map(lambda rows, row: rows.at[slot].set(row, mode="drop"), buffer, draw)
        return parameters, buffer, jax.tree.map(jnp.add, total, draw)

    total = jax.tree.map(jnp.zeros_like, jax.eval_shape(model.describe, parameters))
    buffer = jax.tree.map(lambda array: jnp.zeros((slots, *array.shape), array.dtype), total)
    return jax.lax.fori_loop(first, stop, sweep, (parameters, buffer, total))
