"""The chain and the emission law of a switching autoregression.

In Hamilton's form a state is the tuple of the current and last p regimes; otherwise it is a regime.
"""

from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from regimezoo import chain
from regimezoo.distributions import elliptical
from regimezoo.distributions.linear_algebra import cholesky
from regimezoo.distributions.observations import Observations


def histories(regimes: int, memory: int) -> np.ndarray:
    """(state, 1 + memory) regimes, newest first."""
    return np.array(list(product(range(regimes), repeat=1 + memory)))


def expand(transition: Any, states: np.ndarray) -> Any:
    """Transitions between states; one may follow another only if their histories overlap."""
    if states.shape[1] == 1:
        return transition
    overlaps = (states[:, None, :-1] == states[None, :, 1:]).all(-1)
    return transition[..., states[:, :1], states[:, 0]] * overlaps


def stationary(transition: Array, states: np.ndarray) -> Array:
    return chain.ergodic(transition)[states[:, -1]] * transition[
        states[:, 1:], states[:, :-1]
    ].prod(1)


def shifted(array: Any, lag: int) -> Any:
    """Along the second-last axis, repeating the first date."""
    return array[..., np.maximum(np.arange(array.shape[-2]) - lag, 0), :]


def intercepts(levels: Any, slopes: Any, states: np.ndarray) -> Any:
    """(..., state, date, asset) from levels (..., regime, date, asset); NumPy or JAX.

    `slopes` is (..., regime, lag, asset, lagged asset). In Hamilton's form the lags act on
    deviations from earlier levels, which therefore come off the intercept.
    """
    total = levels[..., states[:, 0], :, :]
    for lag in range(1, states.shape[1]):
        earlier = shifted(levels, lag)[..., states[:, lag], :, :]
        total = total - earlier @ slopes[..., states[:, 0], lag - 1, :, :].mT
    return total


class Autoregression(NamedTuple):
    """y_t ~ N(intercept[s_t, t] + sum_j slopes[s_t, j] y_{t-j}, cov[s_t])."""

    intercept: Array  # (state, date, asset)
    slopes: Array  # (state, lag, asset, lagged asset)
    cov: Array  # (state, asset, asset)
    given: Array  # (date, asset) returns that are conditioned on, not scored
    scored: Array  # (date,)
    resting: Array  # (state, asset) where a simulation without earlier returns starts

    def lagged(self, data: Observations) -> list[Array]:
        returns = jnp.where(data.observed, data.values, self.given)
        return [shifted(returns, lag + 1) for lag in range(self.slopes.shape[1])]

    def means(self, data: Observations) -> Array:
        """(state, date, asset) one-step means."""
        total = self.intercept
        for lag, earlier in enumerate(self.lagged(data)):
            total = total + earlier @ self.slopes[:, lag].mT
        return total

    def log_densities(self, data: Observations) -> Array:
        return elliptical.log_densities(data, self.means(data), self.cov)

    def marginals(self, data: Observations) -> tuple[Any, ...]:
        """As `RegimeMixture.marginals`."""
        scales = jnp.sqrt(jnp.diagonal(self.cov, axis1=1, axis2=2))[:, None]
        return jnp.ones((len(scales), 1)), self.means(data), scales, None

    def sample(self, key: Array, regimes: Array) -> Array:
        dates = jnp.arange(len(regimes))
        shocks = jax.random.normal(key, self.given.shape) @ cholesky(self.cov).mT

        def step(recent: Array, inputs: tuple) -> tuple[Array, Array]:
            state, news, given, scored = inputs
            value = jnp.where(
                scored, news + jnp.einsum("lij,lj->i", self.slopes[state], recent), given
            )
            return jnp.concatenate([value[None], recent])[:-1], value

        start = jnp.tile(self.resting[regimes[0]], (self.slopes.shape[1], 1))
        news = (self.intercept + shocks)[regimes, dates]
        return jax.lax.scan(step, start, (regimes, news, self.given, self.scored))[1]
