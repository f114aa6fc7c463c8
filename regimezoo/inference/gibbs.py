"""Gibbs sampling: the model's own sweep, compiled, with one chain per core."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from regimezoo import limits
from regimezoo._options import require_count
from regimezoo._runtime import on_threads, random_key, to_numpy
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.inference import marginal_moves
from regimezoo.inference.engine import Engine, progress_bar
from regimezoo.inference.sharding import map_sharded
from regimezoo.inference.starting import random_starts, starting_points
from regimezoo.models import target
from regimezoo.models.model import Model, Parameters, Prior, Problem
from regimezoo.results.averaging import log_likelihoods, over_draws
from regimezoo.results.convergence import mixing_problems
from regimezoo.results.posterior import Arrays, Posterior, pooled

_CHUNK = 100  # sweeps between updates of the progress bar
_PILOT_SWEEPS = 60
_KEPT_DRAWS = 1000
_ATTEMPTS = (1, 2, 4, 8)  # lengths of the default runs, in multiples of _KEPT_DRAWS
_STAGES = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0)  # the ends of the stages of warm-up
_MAX_MARGINAL_DIMENSION = 200


@dataclass(frozen=True, kw_only=True)
class Gibbs(Engine):
    """Options of the Gibbs sampler.

    Args:
        draws: sweeps per chain after warm-up, thinned if they would not fit in memory. By default
            1,000; a run that has not converged then counts as warm-up for one twice as long, up to
            8,000, of which 1,000 are kept.
        warmup: sweeps per chain to discard.
        marginal_moves: follow each sweep by Metropolis moves with the regimes summed out. False is
            the papers' plain sampler. By default they are on for models that mix slowly without.
    """

    draws: int | None = None
    warmup: int = 500
    chains: int = 4
    marginal_moves: bool | None = None

    name: ClassVar[str] = "gibbs"

    def __post_init__(self) -> None:
        if self.draws is not None:
            require_count("draws", self.draws, maximum=10**9)
        require_count("warmup", self.warmup, minimum=0, maximum=10**9)
        require_count("chains", self.chains, maximum=1024)

    def run(
        self, problem: Problem, seed: int, start: Posterior | None, progress: bool
    ) -> Posterior:
        model = problem.model
        marginal = model.mixes_slowly if self.marginal_moves is None else self.marginal_moves
        lengths = [self.draws] if self.draws else [_KEPT_DRAWS * n for n in _ATTEMPTS]
        with progress_bar(self.warmup + lengths[0], "Gibbs", progress, "sweep") as bar:
            chains = _Chains(problem, self.chains, seed, start, marginal, bar)
            edges = [0, *(round(share * self.warmup) for share in _STAGES)]
            for stage, (first, stop) in enumerate(pairwise(edges)):
                if stop > first:
                    run = chains.advance(stop - first, thin=stop - first + 1)
                    if stage > 0:
                        chains.learn(run)
            for length in lengths:
                fitting = -(-chains.draw_bytes * length * self.chains // limits.KEPT_DRAWS_BYTES)
                thin = min(max(fitting, length // lengths[0]), length)
                run = chains.advance(length, thin)
                problems = mixing_problems(model.monitored(run.draws), _advice(length))
                if not problems or length == lengths[-1]:
                    break
                chains.learn(run)
                bar.total += 2 * length
        stats = {}
        if run.record is not None:
            stats["acceptance_rate"] = run.record.accepted[:, thin - 1 :: thin]
        thinned = f"One of every {thin} draws was kept; the estimates use all {length:,} a chain."
        return Posterior(
            self.name,
            run.means,
            run.draws,
            sample_stats=stats,
            options=self.options() | {"draws": length, "marginal_moves": marginal},
            problems=problems,
            notes=(thinned,) if thin > 1 else (),
        )

    def run_batch(
        self, problems: Sequence[Problem], seed: int, lanes: Sequence[Any]
    ) -> list[Posterior | None]:
        """Plain sweeps only. By default, a series that has not converged then runs on alone."""
        model, length = problems[0].model, self.draws or _KEPT_DRAWS
        marginal = model.mixes_slowly if self.marginal_moves is None else self.marginal_moves
        values = 4 * model.parameter_count(problems[0].sample)  # about what a draw holds
        too_large = 8 * values * length * self.chains * len(problems) > limits.KEPT_DRAWS_BYTES
        if marginal or too_large or model.pilot_runs > 1 or model.engines[0] != self.name:
            return super().run_batch(problems, seed, lanes)
        items = [
            (random_key(seed, chain), self.warmup, problem.prior, problem.data)
            for problem in problems
            for chain in range(self.chains)
        ]
        chains = map_sharded(_whole_chain, (model, length), items, lanes)
        options, results = self.options() | {"draws": length, "marginal_moves": False}, []
        for first in range(0, len(chains), self.chains):
            draws = _stack(chains[first : first + self.chains])
            means = {name: array.mean((0, 1)) for name, array in draws.items()}
            faults = mixing_problems(model.monitored(draws), _advice(length))
            found = Posterior(self.name, means, draws, options=options, problems=faults)
            results.append(None if faults and self.draws is None else found)
        return results


def _advice(length: int) -> str:
    return f"run longer, such as draws={4 * length}, or try a simpler model"


def _whole_chain(
    model: Model, length: int, key: Array, warmup: Array, prior: Prior, data: Observations
) -> Any:
    """Warm-up runs at negative sweep numbers, whose draws the later ones overwrite."""
    counters = jnp.stack([warmup, -warmup, length, 1])
    return _sweeps(model, length, key, model.start(key, prior, data), prior, data, counters, None)[
        1
    ]


class _Run(NamedTuple):
    """A stretch of sweeps. Arrays other than the means lead with (chain, draw or sweep)."""

    draws: Arrays
    means: Arrays
    record: marginal_moves.Record | None
    tried: np.ndarray | None


class _Chains:
    """The chains' current states, advanced in compiled chunks."""

    def __init__(
        self,
        problem: Problem,
        count: int,
        seed: int,
        start: Posterior | None,
        marginal: bool,
        bar: Any,
    ) -> None:
        self.model, self.bar, self.done = problem.model, bar, 0
        self.prior, self.data = jax.device_put((problem.prior, problem.data))
        self.keys = [random_key(seed, chain) for chain in range(count)]
        earlier = self.model.free(start.draws) if start is not None and start.draws else None
        piloted = start is None and self.model.pilot_runs > 1
        self.states = jax.device_put(
            random_starts(problem, count * self.model.pilot_runs, seed)
            if piloted
            else starting_points(problem, count, seed, start)
        )
        shapes = jax.eval_shape(self.model.describe, self.states[0])
        self.draw_bytes = 8 * sum(shape.size for shape in shapes.values())
        self.slots = int(np.clip(limits.KEPT_DRAWS_BYTES // (16 * self.draw_bytes), 1, _CHUNK))
        self.adaptation = self._adaptation(seed, earlier) if marginal else None
        self._chunk(0, 0, 0, 1, self._candidates())  # compiles once, ahead of the threads
        if piloted:
            self._keep_best_pilots(seed)

    def _keep_best_pilots(self, seed: int) -> None:
        """Each chain has pilots of its own, so that R-hat still sees chains in different modes."""
        keys, pilots = self.keys, range(len(self.states))
        self.keys, offers = [random_key(seed, 0, pilot) for pilot in pilots], self._candidates()
        on_threads(lambda pilot: self._chunk(pilot, 0, _PILOT_SWEEPS, _CHUNK, offers), pilots)
        heights = over_draws(log_likelihoods, self.model, _stack(self.states), self.data)[1]
        best = np.nan_to_num(heights, nan=-np.inf).reshape(-1, len(keys)).argmax(0)
        self.keys, self.states = keys, [self.states[n * len(keys) + c] for c, n in enumerate(best)]

    def _adaptation(self, seed: int, earlier: Parameters | None) -> marginal_moves.Adaptation:
        size = target.dimension(self.model, self.prior, self.data) if self.model.proper else None
        if size is None or size > _MAX_MARGINAL_DIMENSION:
            raise InputError(
                f"marginal moves need a proper prior and at most {_MAX_MARGINAL_DIMENSION} "
                "parameters; use Gibbs(marginal_moves=False)"
            )
        adaptation = marginal_moves.Adaptation(size, seed)
        if earlier is not None:
            vectors = marginal_moves.unconstrain_draws(
                self.model, pooled(earlier), self.prior, self.data
            )
            adaptation.learn(np.asarray(vectors))
        return adaptation

    def advance(self, sweeps: int, thin: int) -> _Run:
        """Run every chain on, keeping each `thin`-th draw."""
        draws, records, tried, total = [], [], [], None
        step = min(_CHUNK, self.slots * thin)
        for first in range(0, sweeps, step):
            stop = min(first + step, sweeps)
            offers = [self._candidates() for _ in self.keys]
            tasks = [partial(self._chunk, c, first, stop, thin, o) for c, o in enumerate(offers)]
            buffers, sums, seen = _stack(on_threads(lambda task: task(), tasks))
            draws.append(_head(buffers, stop // thin - first // thin))
            sums = {name: array.sum(0) for name, array in sums.items()}
            total = sums if total is None else jax.tree.map(np.add, total, sums)
            records.append(_head(seen, stop - first))
            tried.append(_head(_stack([o and o.vectors for o in offers]), stop - first))
            self.bar.update(stop - first)
        self.done += sweeps
        means = jax.tree.map(lambda array: array / (sweeps * len(self.keys)), total)
        return _Run(_join(draws), means, _join(records), _join(tried))

    def learn(self, run: _Run) -> None:
        if self.adaptation is not None and run.record is not None and run.tried is not None:
            size = run.tried.shape[-1]
            self.adaptation.learn(
                run.record.vector.reshape(-1, size),
                run.tried.reshape(-1, size),
                run.record.log_weights.ravel(),
            )

    def _candidates(self) -> marginal_moves.Candidates | None:
        return None if self.adaptation is None else self.adaptation.candidates(_CHUNK)

    def _chunk(self, chain: int, first: int, stop: int, thin: int, candidates: Any) -> Any:
        state, key = self.states[chain], self.keys[chain]
        counters = np.array([self.done, first, stop, thin], np.int64)
        self.states[chain], *results = _sweeps(
            self.model, self.slots, key, state, self.prior, self.data, counters, candidates
        )
        return to_numpy(results)


def _stack(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *arrays: np.stack(arrays), *trees)


def _head(tree: Any, count: int) -> Any:
    return jax.tree.map(lambda array: array[:, :count].copy(), tree)


def _join(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=1), *trees)


@partial(jax.jit, static_argnums=(0, 1))
def _sweeps(
    model: Model,
    slots: int,
    key: Array,
    parameters: Parameters,
    prior: Prior,
    data: Observations,
    counters: Array,
    candidates: marginal_moves.Candidates | None,
) -> tuple[Parameters, Any, Any, Any]:
    """One chunk: the last state, the kept draws, the sum of all draws, and the moves' records."""
    done, first, stop, thin = counters

    def sweep(number: Array, state: tuple) -> tuple:
        parameters, buffer, total, records = state
        stream = jax.random.fold_in(key, (done + number).astype(jnp.uint32))
        parameters = model.relabel(model.sweep(stream, parameters, prior, data))
        if candidates is not None:
            parameters, record = marginal_moves.move(
                model, parameters, prior, data, candidates, number - first
            )
            records = _store(records, number - first, record)
        draw = model.describe(parameters)
        buffer = _store(
            buffer, jnp.maximum(number, 0) // thin - jnp.maximum(first, 0) // thin, draw
        )
        return parameters, buffer, jax.tree.map(jnp.add, total, draw), records

    total = jax.tree.map(jnp.zeros_like, jax.eval_shape(model.describe, parameters))
    buffer = jax.tree.map(lambda array: jnp.zeros((slots, *array.shape), array.dtype), total)
    records = None
    if candidates is not None:
        vectors, moves = candidates.vectors, candidates.log_uniforms
        records = marginal_moves.Record(vectors[:, 0], moves, moves[:, 0])
    return jax.lax.fori_loop(first, stop, sweep, (parameters, buffer, total, records))


def _store(rows: Any, position: Array, row: Any) -> Any:
    return jax.tree.map(lambda many, one: many.at[position].set(one, mode="drop"), rows, row)
