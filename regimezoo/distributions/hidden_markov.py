"""A whole series of returns as one NumPyro distribution, with the regimes summed out."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, constraints

from regimezoo import chain
from regimezoo.distributions.emissions import Emission, NumPyroEmission
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError


class _RealOrMissing(constraints.ParameterFreeConstraint):
    def __call__(self, x: Any) -> Array:
        return ~jnp.isinf(x)

    def feasible_like(self, prototype: Any) -> Array:
        return jnp.zeros_like(prototype)


class HiddenMarkov(Distribution):
    """Returns emitted by a hidden Markov chain. It scores a series and simulates one.

    Args:
        initial: (regime,) probabilities at the first date.
        transition: (from, to), or (length - 1, from, to) if it varies over time.
        emission: a NumPyro distribution with one batch entry per regime, such as
            `Normal(means, volatilities)` or `MultivariateNormal(means, covariances)`.
        length: the number of dates.

    A value has shape `(length, *emission.event_shape)`. A date holding NaN is skipped while the
    chain advances. The built-in models instead pass their own emission law and `data`, whose
    masks say what was observed.
    """

    pytree_data_fields = ("initial", "transition", "emission", "data")

    def __init__(
        self,
        initial: Any,
        transition: Any,
        emission: Distribution | Emission,
        length: int | None = None,
        *,
        data: Observations | None = None,
        validate_args: bool | None = None,
    ) -> None:
        self.initial, self.transition = jnp.asarray(initial), jnp.asarray(transition)
        self.data = data
        if data is not None:
            event_shape = tuple(data.values.shape)
        elif length is not None and isinstance(emission, Distribution):
            event_shape = (length, *emission.event_shape)
        else:
            raise InputError("HiddenMarkov needs a NumPyro emission distribution and a length")
        if isinstance(emission, Distribution):
            if emission.batch_shape[-1:] != self.initial.shape:
                raise InputError(
                    f"the emission distribution has batch shape {emission.batch_shape}, but needs "
                    f"one entry for each of {len(self.initial)} regimes"
                )
            emission = NumPyroEmission(emission)
        self.emission = emission
        super().__init__((), event_shape, validate_args=validate_args)

    @property
    def support(self) -> constraints.Constraint:
        return constraints.independent(_RealOrMissing(), self.event_dim)

    def chain_arrays(self, value: Any) -> tuple[Array, Array, Array, Array]:
        """The arguments of every `regimezoo.chain` recursion, for one series."""
        value = jnp.reshape(value, (self.event_shape[0], -1))
        if self.data is None:
            observed = jnp.broadcast_to(~jnp.isnan(value).any(-1, keepdims=True), value.shape)
            data = Observations(value, observed, len(value), value[:, :0])
        else:
            data = self.data
        data = data._replace(values=jnp.where(data.observed, value, 0))
        return self.initial, self.transition, self.emission.log_densities(data), data.present

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        def score(series: Array) -> Array:
            return chain.log_likelihood(*self.chain_arrays(series))

        value = jnp.asarray(value)
        leading = value.shape[: value.ndim - self.event_dim]
        if value.shape[len(leading) :] != self.event_shape:
            raise InputError(f"the series has shape {value.shape}, not {self.event_shape}")
        if not leading:
            return score(value)
        return jax.vmap(score)(value.reshape(-1, *self.event_shape)).reshape(leading)

    def sample_with_regimes(self, key: Array) -> tuple[Array, Array]:
        """One series and the path of regimes behind it."""
        path_key, emission_key = jax.random.split(key)
        regimes = chain.simulate_path(path_key, self.initial, self.transition, self.event_shape[0])
        return self.emission.sample(emission_key, regimes).reshape(self.event_shape), regimes

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        if not sample_shape:
            return self.sample_with_regimes(key)[0]
        series = jax.vmap(self.sample)(jax.random.split(key, math.prod(sample_shape)))
        return series.reshape(*sample_shape, *self.event_shape)
