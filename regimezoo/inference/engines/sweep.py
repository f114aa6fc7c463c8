"""The Gibbs sampler's kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import ClassVar, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from regimezoo import limits
from regimezoo._backend.programs import result_shapes
from regimezoo._backend.splitmix import quick_key
from regimezoo._utils.types import AnyArray, Parameters, Prior
from regimezoo.chain._loops import either
from regimezoo.distributions.observations import Observations
from regimezoo.inference.engines.marginal_moves import (
    DRAWS_PER_ROUND,
    Candidates,
    Moves,
    Round,
    play_round,
)
from regimezoo.inference.kernel import Kernel, RawKey, Report
from regimezoo.models import protocols, target
from regimezoo.models.model import Model, describe
from regimezoo.results.posterior import Arrays

CHUNK = 100

Record: TypeAlias = tuple[Float[AnyArray, "*draw dimension"], Moves]  # with the state before them


class Chain(NamedTuple):
    key: RawKey
    steps: Int[AnyArray, ""]
    parameters: Parameters
    total: Parameters  # of the draws, thinned away or not
    ordered: Bool[AnyArray, ""]  # whether each draw's labels are put in order
    round: Round | None = None  # the latest, whose draws are given out one a step


@dataclass(frozen=True)
class Sweep(Kernel[tuple[RawKey, Parameters], Chain, Candidates | None]):
    """A draw: the model's sweep, or one of the round of marginal moves that followed the last."""

    model: Model
    slots: int = CHUNK

    chunk: ClassVar[int] = CHUNK

    def init(self, start: tuple[RawKey, Parameters], prior: Prior, data: Observations) -> Chain:
        key, parameters = start
        return Chain(
            key, np.array(0), parameters, zero_draw(self.model, parameters), np.array(True)
        )

    def step(
        self, state: Chain, settings: Candidates | None, prior: Prior, data: Observations
    ) -> tuple[Chain, Report]:
        model, record = self.model, None
        key = jax.random.fold_in(quick_key(state.key), state.steps.astype(jnp.uint32))

        def sweep() -> Parameters:
            drawn = protocols.sweep(model, key, state.parameters, prior, data)
            return jax.tree.map(partial(jnp.where, state.ordered), model.relabel(drawn), drawn)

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

    @classmethod
    def within_memory(cls, model: Model, point: Parameters) -> "Sweep":
        slots = limits.KEPT_DRAWS_BYTES // (16 * draw_bytes(model, point))
        return cls(model, int(np.clip(slots, 1, CHUNK)))

    def draws_per_chunk(self) -> int:
        return self.slots


def _when(needed: Array, compute: Callable[[], PyTree], otherwise: PyTree) -> PyTree:
    """Batch members that run together skip the work unless one of them needs it."""
    return either(
        ~needed,
        lambda: otherwise,
        lambda: jax.tree.map(partial(jnp.where, needed), compute(), otherwise),
    )


def zero_draw(model: Model, parameters: Parameters) -> Arrays:
    shapes = result_shapes(describe, model, parameters)
    return {name: np.zeros(shape.shape, shape.dtype) for name, shape in shapes.items()}


def draw_bytes(model: Model, parameters: Parameters) -> int:
    return sum(array.nbytes for array in zero_draw(model, parameters).values())
