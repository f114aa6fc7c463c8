"""The law of one date's returns given its regime."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from regimezoo.distributions import elliptical
from regimezoo.distributions.linear_algebra import cholesky
from regimezoo.distributions.observations import Observations


class Emission(Protocol):
    """What a hidden Markov distribution needs from its emission law, itself a pytree."""

    def log_densities(self, data: Observations) -> Array:
        """(date, regime) log densities; rows of empty dates are ignored."""

    def sample(self, key: Array, regimes: Array) -> Array:
        """(date, asset) returns along a path of regimes."""


class RegimeMixture(NamedTuple):
    """In each regime, a finite mixture of normal or Student t laws."""

    weights: Any  # (regime, component)
    means: Any  # (regime, component, asset)
    scales: Any  # (regime, component, asset, asset); covariances if normal
    degrees_of_freedom: Any = None  # (regime, component), or None if normal

    @classmethod
    def single(cls, means: Any, scales: Any, degrees_of_freedom: Any = None) -> "RegimeMixture":
        """One law per regime, from arrays without the component axis."""
        tails = None if degrees_of_freedom is None else degrees_of_freedom[:, None]
        return cls(jnp.ones((len(means), 1)), means[:, None], scales[:, None], tails)

    def component_log_densities(self, data: Observations) -> Array:
        """(date, regime, component) log densities, without the weights."""
        flat = jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), self)
        densities = elliptical.log_densities(data, flat.means, flat.scales, flat.degrees_of_freedom)
        return densities.reshape(-1, *self.weights.shape)

    def log_densities(self, data: Observations) -> Array:
        densities = self.component_log_densities(data)
        if self.weights.shape[1] == 1:
            return densities[..., 0]
        return logsumexp(densities + jnp.log(self.weights), axis=-1)

    def sample(self, key: Array, regimes: Array) -> Array:
        component_key, normal_key, tail_key = jax.random.split(key, 3)
        components = jax.random.categorical(component_key, jnp.log(self.weights)[regimes])
        normal = jax.random.normal(normal_key, (len(regimes), self.means.shape[-1]))
        shocks = normal @ cholesky(self.scales).mT
        shocks = shocks[regimes, components, jnp.arange(len(regimes))]
        if self.degrees_of_freedom is not None:
            half = self.degrees_of_freedom[regimes, components] / 2
            shocks = shocks * jnp.sqrt(half / jax.random.gamma(tail_key, half))[:, None]
        return self.means[regimes, components] + shocks

    def marginals(self, data: Observations) -> tuple[Any, ...]:
        """Weights, then each asset's mean, scale and tails, broadcasting to (cell, date, asset)."""
        cells, tails = self.weights.size, self.degrees_of_freedom
        scales = jnp.sqrt(jnp.diagonal(self.scales, axis1=-2, axis2=-1)).reshape(cells, 1, -1)
        tails = None if tails is None else tails.reshape(cells, 1, 1)
        return self.weights, self.means.reshape(cells, 1, -1), scales, tails

    def moments(self) -> tuple[Any, Any]:
        """Each regime's mean and covariance. Takes NumPy or JAX arrays, with leading axes."""
        weights, covariances = self.weights[..., None], self.scales
        if self.degrees_of_freedom is not None:
            inflation = self.degrees_of_freedom / (self.degrees_of_freedom - 2)
            covariances = covariances * inflation[..., None, None]
        if self.weights.shape[-1] == 1:
            return self.means[..., 0, :], covariances[..., 0, :, :]
        mean = (weights * self.means).sum(-2)
        spread = self.means - mean[..., None, :]
        between = (weights * spread).mT @ spread
        return mean, (weights[..., None] * covariances).sum(-3) + between


class NumPyroEmission(NamedTuple):
    """Any NumPyro distribution with one batch entry per regime."""

    law: Any

    def log_densities(self, data: Observations) -> Array:
        values = data.values.reshape(len(data.values), 1, *self.law.event_shape)
        # Empty dates are scored at a point of the support, which keeps gradients finite.
        present = data.present.reshape(-1, *[1] * (values.ndim - 1))
        return self.law.log_prob(jnp.where(present, values, self.law.support.feasible_like(values)))

    def sample(self, key: Array, regimes: Array) -> Array:
        every_regime = self.law.sample(key, (len(regimes),))
        return every_regime[jnp.arange(len(regimes)), regimes].reshape(len(regimes), -1)
