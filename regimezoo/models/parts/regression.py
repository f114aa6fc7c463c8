"""The conjugate family of a multivariate regression y = B'x + e, with e ~ N(0, cov)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from regimezoo.distributions.conjugate import inverse_wishart_root
from regimezoo.distributions.linear_algebra import cholesky, solve_lower, solve_positive
from regimezoo.models.parts.statistics import Statistics


class NormalInverseWishart(NamedTuple):
    """cov ~ IW(degrees_of_freedom, scale) and vec(B) | cov ~ N(centre, cov x precision^-1).

    Fields broadcast over a leading axis of laws.
    """

    centre: Any  # (regressor, asset)
    precision: Any  # (regressor, regressor)
    degrees_of_freedom: Any  # ()
    scale: Any  # (asset, asset)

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

    def draw(self, key: Array) -> tuple[Array, Array]:
        """Coefficients and covariances, one of each per law."""
        cov_key, normal_key = jax.random.split(key)
        roots = inverse_wishart_root(cov_key, self.degrees_of_freedom, self.scale)
        noise = jax.random.normal(normal_key, self.centre.shape) @ roots.mT
        return self._coefficients(noise), roots @ roots.mT

    def sample(self, name: str) -> tuple[Array, Array]:
        """`draw` as two NumPyro sites, both free of the data's units."""
        unit = self._unit
        roots = sample_covariance(f"{name}_root", self.degrees_of_freedom, self.scale, unit)
        zeros = jnp.zeros((*self.precision.shape[:-1], len(unit)))
        rows = dist.MultivariateNormal(zeros, scale_tril=(roots / unit[:, None])[:, None])
        noise = unit * numpyro.sample(f"{name}_coefficients", rows.to_event())
        return self._coefficients(noise), roots @ roots.mT

    def sites(self, name: str, coefficients: Array, cov: Array) -> dict[str, Array]:
        """The values at which `sample` returns these."""
        noise = cholesky(self.precision).mT @ (coefficients - self.centre)
        root = covariance_site(cov, self._unit)
        return {f"{name}_root": root, f"{name}_coefficients": noise / self._unit}

    @property
    def _unit(self) -> Array:
        return jnp.sqrt(jnp.diag(self.scale[0]))

    def _coefficients(self, noise: Array) -> Array:
        return self.centre + solve_lower(cholesky(self.precision), noise, transposed=True)


def sample_covariance(name: str, degrees_of_freedom: Any, scale: Any, unit: Any) -> Array:
    """An inverse-Wishart NumPyro site for covariances shaped like `scale`.

    The site holds the Cholesky factor in multiples of `unit` (asset,), so that engines see the
    same numbers whatever the data's units. The function returns the covariances' factors.
    """
    law = dist.InverseWishartCholesky(degrees_of_freedom, scale / jnp.outer(unit, unit))
    return unit[:, None] * numpyro.sample(name, law.to_event())


def covariance_site(cov: Array, unit: Any) -> Array:
    """The value of the `sample_covariance` site behind `cov`."""
    return cholesky(cov) / unit[:, None]
