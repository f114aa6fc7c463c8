"""The shock, which is normal unless a part says otherwise."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float, Int
from numpyro.distributions import constraints

from regimezoo._types import Key, Parameters, Prior
from regimezoo.data.sample import Sample
from regimezoo.distributions import conjugate, elliptical
from regimezoo.distributions.emissions import Cells
from regimezoo.distributions.observations import Observations
from regimezoo.models.parts import tails
from regimezoo.models.parts.parameters import Parameter, Site
from regimezoo.models.parts.part import Given, Part
from regimezoo.models.parts.statistics import indicators

DEGREES_OF_FREEDOM = Parameter("degrees_of_freedom", ("regime",), constraints.greater_than(2))
_FIRST_GUESS = 10.0


def heavy_tail_cautions(estimates: Mapping[str, np.ndarray]) -> tuple[str, ...]:
    if estimates["degrees_of_freedom"].min() > 2.01:
        return ()
    return ("a regime has barely two degrees of freedom, so its volatility means little",)


@dataclass(frozen=True, eq=False)
class StudentShocks(Part):
    """Student t shocks. Each regime's degrees of freedom, less two, have a gamma prior."""

    regimes: int
    _: KW_ONLY
    treatment: str = "exact"  # one of `tails.TREATMENTS`

    symmetric = True

    @property
    def parameters(self) -> Sequence[Parameter]:
        return (DEGREES_OF_FREEDOM,)

    def fills(self, values: Parameters) -> dict[str, Array]:
        return {"degrees_of_freedom": values["degrees_of_freedom"]}

    def cautions(self, estimates: Mapping[str, np.ndarray]) -> tuple[str, ...]:
        return heavy_tail_cautions(estimates)

    def hyperparameters(self, sample: Sample) -> Prior:
        return {"tail_shape": np.array(2.0), "tail_rate": np.array(0.1)}

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        law = dist.Gamma(jnp.full(self.regimes, prior["tail_shape"]), prior["tail_rate"]).to_event()
        excess = site("excess_degrees_of_freedom", law, lambda v: v["degrees_of_freedom"] - 2)
        return {"degrees_of_freedom": 2 + excess}

    def start(
        self, key: Key, split: Float[Array, "date regime"], prior: Prior, data: Observations
    ) -> Parameters:
        return {"degrees_of_freedom": jnp.full(self.regimes, _FIRST_GUESS)}

    def draw_precisions(
        self, key: Key, cells: Cells, regimes: Int[Array, " date"], prior: Prior, data: Observations
    ) -> tuple[Parameters, Float[Array, " date"]]:
        """The degrees of freedom, and each date's precision. The other parts then see normals."""
        tail_key, precision_key = jax.random.split(key)
        current, weights = cells.degrees_of_freedom, indicators(regimes, self.regimes, data)
        assert current is not None
        distance = elliptical.mahalanobis(data, cells.means, cells.scales)[0]
        sizes = data.observed.sum(1)
        if self.treatment == "exact":
            counted = jnp.asarray(data.values.shape[1] if data.gaps is None else sizes[:, None])
            current = tails.metropolis(tail_key, current, weights, distance, counted, prior)
        elif self.treatment == "calibration":
            residuals = elliptical.residuals_from(data, cells.means) * data.observed
            current = tails.calibrated(current, weights, residuals, cells.scales)
        rate = (current[regimes] + (weights * distance).sum(1)) / 2
        precisions = conjugate.gamma(precision_key, (current[regimes] + sizes) / 2) / rate
        if self.treatment == "stirling":
            strain = (precisions - jnp.log(precisions) - 1) @ weights
            current = tails.draw_stirling(tail_key, current, weights.sum(0), strain, prior)
        return {"degrees_of_freedom": current}, precisions

    def gamma_shapes(self, given: Given, prior: Prior) -> dict[str, Array]:
        return {}

    def update(self, key: Key, values: Parameters, given: Given, prior: Prior) -> Parameters:
        return {}  # `draw_precisions` has moved the degrees of freedom
