"""The likelihood of many parameter values at once, with the densities fused into the chain's loop.

Here the arrays of an emission law have one more axis, the last, which runs over the lanes.
"""

from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from regimezoo.chain import _side_by_side
from regimezoo.chain._side_by_side import Block, Filtered
from regimezoo.distributions.observations import Held

_LEAST_CAPACITY = 1 << 14  # 65 years of days


class Streamed(Protocol):
    """An emission law that can score a block of dates from what it remembers of earlier ones.

    Where several states share a law, it has the attribute `law_of_state`.
    """

    def first_memory(self) -> PyTree:
        """With the lanes last; None if the law remembers nothing."""

    def scored_block(
        self, rows: PyTree, memory: PyTree, count: Int[Array, ""]
    ) -> tuple[Float[Array, "date law lane"], PyTree]:
        """The log densities of a stream's `rows`, and the memory after the first `count`."""


class Laws(NamedTuple):
    """All that a likelihood reads of the parameters."""

    initial: Float[Held, " state"]
    transition: Float[Held, "state state"]
    emission: Streamed


class Stream(NamedTuple):
    """All that it reads of the data. Dates from `length` on are padding."""

    rows: PyTree  # arrays by date, as the emission law wants them
    present: Bool[Held, " date"]
    length: Int[Held, ""]

    def padded(self, capacity: int) -> "Stream":
        def pad(array: Held) -> Held:
            xp = np if isinstance(array, np.ndarray) else jnp
            return xp.pad(array, [(0, capacity - len(array))] + [(0, 0)] * (array.ndim - 1))

        return Stream(jax.tree.map(pad, self.rows), pad(self.present), self.length)

    def at_full_capacity(self) -> "Stream":
        """In one of very few sizes. The padding is never read, so it costs no time."""
        capacity = _LEAST_CAPACITY
        while capacity < len(self.present):
            capacity *= 4
        return self.padded(capacity)


def filtered(laws: Laws, stream: Stream) -> Filtered:
    size = _side_by_side.block_size(laws.initial.dtype)
    emit = partial(_block, stream.padded(-(-len(stream.present) // size) * size))
    memory = laws.emission.first_memory()
    return _side_by_side.filtered(emit, laws[1:], laws.initial, memory, stream.length)


def with_slopes(laws: Laws, stream: Stream) -> tuple[Filtered, Laws]:
    """With each lane's gradient. The stream is `at_full_capacity`."""
    memory, pull_back = jax.vjp(lambda emission: emission.first_memory(), laws.emission)
    end, ((transition, emission), initial, of_memory) = _side_by_side.with_slopes(
        partial(_block, stream), laws[1:], laws.initial, memory, stream.length, len(stream.present)
    )
    return end, Laws(initial, transition, jax.tree.map(jnp.add, emission, *pull_back(of_memory)))


def _block(stream: Stream, parameters: Any, memory: PyTree, first: Array, count: Array) -> Block:
    transition, emission = parameters
    size = _side_by_side.block_size(transition.dtype)
    rows, present = _side_by_side.rows_from(stream[:2], first, size)
    densities, memory = emission.scored_block(rows, memory, count)
    law_of_state = getattr(emission, "law_of_state", None)
    return Block(transition, densities * present[:, None, None], law_of_state, memory)
