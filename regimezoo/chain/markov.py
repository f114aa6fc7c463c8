"""The chain on its own, with nothing observed."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from regimezoo._backend.interpreter import interpreted
from regimezoo.chain._inputs import as_floats, check_chain, keeps_precision, square
from regimezoo.chain._loops import follow, pick
from regimezoo.chain.product import Product


@keeps_precision
def ergodic(transition: ArrayLike) -> Array:
    """The long-run distribution pi = pi P of a Markov chain.

    Grassmann, Taksar and Heyman's elimination never subtracts, so it stays accurate for very
    persistent chains. Where the distribution is not unique, this is its limit as every move gets
    the same vanishing probability.

    Args:
        transition: (..., K, K) probabilities, indexed [from, to].

    Returns:
        (..., K) probabilities.
    """
    return jnp.asarray(interpreted(_ergodic)(None, square(transition)))


@keeps_precision
def durations(transition: ArrayLike) -> Array:
    """The expected duration of each regime, 1 / (1 - P_kk).

    Args:
        transition: (..., K, K) probabilities, indexed [from, to].

    Returns:
        (..., K) numbers of periods.
    """
    return 1 / (1 - jnp.diagonal(square(transition), axis1=-2, axis2=-1))


@keeps_precision
def simulate_path(
    key: Array, initial: ArrayLike, transition: ArrayLike, length: int
) -> Int[Array, " length"]:
    """Draw regimes from the chain, with no data.

    Args:
        key: a JAX random key.
        initial: (K,) probabilities of the first date's regime.
        transition: (K, K) probabilities indexed [from, to], or (T - 1, K, K) if they vary by date.
        length: how many dates.

    Returns:
        (length,) regimes, as positions.
    """
    if isinstance(transition, Product):
        return _simulate_product(key, jnp.asarray(initial), transition, length)
    initial, transition = as_floats(initial, transition)
    check_chain(initial, transition, length)
    uniform = jax.random.uniform(key, (length,), initial.dtype)
    return follow(pick(initial, uniform[0]), pick(transition, uniform[1:, None]))


def _simulate_product(key: Array, initial: Array, transition: Product, length: int) -> Array:
    sizes = [len(factor) for factor in transition.factors]
    uniform = jax.random.uniform(key, (length, len(sizes)), initial.dtype)
    firsts = jnp.unravel_index(pick(initial, uniform[0, 0]), sizes)
    digits = [
        follow(first.astype(jnp.int32), pick(factor, own[1:, None]))
        for first, factor, own in zip(firsts, transition.factors, uniform.T, strict=True)
    ]
    return jnp.ravel_multi_index(digits, sizes, mode="clip")


def count_transitions(
    path: ArrayLike, regimes: int, length: ArrayLike | None = None
) -> Float[Array, "regime regime"]:
    """Count the moves between regimes along a path.

    Args:
        path: (T,) regimes, as positions.
        regimes: how many regimes there are.
        length: count only this many first dates.

    Returns:
        (K, K) counts, indexed [from, to].
    """
    path = jnp.asarray(path)
    moves = path[:-1] * regimes + path[1:]
    if length is not None:
        moves = jnp.where(jnp.arange(1, path.size) < length, moves, regimes**2)
    return jnp.zeros(regimes**2).at[moves].add(1, mode="drop").reshape(regimes, regimes)


def _ergodic(_: None, transition: Array) -> Array:
    reduced = transition + (1e-100 if transition.dtype == jnp.float64 else 1e-15)
    entries = []
    for last in range(transition.shape[-1] - 1, 0, -1):
        leaving = reduced[..., last, :last]
        entries.append(reduced[..., :last, last] / leaving.sum(-1, keepdims=True))
        reduced = reduced[..., :last, :last] + entries[-1][..., None] * leaving[..., None, :]
    distribution = jnp.ones_like(transition[..., 0, :1])
    for entry in reversed(entries):
        distribution = jnp.concatenate(
            [distribution, (distribution * entry).sum(-1, keepdims=True)], axis=-1
        )
        distribution = distribution / distribution.sum(-1, keepdims=True)
    return distribution
