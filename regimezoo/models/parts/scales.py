"""The scale: a covariance matrix, or a Student t's scale matrix, that is constant in a regime."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpyro.distributions import constraints

from regimezoo._utils.types import AnyArray, Key, Parameters, Prior
from regimezoo.data.sample import Sample
from regimezoo.distributions import conjugate
from regimezoo.distributions.observations import Observations
from regimezoo.models.parts import floors, shrinkage
from regimezoo.models.parts.conjugate_regression import draw_covariance
from regimezoo.models.parts.parameters import Parameter, Reader, Site
from regimezoo.models.parts.part import Part, SufficientStatistics
from regimezoo.models.parts.shocks import DEGREES_OF_FREEDOM


def scale_matrices(name: str, switches: bool = True) -> Parameter:
    rule = f"{name} differs by regime, but switching has no 'covariance'"
    axes = ("regime", "asset", "other_asset")
    return Parameter(
        name, axes, constraints.positive_definite, switches=switches, units=2, rule=rule
    )


def read_scale(reader: Reader, parameter: Parameter) -> AnyArray:
    """A Student t's "scale" may be given as the covariance that it implies."""
    if parameter.name == "cov" or parameter.name in reader:
        return reader.covariance(parameter)
    cov = reader.covariance(replace(parameter, name="cov", switches=True))
    return reader(parameter, cov * (1 - 2 / reader(DEGREES_OF_FREEDOM))[:, None, None])


@dataclass(frozen=True, eq=False)
class Covariance(Part):
    """An inverse-Wishart matrix, for each regime if it `switches`.

    Args:
        regimes: how many regimes there are.
        switches: whether each regime has its own.
        name: "cov", or "scale" beside Student t or skewed t shocks.
    """

    regimes: int
    switches: bool = True
    _: KW_ONLY
    name: str = "cov"

    exact = symmetric = True
    hyperparameter_supports: ClassVar[Mapping[str, constraints.Constraint]] = {
        "cov": constraints.positive_definite
    }

    @property
    def parameters(self) -> Sequence[Parameter]:
        return (scale_matrices(self.name, self.switches),)

    def fills(self, values: Parameters) -> dict[str, Array]:
        return {"scales": values[self.name]}

    def read(self, reader: Reader) -> Parameters:
        return {self.name: read_scale(reader, self.parameters[0])}

    def hyperparameters(self, sample: Sample) -> Prior:
        residuals = shrinkage.centred(sample.values)
        return {"cov": residuals.T @ residuals / len(residuals), "cov_observations": np.array(2.0)}

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        count, unit = self.regimes if self.switches else 1, jnp.sqrt(jnp.diag(prior["cov"]))
        degrees, scale = self._distribution(prior)
        roots = draw_covariance(
            site,
            "scaled_root",
            degrees,
            jnp.stack([scale] * count),
            unit,
            lambda v: v[self.name][:count],
        )
        return self._pack(roots @ roots.mT)

    def start(
        self, key: Key, split: Float[Array, "date regime"], prior: Prior, data: Observations
    ) -> Parameters:
        return self._pack(prior["cov"])

    def gamma_shapes(self, sufficient: SufficientStatistics, prior: Prior) -> dict[str, Array]:
        return {}

    def update(
        self, key: Key, values: Parameters, sufficient: SufficientStatistics, prior: Prior
    ) -> Parameters:
        scatter, counts = self._pooled(values, sufficient)
        degrees, scale = self._distribution(prior)
        roots = conjugate.inverse_wishart_root(key, degrees + counts, scale + scatter)
        return self._pack(roots @ roots.mT)

    def m_step(self, values: Parameters, sufficient: SufficientStatistics) -> Parameters:
        return self._pack(floors.floored(*self._pooled(values, sufficient)))

    def _distribution(self, prior: Prior) -> tuple[Array, Array]:
        observations = prior["cov_observations"]
        return observations + len(prior["cov"]) + 1, observations * prior["cov"]

    def _pooled(self, values: Parameters, sufficient: SufficientStatistics) -> tuple[Array, Array]:
        if self.switches:
            return sufficient.scatter(values), sufficient.counts
        return sufficient.scatter(values).sum(0, keepdims=True), sufficient.counts.sum(
            keepdims=True
        )

    def _pack(self, matrices: Array) -> Parameters:
        return {self.name: jnp.broadcast_to(matrices, (self.regimes, *matrices.shape[-2:]))}
