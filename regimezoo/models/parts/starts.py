"""Random first guesses at which date belongs to which regime."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from regimezoo import chain
from regimezoo._utils.types import Key, Scalar
from regimezoo.chain.linear import linear_states
from regimezoo.distributions.observations import Observations

_STRETCHES = 16  # the most cuts in time of one start


def starting_weights(
    key: Key, regimes: int, data: Observations, smoothing: Scalar | float = 0.9
) -> Float[Array, "date regime"]:
    """Soft weights that cut recent turbulence at random quantiles.

    The first regime gets the most turbulent dates. Every regime keeps a little of every date, so
    moments computed from the weights are never degenerate.
    """
    uniform = jax.random.uniform(key, (regimes + 2,))
    squares = data.values**2
    standard = data.values * jax.lax.rsqrt(squares.sum(0) / data.observed.sum(0))
    count = jnp.maximum(data.observed.sum(1), 1)
    turbulence = (jnp.abs(standard) - uniform[0] * standard).sum(1) / count
    decay = jnp.full(len(turbulence) - 1, smoothing * uniform[1])
    score = linear_states(turbulence[0], (1 - decay) * turbulence[1:], decay)
    ranked = jnp.sort(jnp.where(data.present, -score, jnp.inf))
    shares = jnp.cumsum(0.3 + uniform[2:])
    cuts = ranked[(shares[:-1] / shares[-1] * data.present.sum()).astype(int)]
    return _softened((-score[:, None] > cuts).sum(1), regimes, data)


def varied_weights(key: Key, regimes: int, data: Observations) -> Float[Array, "date regime"]:
    """Like `starting_weights`, but cutting by turbulence, by level, or by stretches of time.

    Regimes that differ in their means, or only in correlation, show in the latter two alone.
    """
    split_key, key = jax.random.split(key)
    dates = jnp.arange(len(data.values))
    uniform = jax.random.uniform(key, (3 + data.values.shape[1] + 2 * _STRETCHES,))
    kind, frequency, direction, edges, picks = jnp.split(
        uniform, [1, 3, 3 + data.values.shape[1], len(uniform) - _STRETCHES]
    )
    used = jnp.arange(_STRETCHES) < regimes + frequency[0] ** 2 * _STRETCHES
    stretch = ((dates[:, None] > edges * data.length) & used).sum(1)
    # Each stretch differs from the one before it.
    by_time = jnp.append(0, jnp.cumsum(1 + (picks * (regimes - 1)).astype(int)))[stretch] % regimes
    standard = data.values * jax.lax.rsqrt((data.values**2).sum(0))
    level = standard @ (direction - frequency[1] / 2)
    # A single column that is never positive makes the turbulence follow the level.
    as_losses = jnp.broadcast_to((level - level.max() - level.std())[:, None], standard.shape)
    by_level = kind[0] < 0.25  # not smoothed over time, which would blur a split by level
    values = jnp.where(by_level, as_losses * data.observed, data.values)
    cut = starting_weights(split_key, regimes, data._replace(values=values), 0.9 * ~by_level)
    return jnp.where(kind[0] < 0.65, cut, _softened(by_time, regimes, data))


def by_scale_alone(weights: Array, whitened: Array, data: Observations) -> Array:
    """`weights` after EM on regimes whose covariances are multiples of the identity."""
    squares, sizes = (whitened**2).sum(1), data.observed.sum(1)
    regimes = weights.shape[1]
    sticky = 0.9 * jnp.eye(regimes) + 0.1 / regimes

    def step(_: Array, weights: Array) -> Array:
        multiples = (squares @ weights + 1) / (sizes @ weights + 1)
        logs = -(sizes[:, None] * jnp.log(multiples) + squares[:, None] / multiples) / 2
        return chain.smooth(sticky.mean(0), sticky, logs, data.present) * data.present[:, None]

    return jax.lax.fori_loop(0, 10, step, weights)


def _softened(labels: Array, regimes: int, data: Observations) -> Array:
    return (0.95 * jax.nn.one_hot(labels, regimes) + 0.05 / regimes) * data.present[:, None]
