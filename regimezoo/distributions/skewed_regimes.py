"""One series with skewed t shocks, whose scale is constant within a regime."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from regimezoo._utils.types import Key
from regimezoo.distributions.emissions import Cells, RegimeMixture
from regimezoo.distributions.observations import ArrayOrTracer, Observations
from regimezoo.distributions.unit_shock import UnitShock, log_density

Shift = Float[Array, "regime date 1"] | None  # added to the means


class SkewedRegimes(NamedTuple):
    """Each regime has the mean and the variance of its `symmetric` Student t."""

    symmetric: RegimeMixture
    skews: Float[ArrayOrTracer, "*draw regime"]

    def standardised(self) -> tuple[ArrayOrTracer, ArrayOrTracer, UnitShock]:
        """By regime: the mean, the volatility and the shock."""
        means, cov = self.symmetric.moments()
        tails: ArrayOrTracer = self.symmetric.degrees_of_freedom
        return means[..., 0], cov[..., 0, 0] ** 0.5, UnitShock(tails[..., 0], self.skews)

    def cells(self, data: Observations, shift: Shift = None) -> Cells:
        """Without the skew, which EM leaves to the gradient method."""
        return self.symmetric.cells(data, shift)

    def log_densities(self, data: Observations, shift: Shift = None) -> Float[Array, "date regime"]:
        means, volatility, shock = self.standardised()
        means = means if shift is None else means + shift[..., 0].T
        shocks = (data.values - means) / volatility
        return log_density(shock.density(), shocks) - jnp.log(volatility)

    def sample(self, key: Key, regimes: Int[Array, " date"]) -> Float[Array, "date 1"]:
        means, volatility, shock = jax.tree.map(
            lambda array: jnp.asarray(array)[regimes], self.standardised()
        )
        return (means + volatility * shock.sample(key, regimes.shape))[:, None]

    def marginals(self, data: Observations, shift: Shift = None) -> tuple:
        return *self.symmetric.marginals(data, shift), self.skews[:, None, None]
