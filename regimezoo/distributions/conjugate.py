"""Draws from the conjugate families that Gibbs sweeps are made of."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.special import erfc, ndtri

from regimezoo.distributions.linear_algebra import cholesky, solve_lower


def gamma(key: Array, shape: Array) -> Array:
    """Unit-rate gamma draws, by Marsaglia and Tsang's rejection method on the whole array.

    `jax.random.gamma` runs a loop per element on a CPU, which makes it several times slower to
    compile and to run. These draws carry no gradient.
    """
    shape = jnp.asarray(shape, float)
    boosted = shape < 1
    offset = jnp.where(boosted, shape + 1, shape) - 1 / 3
    tiny = jnp.finfo(shape.dtype).tiny

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, draws, pending = state
        uniform = jax.random.uniform(jax.random.fold_in(key, count), (4, *shape.shape))
        logs = jnp.log1p(-uniform)
        normal = jnp.sqrt(-2 * logs[0]) * jnp.cos(2 * jnp.pi * uniform[1])
        cube = (1 + normal * jax.lax.rsqrt(9 * offset)) ** 3
        bound = normal**2 / 2 + offset * (1 - cube + jnp.log(jnp.maximum(cube, tiny)))
        # Written so that a NaN shape ends the loop, with a NaN draw.
        rejected = (cube <= 0) | (logs[2] >= bound)
        candidate = offset * cube * jnp.where(boosted, jnp.exp(logs[3] / shape), 1)
        return count + 1, jnp.where(pending, candidate, draws), pending & rejected

    start = (jnp.int32(0), jnp.zeros_like(shape), jnp.ones(shape.shape, bool))
    return jnp.maximum(jax.lax.while_loop(lambda state: state[2].any(), attempt, start)[1], tiny)


def gammas(key: Array, shapes: Sequence[Array]) -> list[Array]:
    """`gamma` for several arrays in one pass. A shape of zero gives exactly zero."""
    flat, unravel = ravel_pytree([jnp.asarray(shape, float) for shape in shapes])
    return unravel(jnp.where(flat == 0, 0, gamma(key, jnp.where(flat == 0, 1, flat))))


def dirichlet(key: Array, concentration: Array) -> Array:
    """Dirichlet draws along the last axis; an entry with zero concentration is exactly zero."""
    (draws,) = gammas(key, [concentration])
    return draws / draws.sum(-1, keepdims=True)


def inverse_wishart_root(key: Array, degrees_of_freedom: Array, scale: Array) -> Array:
    """R (..., N, N), not triangular, with R R' inverse-Wishart of mean scale / (df - N - 1)."""
    size = scale.shape[-1]
    gamma_key, normal_key = jax.random.split(key)
    halves = (jnp.asarray(degrees_of_freedom)[..., None] - jnp.arange(size)) / 2
    diagonal = jnp.sqrt(2 * gamma(gamma_key, jnp.broadcast_to(halves, scale.shape[:-1])))
    bartlett = jnp.tril(jax.random.normal(normal_key, scale.shape), -1)
    bartlett = bartlett + diagonal[..., None] * jnp.eye(size)
    return solve_lower(bartlett, cholesky(scale).mT).mT


def truncated_normal(
    uniform: Array,
    mean: Array,
    sd: Array,
    low: Array | np.ndarray | float,
    high: Array | np.ndarray | float,
) -> Array:
    """Turn uniforms into normal draws within (low, high), however far in a tail that lies."""
    lower, upper = (low - mean) / sd, (high - mean) / sd
    # Work in the left tail, where the distribution function keeps its precision.
    flip = lower > -upper
    lower, upper = jnp.where(flip, -upper, lower), jnp.where(flip, -lower, upper)
    precision = jnp.finfo(lower.dtype)
    uniform = jnp.clip(uniform, precision.eps, 1 - precision.eps)
    below, above = erfc(-jnp.stack([lower, upper]) / jnp.sqrt(2)) / 2
    central = ndtri(below + uniform * (above - below))
    # Where that underflows, x^2 is exponential, to a relative error of order upper^-4.
    rate = (1 + upper**-2) / 2
    kept = -jnp.expm1(rate * (upper**2 - lower**2))
    remote = -jnp.sqrt(upper**2 - jnp.log1p((uniform - 1) * kept) / rate)
    standard = jnp.where(above * precision.eps > precision.tiny, central, remote)
    draws = mean + sd * jnp.where(flip, -standard, standard)
    # Rounding must not put a draw on a bound.
    margin = jnp.minimum(sd * precision.eps, (high - low) / 4)
    return jnp.clip(draws, jnp.nextafter(low + margin, high), jnp.nextafter(high - margin, low))
