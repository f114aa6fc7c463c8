"""Any NumPyro distribution as the distribution of a date's returns given its regime."""

from contextlib import suppress
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jaxtyping import Array, Float, Int

from regimezoo._utils.types import Key
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError

_MOMENT_DRAWS, _FEWEST_DRAWS = 4000, 200


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NumPyroEmission:
    """Its batch shape is (regime,), or (date, regime) for the dates after the `skipped` ones."""

    distribution: dist.Distribution
    skipped: int = field(default=0, metadata={"static": True})

    @property
    def varies(self) -> bool:
        return len(self.distribution.batch_shape) > 1 and self.distribution.batch_shape[0] > 1

    def log_densities(self, data: Observations) -> Float[Array, "date regime"]:
        values, present = data.values[self.skipped :], data.present[self.skipped :]
        values = values.reshape(len(values), 1, *self.distribution.event_shape)
        return self.padded(where_present(self.distribution, values, present[:, None]))

    def sample(self, key: Key, regimes: Int[Array, " date"]) -> Float[Array, "date asset"]:
        count = len(regimes) - self.skipped
        every = self.distribution.sample(key, () if self.varies else (count,))
        every = every.reshape(count, self.distribution.batch_shape[-1], -1)
        return self.padded(every[jnp.arange(count), regimes[self.skipped :]])

    def elliptical(self) -> RegimeMixture | None:
        """With a leading date axis, of one if it is constant; None unless it is normal or t."""
        distribution = self.distribution
        cells = (
            self.distribution.batch_shape[0] if self.varies else 1,
            self.distribution.batch_shape[-1],
        )
        if isinstance(distribution, dist.Normal | dist.StudentT):
            means = jnp.asarray(distribution.loc)[..., None]
            roots = jnp.asarray(distribution.scale)[..., None, None]
        elif isinstance(distribution, dist.MultivariateNormal | dist.MultivariateStudentT):
            means, roots = jnp.asarray(distribution.loc), jnp.asarray(distribution.scale_tril)
        else:
            return None
        means, roots, assets = means.astype(float), roots.astype(float), roots.shape[-1]
        return RegimeMixture(
            jnp.ones((*cells, 1)),
            jnp.broadcast_to(means, (*cells, assets))[:, :, None],
            jnp.broadcast_to(roots @ roots.mT, (*cells, assets, assets))[:, :, None],
            jnp.full(cells, distribution.df, float)[..., None]
            if hasattr(distribution, "df")
            else None,
        )

    def moments(self) -> tuple[Float[Array, "regime asset"], Float[Array, "regime asset asset"]]:
        """Averaged over the dates. Where NumPyro has none, they are those of fixed draws."""
        if (distributions := self.elliptical()) is not None:
            mean, cov = distributions.moments()
            return mean.mean(0), cov.mean(0)
        mean, cov = self.moments_by_date()
        return mean.mean(0), cov.mean(0)

    def moments_by_date(
        self,
    ) -> tuple[Float[Array, "#date regime asset"], Float[Array, "#date regime asset asset"]]:
        distribution, cells = self.distribution, (-1, self.distribution.batch_shape[-1])
        dates = distribution.batch_shape[0] if self.varies else 1
        count = max(_MOMENT_DRAWS // dates, _FEWEST_DRAWS)
        draws = distribution.sample(jax.random.key(0), (count,)).reshape(count, dates, cells[1], -1)
        mean, gaps = draws.mean(0), draws - draws.mean(0)
        cov = jnp.einsum("ntki,ntkj->tkij", gaps, gaps) / (count - 1)
        with suppress(NotImplementedError):
            if not distribution.event_shape:
                first, second = (
                    jnp.broadcast_to(moment, distribution.batch_shape).reshape(*cells, 1)
                    for moment in (distribution.mean, distribution.variance)
                )
                known = jnp.isfinite(first + second)
                mean = jnp.where(known, first, mean)
                cov = jnp.where(known, second, cov[..., 0])[..., None]
        return mean, cov

    def marginals(self, data: Observations) -> tuple[Array, Array, Array, Array | None]:
        """As `RegimeMixture.marginals`."""
        if (distributions := self.elliptical()) is None:
            raise InputError(
                "residuals need normal or Student t emissions, not "
                f"{type(self.distribution).__name__}"
            )

        def by_regime(array: Array) -> Array:
            return (self.padded(array) if self.varies else array)[:, :, 0].swapaxes(0, 1)

        tails = distributions.degrees_of_freedom
        spreads = jnp.sqrt(jnp.diagonal(distributions.scales, axis1=-2, axis2=-1))
        tails = None if tails is None else by_regime(tails[..., None])
        return distributions.weights[0], by_regime(distributions.means), by_regime(spreads), tails

    def padded(self, array: Array) -> Array:
        return (
            jnp.concatenate([array[:1].repeat(self.skipped, 0), array]) if self.skipped else array
        )


def where_present(distribution: dist.Distribution, values: Array, present: Array) -> Array:
    """Log densities. Absent dates are scored within the support, which keeps gradients finite."""
    present = present.reshape(*present.shape, *[1] * distribution.event_dim)
    return jnp.asarray(
        distribution.log_prob(
            jnp.where(present, values, distribution.support.feasible_like(values))
        )
    )
