"""The likelihood of many parameter values at once, with the densities fused into the chain's loop.

Here the arrays of an emission distribution have one more axis, the last, which runs over the batch
members.
"""

from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from regimezoo.chain import _side_by_side
from regimezoo.chain._side_by_side import Block, Filtered
from regimezoo.distributions.observations import ArrayOrTracer

_LEAST_CAPACITY = 1 << 14  # 65 years of days


class Streamed(Protocol):
    """An emission distribution that can score a block of dates, given its recursion state.

    Where several states share a distribution, it has the attribute `distribution_of_state`.
    """

    def first_state(self) -> PyTree:
        """With the batch members last; None if there is no recursion."""

    def scored_block(
        self, rows: PyTree, recursion_state: PyTree, count: Int[Array, ""]
    ) -> tuple[Float[Array, "date distribution member"], PyTree]:
        """The log densities of a stream's `rows`, and the state after the first `count`."""


class Distributions(NamedTuple):
    """All that a likelihood reads of the parameters."""

    initial: Float[ArrayOrTracer, " state"]
    transition: Float[ArrayOrTracer, "state state"]
    emission: Streamed


class Stream(NamedTuple):
    """All that it reads of the data. Dates from `length` on are padding."""

    rows: PyTree  # arrays by date, as the emission distribution wants them
    present: Bool[ArrayOrTracer, " date"]
    length: Int[ArrayOrTracer, ""]

    def padded(self, capacity: int) -> "Stream":
        def pad(array: ArrayOrTracer) -> ArrayOrTracer:
            xp = np if isinstance(array, np.ndarray) else jnp
            return xp.pad(array, [(0, capacity - len(array))] + [(0, 0)] * (array.ndim - 1))

        return Stream(jax.tree.map(pad, self.rows), pad(self.present), self.length)

    def at_full_capacity(self) -> "Stream":
        """In one of very few sizes. The padding is never read, so it costs no time."""
        capacity = _LEAST_CAPACITY
        while capacity < len(self.present):
            capacity *= 4
        return self.padded(capacity)


def filtered(distributions: Distributions, stream: Stream) -> Filtered:
    size = _side_by_side.block_size(distributions.initial.dtype)
    emit = partial(_block, stream.padded(-(-len(stream.present) // size) * size))
    recursion_state = distributions.emission.first_state()
    return _side_by_side.filtered(
        emit, distributions[1:], distributions.initial, recursion_state, stream.length
    )


def with_gradients(distributions: Distributions, stream: Stream) -> tuple[Filtered, Distributions]:
    """With each batch member's gradient. The stream is `at_full_capacity`."""
    recursion_state, pull_back = jax.vjp(
        lambda emission: emission.first_state(), distributions.emission
    )
    end, ((transition, emission), initial, of_state) = _side_by_side.with_gradients(
        partial(_block, stream),
        distributions[1:],
        distributions.initial,
        recursion_state,
        stream.length,
        len(stream.present),
    )
    return end, Distributions(
        initial, transition, jax.tree.map(jnp.add, emission, *pull_back(of_state))
    )


def _block(
    stream: Stream, parameters: Any, recursion_state: PyTree, first: Array, count: Array
) -> Block:
    transition, emission = parameters
    size = _side_by_side.block_size(transition.dtype)
    rows, present = _side_by_side.rows_from(stream[:2], first, size)
    densities, recursion_state = emission.scored_block(rows, recursion_state, count)
    distribution_of_state = getattr(emission, "distribution_of_state", None)
    return Block(
        transition, densities * present[:, None, None], distribution_of_state, recursion_state
    )
