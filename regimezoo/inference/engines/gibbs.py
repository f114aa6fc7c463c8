"""Gibbs sampling: the model's own sweep, with a chain in each lane."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from operator import itemgetter
from typing import ClassVar, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from regimezoo import limits
from regimezoo._options import require_count
from regimezoo._runtime import random_key
from regimezoo._types import AnyArray, Parameters, Prior
from regimezoo.chain._loops import either
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.inference.driver import starts
from regimezoo.inference.driver.running_on import until_converged
from regimezoo.inference.engine import Engine
from regimezoo.inference.engines import marginal_moves
from regimezoo.inference.engines.marginal_moves import (
    DRAWS_PER_ROUND,
    Adaptation,
    Candidates,
    Moves,
    Round,
    no_round,
    play_round,
)
from regimezoo.inference.kernel import Kernel, RawKey, Report
from regimezoo.inference.schedule import (
    Expect,
    Schedule,
    advance,
    call,
    on_host,
    stacked,
)
from regimezoo.models import protocols, target
from regimezoo.models.model import Model, Problem
from regimezoo.results.convergence import mixing_problems
from regimezoo.results.posterior import Arrays, Posterior, pooled

_CHUNK = 100
_PILOT_SWEEPS = 60
_KEPT_DRAWS = 1000
_ATTEMPTS = (1, 2, 4, 8)  # lengths of the default runs, in multiples of _KEPT_DRAWS
_STAGES = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0)  # the ends of the stages of warm-up
_MAX_MARGINAL_DIMENSION = 200

Record: TypeAlias = tuple[Float[AnyArray, "*draw dimension"], Moves]  # with the state before them


@dataclass(frozen=True, kw_only=True)
class Gibbs(Engine):
    """Options of the Gibbs sampler.

    Args:
        draws: per chain after warm-up, thinned if they would not fit in memory. By default
            1,000; a run that has not converged then counts as warm-up for one twice as long, up to
            8,000, of which 1,000 are kept.
        warmup: sweeps per chain to discard.
        marginal_moves: add Metropolis moves with the regimes summed out. Where they are accepted
            well, they make four draws in five without a sweep. False is the papers' plain sampler.
            By default they are on for models that mix slowly without.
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

    def schedule(self, problem: Problem, seed: int, start: Posterior | None) -> Schedule[Posterior]:
        model, marginal = problem.model, self._marginal(problem.model)
        piloted = starts.needs_pilots(model, start)
        points = yield from (
            starts.random_starts(model, self.chains * protocols.hints(model).pilot_runs, seed)
            if piloted
            else starts.starting_points(problem, self.chains, seed, start)
        )
        adaptation = _adaptation(problem, seed, start) if marginal else None
        chains = _Chains(problem, points[0], adaptation)
        if piloted:
            points = yield from chains.best_pilots(points, self.chains, seed)
        chains.begin(points, [random_key(seed, chain) for chain in range(self.chains)])
        lengths = [self.draws] if self.draws else [_KEPT_DRAWS * n for n in _ATTEMPTS]

        yield Expect(self.chains * (self.warmup + lengths[0]))
        edges = [0, *(round(share * self.warmup) for share in _STAGES)]
        for stage, (first, stop) in enumerate(pairwise(edges)):
            if stop > first:
                yield from chains.advance(stop - first, thin=stop - first + 1)
                if stage > 0:
                    yield from chains.learn()

        chains.warming = False

        def sample(length: int) -> Schedule[Posterior]:
            if length > lengths[0]:
                yield from chains.learn()
                yield Expect(self.chains * length)
            fitting = -(-chains.draw_bytes * length * self.chains // limits.KEPT_DRAWS_BYTES)
            thin = min(max(fitting, length // lengths[0]), length)
            means, draws = yield from chains.advance(length, thin)
            stats = {}
            if chains.record is not None:
                stats["acceptance_rate"] = np.array(chains.record[1].accepted[:, thin - 1 :: thin])
            advice = f"run longer, such as draws={4 * length}, or try a simpler model"
            (problems,) = yield from on_host(_diagnose, [(model.monitored(draws), advice)])
            note = f"One of every {thin} draws was kept; the estimates use all {length:,} a chain."
            return Posterior(
                self.name,
                means,
                draws,
                sample_stats=stats,
                options=self.options() | {"draws": length, "marginal_moves": marginal},
                problems=problems,
                notes=(note,) if thin > 1 else (),
            )

        return (yield from until_converged(*map(sample, lengths)))

    def _marginal(self, model: Model) -> bool:
        if self.marginal_moves is None:
            return protocols.hints(model).mixes_slowly
        return self.marginal_moves


def _diagnose(run: tuple[Arrays, str]) -> tuple[str, ...]:
    return mixing_problems(*run)


class Chain(NamedTuple):
    key: RawKey
    steps: Int[AnyArray, ""]
    parameters: Parameters
    total: Parameters  # of the draws, thinned away or not
    round: Round | None = None  # the latest, whose draws are given out one a step


@dataclass(frozen=True)
class Sweep(Kernel[tuple[RawKey, Parameters], Chain, Candidates | None]):
    """A draw: the model's sweep, or one of the round of marginal moves that followed the last."""

    model: Model
    slots: int = _CHUNK

    chunk: ClassVar[int] = _CHUNK

    def init(self, start: tuple[RawKey, Parameters], prior: Prior, data: Observations) -> Chain:
        key, parameters = start
        return Chain(key, np.array(0), parameters, _zero_draw(self.model, parameters))

    def step(
        self, state: Chain, settings: Candidates | None, prior: Prior, data: Observations
    ) -> tuple[Chain, Report]:
        model, record = self.model, None
        key = jax.random.fold_in(state.key, state.steps.astype(jnp.uint32))

        def sweep() -> Parameters:
            return model.relabel(protocols.sweep(model, key, state.parameters, prior, data))

        if settings is None:
            state = state._replace(parameters=sweep())
        else:
            state, record = self._with_moves(state, sweep, settings, prior, data)
        draw = model.describe(state.parameters)
        total = jax.tree.map(jnp.add, state.total, draw)
        return state._replace(steps=state.steps + 1, total=total), Report(draw, record)

    def _with_moves(
        self,
        state: Chain,
        sweep: Callable[[], Parameters],
        candidates: Candidates,
        prior: Prior,
        data: Observations,
    ) -> tuple[Chain, Record]:
        # Each chunk has new candidates, so none is offered twice.
        number, turn = jnp.divmod(state.steps % self.chunk, DRAWS_PER_ROUND)
        swept = _when((turn == 0) | ~candidates.trusted, sweep, state.parameters)
        vector = target.unconstrain(self.model, swept, prior, data)
        playing = (turn == 0) & candidates.learned
        play = partial(play_round, self.model, (swept, vector), prior, data, candidates, number)
        latest = _when(playing, play, state.round)
        # A round that is not trusted to move the chain gives its last draw alone.
        given = jax.tree.map(itemgetter(jnp.where(candidates.trusted, turn, -1)), latest.draws)
        parameters = jax.tree.map(partial(jnp.where, playing | candidates.trusted), given, swept)
        moves = jax.tree.map(itemgetter(turn), latest.moves)
        return state._replace(parameters=parameters, round=latest), (vector, moves)

    def scatters(self) -> bool:
        return self.model.law_count > len(self.model.regime_of_state)

    def draws_per_chunk(self) -> int:
        return self.slots


def _when(needed: Array, compute: Callable[[], PyTree], otherwise: PyTree) -> PyTree:
    """Lanes that run together skip the work unless one of them needs it."""
    return either(
        ~needed,
        lambda: otherwise,
        lambda: jax.tree.map(partial(jnp.where, needed), compute(), otherwise),
    )


_describe = jax.jit(lambda model, parameters: model.describe(parameters), static_argnums=0)


def _zero_draw(model: Model, parameters: Parameters) -> Arrays:
    shapes = _describe.eval_shape(model, parameters)
    return {name: np.zeros(shape.shape, shape.dtype) for name, shape in shapes.items()}


def _adaptation(problem: Problem, seed: int, start: Posterior | None) -> Adaptation:
    model, _, prior, data = problem
    size = target.dimension(model, prior, data) if model.proper else None
    if size is None or size > _MAX_MARGINAL_DIMENSION:
        raise InputError(
            f"marginal moves need a proper prior and at most {_MAX_MARGINAL_DIMENSION} "
            "parameters; use Gibbs(marginal_moves=False)"
        )
    adaptation = Adaptation(size, seed)
    if start is not None and start.draws:
        earlier = pooled(model.free(start.draws))
        adaptation.learn(
            np.asarray(marginal_moves.unconstrain_draws(model, earlier, prior, data)), None
        )
    return adaptation


class _Chains:
    """The chains between stages, and what their marginal moves saw in the last one."""

    def __init__(self, problem: Problem, point: Parameters, adaptation: Adaptation | None) -> None:
        self.problem, self.adaptation = problem, adaptation
        self.zero = _zero_draw(problem.model, point)
        self.draw_bytes = 8 * sum(array.size for array in self.zero.values())
        slots = np.clip(limits.KEPT_DRAWS_BYTES // (16 * self.draw_bytes), 1, _CHUNK)
        self.kernel = Sweep(problem.model, int(slots))
        self.warming = True
        self.states: list[Chain] = []
        self.record: Record | None = None

    def begin(self, points: list[Parameters], keys: Sequence[RawKey]) -> None:
        _, _, prior, data = self.problem
        empty = no_round(points[0], self.adaptation.size) if self.adaptation else None
        pairs = zip(keys, points, strict=True)
        self.states = [self.kernel.init(pair, prior, data)._replace(round=empty) for pair in pairs]

    def best_pilots(
        self, points: list[Parameters], chains: int, seed: int
    ) -> Schedule[list[Parameters]]:
        """Each chain has pilots of its own, so that R-hat still sees chains in different modes."""
        self.begin(points, [random_key(seed, 0, pilot) for pilot in range(len(points))])
        yield from self.advance(_PILOT_SWEEPS, thin=_PILOT_SWEEPS + 1)
        ends = [state.parameters for state in self.states]
        heights = yield from call(_log_likelihood, self.problem.model, ends)
        best = np.nan_to_num(heights, nan=-np.inf).reshape(-1, chains).argmax(0)
        return [ends[pilot * chains + chain] for chain, pilot in enumerate(best)]

    def advance(self, sweeps: int, thin: int) -> Schedule[tuple[Arrays, Arrays]]:
        """The means of all the sweeps, and each `thin`-th draw as (chain, draw, ...)."""
        steps = self.states[0].steps
        if self.adaptation is not None:  # a stage begins with a round
            steps = np.array(steps + -steps % DRAWS_PER_ROUND)
        states = [state._replace(steps=steps, total=self.zero) for state in self.states]
        lanes = yield from advance(self.kernel, states, sweeps, self._candidates, thin)
        self.states = [lane.state for lane in lanes]
        self.record = stacked([lane.stats for lane in lanes])
        totals = stacked([state.total for state in self.states])
        means = {name: total.mean(0) / sweeps for name, total in totals.items()}
        return means, stacked([lane.draws for lane in lanes])

    def learn(self) -> Schedule[None]:
        if self.adaptation is not None and self.record is not None:
            yield from on_host(_learn, [(self.adaptation, self.record)])

    def _candidates(self, chain: int) -> Candidates | None:
        if self.adaptation is None:
            return None
        return self.adaptation.candidates(_CHUNK, warming=self.warming)


def _learn(stage: tuple[Adaptation, Record]) -> None:
    stage[0].learn(np.asarray(stage[1][0]), stage[1][1])


def _log_likelihood(model: Model, point: Parameters, prior: Prior, data: Observations) -> Array:
    return model.log_likelihood(point, data)
