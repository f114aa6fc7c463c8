"""Factorisations of stacks of matrices, one matrix at a time when they are large.

On a CPU, JAX spreads a large batched LAPACK call over its thread pool and blocks a pool thread
meanwhile. Two such calls at once can then take every thread and wait for ever.
"""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import linalg

_BATCHED_WORK = 20_000


def cholesky(matrices: Array) -> Array:
    return _each(jnp.linalg.cholesky, matrices)


def solve_lower(roots: Array, right: Array, *, transposed: bool = False) -> Array:
    """L^-1 B, or L'^-1 B, for lower triangular L and matrices B with the same leading axes."""
    return _each(partial(linalg.solve_triangular, lower=True, trans=int(transposed)), roots, right)


def solve_positive(matrices: Array, right: Array) -> Array:
    """A^-1 B for positive definite A."""
    return _each(lambda a, b: linalg.cho_solve((jnp.linalg.cholesky(a), True), b), matrices, right)


def solve_ridged(matrices: Array, right: Array) -> Array:
    """`solve_positive`, with a tiny relative ridge that keeps an empty regime solvable."""
    ridged = matrices + (1e-10 * matrices + 1e-300) * jnp.eye(matrices.shape[-1])
    return right / ridged if matrices.shape[-1] == 1 else solve_positive(ridged, right)


def identities(like: Array) -> Array:
    return jnp.broadcast_to(jnp.eye(like.shape[-1], dtype=like.dtype), like.shape)


def _each(function: Callable[..., Array], *stacks: Array) -> Array:
    leading, size = stacks[0].shape[:-2], stacks[0].shape[-1]
    count = math.prod(leading)
    small = count * size**2 * max(size, stacks[-1].shape[-1]) < _BATCHED_WORK
    if count == 1 or small:
        return function(*stacks)

    def in_turn(*stacks: Array) -> Array:
        flat = [stack.reshape(count, *stack.shape[-2:]) for stack in stacks]
        results = jax.lax.map(lambda one: function(*one), flat)
        return results.reshape(*leading, *results.shape[1:])

    return jax.lax.platform_dependent(*stacks, cpu=in_turn, default=function)
