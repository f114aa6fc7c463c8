"""The chain and the emission distribution of a switching autoregression.

In Hamilton's form a state is the tuple of the current and last p regimes; otherwise it is a regime.
"""

from itertools import product
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from regimezoo._utils.types import AnyArray
from regimezoo.distributions.emissions import Cells, RegimeMixture
from regimezoo.distributions.observations import Observations
from regimezoo.distributions.skewed_regimes import SkewedRegimes

Either = TypeVar("Either", Array, np.ndarray)


def histories(regimes: int, regime_lags: int) -> np.ndarray:
    """(state, 1 + regime_lags) regimes, newest first."""
    return np.array(list(product(range(regimes), repeat=1 + regime_lags)))


def expand(transition: Either, states: np.ndarray) -> Either:
    """Transitions between states; one may follow another only if their histories overlap."""
    if states.shape[1] == 1:
        return transition
    overlaps = (states[:, None, :-1] == states[None, :, 1:]).all(-1)
    return transition[..., states[:, :1], states[:, 0]] * overlaps


def walked(
    first: Float[Array, " regime"], transition: Float[Array, "regime regime"], states: np.ndarray
) -> Float[Array, " state"]:
    """The distribution of the states, given that of the oldest regime in each, `first`."""
    return first[states[:, -1]] * transition[states[:, 1:], states[:, :-1]].prod(1)


def shifted(array: AnyArray, lag: int) -> AnyArray:
    """Along the second-last axis, repeating the first date."""
    return array[..., np.maximum(np.arange(array.shape[-2]) - lag, 0), :]


def intercepts(levels: Either, slopes: AnyArray, states: np.ndarray) -> Either:
    """(..., state, date, asset) from levels (..., regime, date, asset); NumPy or JAX.

    `slopes` is (..., regime, lag, asset, lagged asset). In Hamilton's form the lags act on
    deviations from earlier levels, which therefore come off the intercept.
    """
    total = levels[..., states[:, 0], :, :]
    for lag in range(1, states.shape[1]):
        earlier = shifted(levels, lag)[..., states[:, lag], :, :]
        total = total - earlier @ slopes[..., states[:, 0], lag - 1, :, :].mT
    return total


def growth_rate(slopes: np.ndarray, transition: np.ndarray) -> float:
    """The factor by which second moments grow each date; at one or more the process explodes."""
    size = slopes.shape[1] * slopes.shape[2]
    companion = companion_form(slopes)[0][:, :size, :size]
    moments, rates = np.stack([np.eye(size)] * len(slopes)), []
    for _ in range(400):
        moments = companion @ np.tensordot(transition.T, moments, 1) @ companion.mT
        rates.append(max(np.einsum("kii->", moments), 1e-300))
        moments /= rates[-1]
    return float(np.exp(np.log(rates[200:]).mean()))


def companion_form(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F, and the matrix that puts a new return into z."""
    *leading, lags, assets, _ = slopes.shape
    kept = max(lags, 1) * assets
    entry = np.vstack([np.eye(kept, assets), np.eye(assets)])
    companion = np.zeros((*leading, kept + assets, kept + assets))
    companion[..., :kept, :kept] = np.eye(kept, k=-assets)
    companion[..., kept:, kept:] = np.eye(assets)
    companion[..., : lags * assets] += entry @ slopes.swapaxes(-3, -2).reshape(
        *leading, assets, lags * assets
    )
    return companion, entry


class Autoregression(NamedTuple):
    """y_t = intercept[s_t, t] + sum_j slopes[s_t, j] y_{t-j} + a draw from shocks[s_t]."""

    intercept: Float[Array, "state date asset"]
    slopes: Float[Array, "state lag asset asset"]
    shocks: RegimeMixture | SkewedRegimes  # by state
    given: Float[Array, "date asset"]  # returns that are conditioned on, not scored
    scored: Bool[Array, " date"]
    resting: Float[Array, "state asset"]  # where a simulation without earlier returns starts

    def means(self, data: Observations) -> Float[Array, "state date asset"]:
        """One step ahead, before the shocks."""
        total, returns = self.intercept, jnp.where(data.observed, data.values, self.given)
        for lag in range(self.slopes.shape[1]):
            total = total + shifted(returns, lag + 1) @ self.slopes[:, lag].mT
        return total

    def cells(self, data: Observations) -> Cells:
        return self.shocks.cells(data, self.means(data))

    def log_densities(self, data: Observations) -> Float[Array, "date state"]:
        return self.shocks.log_densities(data, self.means(data))

    def marginals(self, data: Observations) -> tuple:
        return self.shocks.marginals(data, self.means(data))

    def sample_given_past(self, key: Array, regimes: Array, data: Observations) -> Array:
        means = self.means(data)[regimes, jnp.arange(len(regimes))]
        return means + self.shocks.sample(key, regimes)

    def sample(self, key: Array, regimes: Array) -> Array:
        def step(recent: Array, inputs: tuple) -> tuple[Array, Array]:
            state, news, given, scored = inputs
            value = jnp.where(
                scored,
                news + jnp.einsum("lij,lj->i", jnp.asarray(self.slopes)[state], recent),
                given,
            )
            return jnp.concatenate([value[None], recent])[:-1], value

        start = jnp.tile(self.resting[regimes[0]], (self.slopes.shape[1], 1))
        news = self.intercept[regimes, jnp.arange(len(regimes))] + self.shocks.sample(key, regimes)
        return jax.lax.scan(step, start, (regimes, news, self.given, self.scored))[1]
