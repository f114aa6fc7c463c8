"""The parts that tie the assets together."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpyro.distributions as dist
from jaxtyping import Array, Float
from numpyro.distributions import constraints

from regimezoo._utils.types import Parameters, Prior
from regimezoo.distributions.beta import Beta
from regimezoo.distributions.linear_algebra import cholesky
from regimezoo.errors import InputError
from regimezoo.models.parts.parameters import Parameter, Reader, Site
from regimezoo.models.parts.part import Part


@dataclass(frozen=True, eq=False)
class Correlations(Part):
    """Uniform over correlation matrices: one for each of `regimes`, or else a single one."""

    count: int | None = None

    symmetric = True

    @property
    def parameters(self) -> Sequence[Parameter]:
        axes = (*(["regime"] if self.count else []), "asset", "other_asset")
        return (Parameter("correlation", axes, constraints.corr_matrix),)

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        distribution = dist.LKJCholesky(len(prior["unit"])).expand(
            [self.count] if self.count else []
        )
        roots = site(
            "correlation_root", distribution.to_event(), lambda own: cholesky(own["correlation"])
        )
        return {"correlation": roots @ roots.mT}


class Dynamics(Part):
    """How much of the latest shocks, and of their own last value, the correlations take."""

    parameters = tuple(
        Parameter(name, (), constraints.unit_interval)
        for name in ("correlation_news", "correlation_decay")
    )
    symmetric = True

    def read(self, reader: Reader) -> Parameters:
        values = super().read(reader)
        if reader.checked and sum(values.values()) >= 1:
            raise InputError("correlation_news and correlation_decay must sum to less than 1")
        return values

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        news = site("correlation_news", Beta(2.0, 60.0), lambda own: own["correlation_news"])
        share = site("decay_share", Beta(30.0, 1.5), lambda v: v["correlation_decay"] / (1 - news))
        return {"correlation_news": news, "correlation_decay": share * (1 - news)}


class Multiples(Part):
    """Each regime's multiple of the leading portfolio's variance, and of all that is left."""

    parameters = tuple(
        Parameter(name, ("regime",), constraints.positive, prior=dist.LogNormal(0.0, 0.5))
        for name in ("leading_multiple", "rest_multiple")
    )
    symmetric = True


def leading_portfolio(correlation: Float[Array, "asset asset"]) -> Float[Array, " asset"]:
    return jnp.linalg.eigh(correlation)[1][:, -1]
