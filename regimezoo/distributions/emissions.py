"""The distribution of one date's returns given its regime."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, Int

from regimezoo._backend import vector_math
from regimezoo._utils.types import Key
from regimezoo.distributions import elliptical
from regimezoo.distributions.linear_algebra import cholesky
from regimezoo.distributions.observations import Observations


class Emission(Protocol):
    """What a hidden Markov distribution needs from its emission distribution, itself a pytree."""

    def log_densities(self, data: Observations) -> Float[Array, "date state"]:
        """Rows of empty dates are finite, and ignored."""

    def sample(self, key: Key, regimes: Int[Array, " date"]) -> Float[Array, "date asset"]:
        """Returns along a path of regimes."""

    def marginals(self, data: Observations) -> tuple:
        """Weights; then each asset's mean, scale, tails and any skew, as (cell, date, asset)."""


class StatefulEmission(Emission, Protocol):
    """One whose recursions carry the whole past into each date."""

    @property
    def level(self) -> Float[Array, " state"]:
        """The state before any date."""

    def last_state(self, data: Observations) -> Float[Array, " state"]: ...

    def collapsed(self, data: Observations, floor: float) -> Array:
        """Whether a regime sits on a few dates, where the likelihood is unbounded."""

    def portfolio_distributions(
        self,
        data: Observations,
        portfolio: Float[Array, " asset"],
        chances: Float[Array, "date state"],
    ) -> tuple[tuple, Float[Array, "#date asset"]]:
        """Given the earlier dates and the states' `chances`: the portfolio's (date, distribution)
        weights, means and scales, with each distribution's tails and skew or None; and the assets'
        means.
        """


@runtime_checkable
class WithMoments(Protocol):
    """What an emission distribution must be where it is asked for without data."""

    def moments(
        self,
    ) -> tuple[Float[Array, "regime asset"], Float[Array, "regime asset asset"]]: ...


class Cells(NamedTuple):
    """The normal or Student t distribution of each (regime, component) pair."""

    means: Float[Array, "cell *date asset"]
    scales: Float[Array, "cell asset asset"]
    degrees_of_freedom: Float[Array, " cell"] | None


class RegimeMixture(NamedTuple):
    """In each regime, a mixture of normal or Student t distributions. NumPy or JAX arrays."""

    weights: Float[Any, "*draw regime component"]
    means: Float[Any, "*draw regime component asset"]
    scales: Float[Any, "*draw regime component asset asset"]  # covariances if normal
    degrees_of_freedom: Float[Any, "*draw regime component"] | None = None  # None if normal

    @classmethod
    def single(
        cls, means: Array, scales: Array, degrees_of_freedom: Array | None = None
    ) -> "RegimeMixture":
        """One distribution per regime, from arrays without the component axis."""
        tails = None if degrees_of_freedom is None else degrees_of_freedom[:, None]
        return cls(jnp.ones((len(means), 1)), means[:, None], scales[:, None], tails)

    def cells(
        self, data: Observations, shift: Float[Array, "regime date asset"] | None = None
    ) -> Cells:
        """Here and below, `shift` is added to the means."""
        _, means, scales, tails = jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), self)
        if shift is not None:
            means = (self.means[:, :, None] + shift[:, None]).reshape(-1, *shift.shape[1:])
        return Cells(means, scales, tails)

    def component_log_densities(
        self, data: Observations, shift: Float[Array, "regime date asset"] | None = None
    ) -> Float[Array, "date regime component"]:
        """Without the weights."""
        densities = elliptical.log_densities(data, *self.cells(data, shift))
        return densities.reshape(-1, *self.weights.shape)

    def log_densities(
        self, data: Observations, shift: Float[Array, "regime date asset"] | None = None
    ) -> Float[Array, "date regime"]:
        if self.weights.shape[1] == 1:
            return self.component_log_densities(data, shift)[..., 0]
        return self.with_shares(data, shift)[0]

    def with_shares(
        self, data: Observations, shift: Float[Array, "regime date asset"] | None = None
    ) -> tuple[Float[Array, "date regime"], Sequence[Float[Array, "regime date"]]]:
        """The log densities, and what each component adds to them, relative to the largest.

        With the dates last, the work vectorises.
        """
        cells = self.cells(data, shift)
        if elliptical.suits_dates_last(data, cells.means):
            distance, log_determinant = elliptical.distances_by_distribution(data, *cells[:2])
            tails = None if cells.degrees_of_freedom is None else cells.degrees_of_freedom[:, None]
            size = data.values.shape[1]
            logs = elliptical.from_distances(distance, log_determinant[:, None], size, tails)
        else:
            logs = elliptical.log_densities(data, *cells).T
        joint = logs.reshape(*self.weights.shape, -1) + jnp.log(self.weights)[..., None]
        joint = vector_math.materialised(joint)
        least = jnp.asarray(jnp.finfo(logs.dtype).min)
        peak = jax.lax.stop_gradient(reduce(jnp.maximum, jnp.unstack(joint, axis=1), least))
        shares = jnp.unstack(vector_math.exp(joint - peak[:, None]), axis=1)
        return (peak + vector_math.log(reduce(jnp.add, shares))).T, shares

    def first_state(self) -> None:
        return None

    def scored_block(
        self, rows: Float[Array, "date 1"], recursion_state: None, count: Int[Array, ""]
    ) -> tuple[Float[Array, "date regime member"], None]:
        """Of one asset, as `streaming.Streamed` has it."""
        variances = self.scales[:, :, 0, 0]
        distance = (rows[..., None, None] - self.means[:, :, 0]) ** 2 * (1 / variances)
        logs = elliptical.from_distances(distance, jnp.log(variances), 1, self.degrees_of_freedom)
        if self.weights.shape[1] == 1:
            return logs[:, :, 0], None
        return logsumexp(logs + jnp.log(self.weights), axis=2), None

    def sample(self, key: Key, regimes: Int[Array, " date"]) -> Float[Array, "date asset"]:
        component_key, normal_key, tail_key = jax.random.split(key, 3)
        components = jax.random.categorical(component_key, jnp.log(self.weights)[regimes])
        normal = jax.random.normal(normal_key, (len(regimes), self.means.shape[-1]))
        shocks = normal @ cholesky(self.scales).mT
        shocks = shocks[regimes, components, jnp.arange(len(regimes))]
        if self.degrees_of_freedom is not None:
            half = self.degrees_of_freedom[regimes, components] / 2
            shocks = shocks * jnp.sqrt(half / jax.random.gamma(tail_key, half))[:, None]
        return self.means[regimes, components] + shocks

    def marginals(
        self, data: Observations, shift: Float[Array, "regime date asset"] | None = None
    ) -> tuple[Array, Array, Array, Array | None]:
        means, scales, tails = self.cells(data, shift)
        spreads = jnp.sqrt(jnp.diagonal(scales, axis1=1, axis2=2))[:, None]
        means = means[:, None] if shift is None else means
        return self.weights, means, spreads, None if tails is None else tails[:, None, None]

    def moments(self) -> tuple[Float[Any, "... asset"], Float[Any, "... asset asset"]]:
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
