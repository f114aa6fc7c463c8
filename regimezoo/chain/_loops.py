"""Small pieces that keep the recursions fast on a CPU."""

from collections.abc import Callable
from functools import reduce
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Result = TypeVar("Result")

UNROLLED_REGIMES = 8


def across(operation: Callable[[Array, Array], Array], array: Array) -> Array:
    """Reduce the last axis. Unrolling a short one lets XLA vectorise over dates instead."""
    if array.shape[-1] > UNROLLED_REGIMES:
        return (jnp.max if operation is jnp.maximum else jnp.sum)(array, axis=-1)
    return reduce(operation, [array[..., k] for k in range(array.shape[-1])])


def pick(weights: Array, uniform: Array) -> Array:
    """An index along the last axis of unnormalised `weights`, by the inverse distribution."""
    if weights.shape[-1] > UNROLLED_REGIMES:
        cumulative = jnp.cumsum(weights, axis=-1)
        below = cumulative[..., :-1] <= (uniform * cumulative[..., -1])[..., None]
        return below.sum(-1, dtype=jnp.int32)
    sums = [weights[..., 0]]
    for k in range(1, weights.shape[-1]):
        sums.append(sums[-1] + weights[..., k])
    threshold = uniform * sums.pop()
    start = jnp.zeros(threshold.shape, jnp.int32)
    return reduce(lambda count, total: count + (total <= threshold), sums, start)


def follow(first: Array, table: Array, *, reverse: bool = False) -> Array:
    """The path from `first` in which `table` (step, regime) names each regime's successor."""

    def step(regime: Array, row: Array) -> tuple[Array, Array]:
        following = lax.dynamic_index_in_dim(row, regime, keepdims=False)
        return following, following

    rest = lax.scan(step, first, table, reverse=reverse)[1]
    return jnp.concatenate([rest, first[None]] if reverse else [first[None], rest])


def either(
    condition: Array, when_true: Callable[[], Result], otherwise: Callable[[], Result]
) -> Result:
    """`lax.cond` that under `vmap` takes `otherwise` for the whole batch, not both for each."""
    return lax.cond(_everywhere(condition), when_true, otherwise)


@jax.custom_batching.custom_vmap
def _everywhere(condition: Array) -> Array:
    return condition


@_everywhere.def_vmap
def _everywhere_in_batch(size: int, batched: list[bool], condition: Array) -> tuple[Array, bool]:
    return _everywhere(condition.all()), False
