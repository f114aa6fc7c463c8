"""Random first guesses at which date belongs to which regime."""

import jax
import jax.numpy as jnp
from jax import Array

from regimezoo.distributions.observations import Observations


def starting_weights(key: Array, regimes: int, data: Observations) -> Array:
    """(date, regime) soft weights that cut recent turbulence at random quantiles.

    The first regime gets the most turbulent dates. Every regime keeps a little of every date, so
    moments computed from the weights are never degenerate.
    """
    uniform = jax.random.uniform(key, (regimes + 2,))
    squares = data.values**2
    standard = data.values * jax.lax.rsqrt(squares.sum(0) / data.observed.sum(0))
    count = jnp.maximum(data.observed.sum(1), 1)
    turbulence = (jnp.abs(standard) - uniform[0] * standard).sum(1) / count
    memory = 0.9 * uniform[1]

    def smooth(level: Array, value: Array) -> tuple[Array, Array]:
        level = memory * level + (1 - memory) * value
        return level, level

    score = jax.lax.scan(smooth, turbulence[0], turbulence)[1]
    ranked = jnp.sort(jnp.where(data.present, -score, jnp.inf))
    shares = jnp.cumsum(0.3 + uniform[2:])
    cuts = ranked[(shares[:-1] / shares[-1] * data.present.sum()).astype(int)]
    labels = (-score[:, None] > cuts).sum(1)
    return (0.95 * jax.nn.one_hot(labels, regimes) + 0.05 / regimes) * data.present[:, None]
