"""Hamilton's filter for a batch, whose axis goes last so that a CPU's vector units run along it.

The emissions come a block of dates at a time, so that they stay in the processor's cache. The loop
stops at the last observation, and so one program serves series of any length up to its capacity.

The weights are rescaled once in a block. Within a block nothing is multiplied by more than one, so
underflow costs an entry a few times `tiny` at most. That is lost in rounding if every predicted
weight ends the block far above it.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, PyTree

from regimezoo._backend import vector_math

Weights: TypeAlias = Float[Array, "regime member"]
Matrices: TypeAlias = Float[Array, "*date regime regime member"]

_FEWEST_MEMBERS = 8  # fewer do not repay the turns of a wide loop


class Block(NamedTuple):
    """Some dates of the batch members' chains."""

    transition: Matrices  # into each date, if they vary
    log_emissions: Float[Array, "date distribution member"]  # zero where nothing was observed
    distribution_of_state: tuple[int, ...] | None  # None if each regime has its own
    recursion_state: PyTree  # the state of the emissions' own recursions after the block


# From the batch members' parameters, the recursion state entering a block, its first date and its
# number of dates.
Emit: TypeAlias = Callable[[PyTree, PyTree, Int[Array, ""], Int[Array, ""]], Block]


class Filtered(NamedTuple):
    """Where the batch members stand after some dates."""

    log_likelihood: Float[Array, " member"]
    probabilities: Weights  # given those dates; before any, of the first
    recursion_state: PyTree
    exact: Bool[Array, " member"]


def block_size(dtype: jnp.dtype) -> int:
    return 64 if jnp.finfo(dtype).bits == 64 else 16


def filtered(
    emit: Emit, parameters: PyTree, initial: Weights, recursion_state: PyTree, length: Array | int
) -> Filtered:
    """Hamilton's filter over `length` dates."""
    step = partial(_after_block, emit, length, parameters)
    return lax.fori_loop(0, _block_count(length, initial), step, _start(initial, recursion_state))


def with_gradients(
    emit: Emit,
    parameters: PyTree,
    initial: Weights,
    recursion_state: PyTree,
    length: Array,
    capacity: int,
) -> tuple[Filtered, tuple[PyTree, Weights, PyTree]]:
    """`filtered`, and each log likelihood's gradient in `parameters`, `initial` and the state.

    JAX cannot reverse a loop of unknown length. So the state entering each block is kept, and the
    blocks are then done again from the last to the first.
    """
    count, slots = _block_count(length, initial), capacity // block_size(initial.dtype)

    def forward(number: Array, carry: tuple[Filtered, PyTree]) -> tuple[Filtered, PyTree]:
        state, kept = carry
        kept = jax.tree.map(lambda rows, row: _with_row(rows, row, number), kept, state[1:3])
        return _after_block(emit, length, parameters, number, state), kept

    def backward(turn: Array, slopes: tuple[PyTree, PyTree]) -> tuple[PyTree, PyTree]:
        number = count - 1 - turn

        def block(parameters: PyTree, entering: PyTree) -> tuple[Array, PyTree]:
            state = _after_block(emit, length, parameters, number, _start(*entering))
            return state.log_likelihood, state[1:3]

        entering = jax.tree.map(lambda rows: _row(rows, number), kept)
        terms, pull_back = jax.vjp(block, parameters, entering)
        own, earlier = pull_back((jnp.ones_like(terms[0]), slopes[1]))
        return jax.tree.map(jnp.add, slopes[0], own), earlier

    empty = jax.tree.map(
        lambda a: jnp.zeros((slots, *a.shape), a.dtype), (initial, recursion_state)
    )
    end, kept = lax.fori_loop(0, count, forward, (_start(initial, recursion_state), empty))
    none = jax.tree.map(jnp.zeros_like, (parameters, (initial, recursion_state)))
    of_parameters, (of_initial, of_state) = lax.fori_loop(0, count, backward, none)
    return end, (of_parameters, of_initial, of_state)


def _start(initial: Weights, recursion_state: PyTree) -> Filtered:
    members = initial.shape[1:]
    return Filtered(
        jnp.zeros(members, initial.dtype), initial, recursion_state, jnp.ones(members, bool)
    )


def _block_count(length: Array | int, initial: Weights) -> Array | int:
    size = block_size(initial.dtype)
    return (length + size - 1) // size


def _after_block(
    emit: Emit, length: Array | int, parameters: PyTree, number: Array, state: Filtered
) -> Filtered:
    weights = state.probabilities
    size, precision = block_size(weights.dtype), jnp.finfo(weights.dtype)
    floor, first = 1e4 * precision.tiny / precision.eps, number * size
    block = emit(parameters, state.recursion_state, first, jnp.minimum(size, length - first))
    dates = first + jnp.arange(size)
    logs = jnp.where((dates < length)[:, None, None], block.log_emissions, 0)
    # In this form it vectorises.
    columns = jnp.split(lax.collapse(lax.stop_gradient(logs), 1), logs.shape[1], axis=1)
    peaks = reduce(jnp.maximum, columns, jnp.asarray(precision.min))
    distributions = block.distribution_of_state or tuple(range(len(weights)))
    moves = (dates > 0) & (dates < length)
    weights = _through(distributions, weights, block.transition, logs - peaks[:, None], moves)
    mass = jnp.maximum(reduce(jnp.add, weights), floor)
    # What later dates build on is the weights after one more move, where that is known.
    coming = weights if block.transition.ndim == 4 else _moved(weights, block.transition, np.True_)
    sound = ~(coming <= floor).any(0)  # logs would do no better with NaN
    total = state.log_likelihood + peaks.sum(0) + jnp.log(mass)
    return Filtered(total, weights / mass, block.recursion_state, state.exact & sound)


def _by_state(distribution_of_state: tuple[int, ...], densities: Array) -> Array:
    if distribution_of_state == tuple(range(len(distribution_of_state))):
        return densities
    return densities.at[..., np.array(distribution_of_state), :].get(mode="promise_in_bounds")


def _moved(weights: Weights, transition: Matrices, moves: ArrayLike) -> Weights:
    terms = [weight * row for weight, row in zip(weights, transition, strict=True)]
    return jnp.where(moves, reduce(jnp.add, terms), weights)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _through(
    distributions: tuple[int, ...],
    weights: Weights,
    transition: Matrices,
    logs: Array,
    moves: Array,
) -> Weights:
    """The weights after a block. `moves` is false on dates that no transition leads into."""
    varying, densities = transition.ndim == 4, vector_math.exp(logs)

    def step(weights: Weights, date: tuple) -> tuple[Weights, None]:
        predicted = _moved(weights, date[2] if varying else transition, date[1])
        return predicted * _by_state(distributions, date[0]), None

    def one_member(own: list[Array]) -> Array:
        def step(now: Array, date: tuple) -> tuple[Array, None]:
            return jnp.where(date[1], now @ own[1], now) * date[0], None

        return lax.scan(step, own[0], (own[2], moves))[0]

    if varying or weights.shape[1] >= _FEWEST_MEMBERS:
        return lax.scan(step, weights, (densities, moves, transition if varying else None))[0]
    arrays = weights, transition, _by_state(distributions, densities)
    return lax.map(one_member, [jnp.moveaxis(array, -1, 0) for array in arrays]).T


def _through_forward(
    distributions: tuple[int, ...],
    weights: Weights,
    transition: Matrices,
    logs: Array,
    moves: Array,
) -> tuple[Weights, tuple]:
    def step(weights: Weights, date: tuple) -> tuple[Weights, Weights]:
        return (_moved(weights, transition, date[1]) * _by_state(distributions, date[0]),) * 2

    densities = vector_math.exp(logs)
    last, joint = lax.scan(step, weights, (densities, moves))
    return last, (weights, joint, transition, densities, moves)


def _through_backward(
    distributions: tuple[int, ...], kept: tuple, last: Weights
) -> tuple[Weights, Matrices, Array, None]:
    """The backward recursion. The slope in a log density is its smoothed probability."""
    entering, joint, transition, densities, moves = kept
    reversed_moves = transition.swapaxes(0, 1)

    def step(carry: tuple[Weights, Matrices], date: tuple) -> tuple[tuple, Weights]:
        (later, counts), (before, after, density, moved) = carry, date
        arriving = later * _by_state(distributions, density)
        counts += (before * moved)[:, None] * arriving
        return (_moved(arriving, reversed_moves, moved), counts), later * after

    dates = jnp.concatenate([entering[None], joint[:-1]]), joint, densities, moves
    (first, counts), smoothed = lax.scan(step, (last, 0 * transition), dates, reverse=True)
    if distributions != tuple(range(len(distributions))):
        members = np.eye(max(distributions) + 1, dtype=smoothed.dtype)[list(distributions), :, None]
        smoothed = reduce(jnp.add, [smoothed[:, n, None] * own for n, own in enumerate(members)])
    return first, counts, smoothed, None


_through.defvjp(_through_forward, _through_backward)


def rows_from(arrays: PyTree, first: Array, size: int) -> PyTree:
    """A block of each array, whose first axis is the dates."""
    return jax.tree.map(
        lambda array: lax.dynamic_slice_in_dim(array, first, size, allow_negative_indices=False),
        arrays,
    )


def _row(array: Array, position: Array) -> Array:
    return lax.dynamic_index_in_dim(array, position, keepdims=False, allow_negative_indices=False)


def _with_row(rows: Array, row: Array, position: Array) -> Array:
    return lax.dynamic_update_index_in_dim(rows, row, position, 0, allow_negative_indices=False)
