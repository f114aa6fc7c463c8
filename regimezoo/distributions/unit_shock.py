"""Shocks of mean zero and variance one, in JAX: normal, Student t, or Hansen's skewed t."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from regimezoo._utils.types import Key
from regimezoo.distributions.elliptical import log_one_plus, student_constant
from regimezoo.distributions.observations import ArrayOrTracer

_NODES = 12


class ShockDensity(NamedTuple):
    """A skewed t's constants. They are kept apart, as they cost more than thousands of dates do."""

    peak: Array
    power: Array
    shift: Array
    stretch: Array
    above: Array
    below: Array


def log_density(density: ShockDensity | None, shocks: Array) -> Array:
    if density is None:
        return -(shocks**2 + math.log(2 * math.pi)) / 2
    peak, power, shift, stretch, above, below = jax.lax.optimization_barrier(density)
    stretched = stretch * shocks + shift
    return peak - power * log_one_plus(stretched**2 * jnp.where(stretched > 0, above, below))


class UnitShock(NamedTuple):
    """Its arrays broadcast with the last axis of the shocks."""

    degrees_of_freedom: ArrayOrTracer = None
    skew: ArrayOrTracer = None

    def density(self) -> "ShockDensity | None":
        """None if it is normal."""
        if (tails := self.degrees_of_freedom) is None:
            return None
        skew = 0 * tails if self.skew is None else self.skew
        shift, stretch = self._replace(skew=skew)._standardisers()
        above, below = (1 / ((tails - 2) * (1 + side * skew) ** 2) for side in (1, -1))
        peak = self._log_peak() + jnp.log(stretch)
        return ShockDensity(peak, (tails + 1) / 2, shift, stretch, above, below)

    def losses(self) -> tuple[Array | float, Array | float]:
        """E[-z; z < 0], which is half of E|z|, and E[z^2; z < 0]."""
        if self.degrees_of_freedom is None:
            return 1 / math.sqrt(2 * math.pi), 0.5
        size = self._absolute_mean()
        if self.skew is None:
            return size / 2, 0.5
        (shift, stretch), down = self._standardisers(), 1 - self.skew
        # Below the mode in closed form, and from the mode to zero by quadrature.
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        places = shift * (nodes.reshape(-1, *[1] * shift.ndim) + 1) / 2
        masses = jnp.exp(self._symmetric(places / (1 + jnp.abs(self.skew)))) * shift / 2
        first, second = (jnp.tensordot(weights, masses * (shift - places) ** n, 1) for n in (1, 2))
        first += down / 2 * (shift + down * size)
        second += down / 2 * (shift**2 + 2 * shift * down * size + down**2)
        return first / stretch, second / stretch**2

    def sample(self, key: Key, shape: tuple[int, ...]) -> Array:
        keys, tails = jax.random.split(key, 3), self.degrees_of_freedom
        shocks = jax.random.normal(keys[0], shape)
        if tails is not None:
            shocks *= jnp.sqrt((tails - 2) / 2 / jax.random.gamma(keys[1], tails / 2, shape))
        if self.skew is None:
            return shocks
        rises = jax.random.uniform(keys[2], shape) < (1 + self.skew) / 2
        shift, stretch = self._standardisers()
        return (jnp.where(rises, 1 + self.skew, self.skew - 1) * jnp.abs(shocks) - shift) / stretch

    def _symmetric(self, shocks: Array) -> Array:
        tails = self.degrees_of_freedom
        return self._log_peak() - (tails + 1) / 2 * jnp.log1p(shocks**2 * (1 / (tails - 2)))

    def _log_peak(self) -> Array:
        tails = self.degrees_of_freedom
        return student_constant(tails) - jnp.log1p(-2 / tails) / 2

    def _absolute_mean(self) -> Array:
        """Without the skew."""
        return 2 * jnp.exp(self._log_peak()) * (1 - 1 / (self.degrees_of_freedom - 1))

    def _standardisers(self) -> tuple[Array, Array]:
        shift = 2 * self.skew * self._absolute_mean()
        return shift, jnp.sqrt(1 + 3 * self.skew**2 - shift**2)
