"""The conjugate family of a multivariate regression y = B'x + e, with e ~ N(0, cov)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jaxtyping import Array, Float

from regimezoo._utils.types import Key, Parameters
from regimezoo.distributions.conjugate import inverse_wishart_root
from regimezoo.distributions.linear_algebra import cholesky, solve_lower, solve_positive
from regimezoo.models.parts.parameters import Site
from regimezoo.models.parts.statistics import Statistics


class NormalInverseWishart(NamedTuple):
    """cov ~ IW(degrees_of_freedom, scale) and vec(B) | cov ~ N(centre, cov x precision^-1).

    Fields broadcast over a leading axis of distributions.
    """

    centre: Float[Array, "*#distribution regressor asset"]
    precision: Float[Array, "*#distribution regressor regressor"]
    degrees_of_freedom: Float[Array, "*#distribution"]
    scale: Float[Array, "*#distribution asset asset"]

    def given(self, statistics: Statistics) -> "NormalInverseWishart":
        """The posterior after the dates that `statistics` sums."""
        precision = self.precision + statistics.gram
        prior_pull = self.precision @ self.centre
        pull = prior_pull + statistics.cross
        centre = solve_positive(precision, pull)
        scale = self.scale + statistics.scatter + self.centre.mT @ prior_pull - centre.mT @ pull
        return NormalInverseWishart(
            centre, precision, self.degrees_of_freedom + statistics.dates, (scale + scale.mT) / 2
        )

    def draw(self, key: Key) -> tuple[Array, Array]:
        """Coefficients and covariances, one of each per distribution."""
        cov_key, normal_key = jax.random.split(key)
        roots = inverse_wishart_root(cov_key, self.degrees_of_freedom, self.scale)
        noise = jax.random.normal(normal_key, self.centre.shape) @ roots.mT
        return self._coefficients(noise), roots @ roots.mT

    def at_sites(
        self, site: Site, name: str, read: Callable[[Parameters], tuple[Array, Array]]
    ) -> tuple[Array, Array]:
        """`draw` as two NumPyro sites, free of the data's units. `read` finds the pair again."""
        unit, degrees = jnp.sqrt(jnp.diag(self.scale[0])), self.degrees_of_freedom
        roots = draw_covariance(
            site, f"{name}_root", degrees, self.scale, unit, lambda v: read(v)[1]
        )
        zeros = jnp.zeros((*self.precision.shape[:-1], len(unit)))
        rows = dist.MultivariateNormal(zeros, scale_tril=(roots / unit[:, None])[:, None])

        def undo(values: Parameters) -> Array:
            return cholesky(self.precision).mT @ (read(values)[0] - self.centre) / unit

        noise = unit * site(f"{name}_coefficients", rows.to_event(), undo)
        return self._coefficients(noise), roots @ roots.mT

    def _coefficients(self, noise: Array) -> Array:
        return self.centre + solve_lower(cholesky(self.precision), noise, transposed=True)


def draw_covariance(
    site: Site,
    name: str,
    degrees_of_freedom: Float[Array, "*#distribution"],
    scale: Float[Array, "*distribution asset asset"],
    unit: Float[Array, " asset"],
    read: Callable[[Parameters], Array],
) -> Float[Array, "*distribution asset asset"]:
    """The Cholesky factors of inverse-Wishart covariances, which `read` finds again.

    The site holds them in multiples of `unit`, so engines see the same numbers in any units.
    """
    distribution = dist.InverseWishartCholesky(
        degrees_of_freedom, scale / jnp.outer(unit, unit)
    ).to_event()
    return unit[:, None] * site(
        name, distribution, lambda values: cholesky(read(values)) / unit[:, None]
    )
