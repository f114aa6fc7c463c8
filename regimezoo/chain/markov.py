"""The chain on its own, with nothing observed."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from regimezoo.chain._inputs import as_floats, check_chain, keeps_precision


@keeps_precision
def ergodic(transition: ArrayLike) -> Array:
    """The long-run law."""
    (transition,) = as_floats(transition)
    regimes = transition.shape[-1]
    moves = (transition + 1e-30) * (1 - jnp.eye(regimes, dtype=transition.dtype))
    generator = moves - jnp.eye(regimes, dtype=moves.dtype) * moves.sum(-1, keepdims=True)
    system = jnp.swapaxes(generator.at[..., -1].set(1), -1, -2)
    return jnp.linalg.inv(system)[..., -1]


@keeps_precision
def durations(transition: ArrayLike) -> Array:
    """Expected length of a stay in each regime."""
    (transition,) = as_floats(transition)
    return 1 / (1 - jnp.diagonal(transition, axis1=-2, axis2=-1))


@keeps_precision
def simulate_path(key: Array, initial: ArrayLike, transition: ArrayLike, length: int) -> Array:
    """Draw a path."""
    initial, transition = as_floats(initial, transition)
    check_chain(initial, transition, length)
    noise = jax.random.gumbel(key, (length, initial.size), initial.dtype)
    first = jnp.argmax(jnp.log(initial) + noise[0]).astype(jnp.int32)
    table = jnp.argmax(jnp.log(transition) + noise[1:, None], -1).astype(jnp.int32)
    _, rest = lax.scan(lambda regime, row: (row[regime],) * 2, first, table)
    return jnp.concatenate([first[None], rest])


@keeps_precision
def count_transitions(path: ArrayLike, regimes: int, length: ArrayLike | None = None) -> Array:
    """Count moves."""
    path = jnp.asarray(path)
    visits = jax.nn.one_hot(path, regimes, dtype=float)
    if length is not None:
        visits *= (jnp.arange(path.size) < length)[:, None]
    return visits[:-1].T @ visits[1:]
