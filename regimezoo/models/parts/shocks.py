"""The shock, which is normal unless a part says otherwise."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float, Int
from numpyro.distributions import constraints, transforms

from regimezoo._utils.options import chosen, require_choice
from regimezoo._utils.types import Key, Parameters, Prior
from regimezoo.data.sample import Sample
from regimezoo.distributions import conjugate, elliptical
from regimezoo.distributions.beta import Beta
from regimezoo.distributions.emissions import Cells
from regimezoo.distributions.observations import Observations
from regimezoo.distributions.unit_shock import UnitShock
from regimezoo.models.parts import tails
from regimezoo.models.parts.parameters import Parameter, Site
from regimezoo.models.parts.part import Part, SufficientStatistics
from regimezoo.models.parts.statistics import indicators

DEGREES_OF_FREEDOM = Parameter("degrees_of_freedom", ("regime",), constraints.greater_than(2))
ERRORS = ("normal", "student", "skewt")
_SKEW = Parameter("skew", ("regime",), constraints.open_interval(-1, 1))
_FIRST_GUESS = 10.0


def shock_of(values: Parameters) -> UnitShock:
    return UnitShock(*map(values.get, UnitShock._fields))


@dataclass(frozen=True, eq=False)
class Shocks(Part):
    """Normal, Student t or Hansen's skewed t shocks, under any scale.

    A recursion gives their standard deviation. A constant scale gives the scale matrix of the
    Student t that has their variance. The degrees of freedom, less two, have a gamma prior, and
    (1 + skew) / 2 has a beta prior.

    Args:
        errors: "normal", "student" or, for one series, "skewt".
        shared: those of "degrees_of_freedom" and "skew" that are the same in every regime.
    """

    errors: str
    _: KW_ONLY
    shared: Collection[str] = ()

    symmetric = True

    def __post_init__(self) -> None:
        require_choice("errors", self.errors, ERRORS)
        object.__setattr__(self, "shared", chosen("shared", self.shared, UnitShock._fields))

    @property
    def one_series(self) -> bool:
        return self.errors == "skewt"

    @property
    def parameters(self) -> Sequence[Parameter]:
        both = replace(DEGREES_OF_FREEDOM, prior=_tail_prior), replace(_SKEW, prior=_skew_prior)
        return [
            replace(parameter, switches=parameter.name not in self.shared)
            for parameter in both[: ERRORS.index(self.errors)]
        ]

    def fills(self, values: Parameters) -> dict[str, Array]:
        slots = zip(("degrees_of_freedom", "skews"), self.parameters, strict=False)
        return {slot: values[parameter.name] for slot, parameter in slots}

    def cautions(self, estimates: Mapping[str, np.ndarray]) -> tuple[str, ...]:
        return () if self.errors == "normal" else _heavy_tail_cautions(estimates)

    def hyperparameters(self, sample: Sample) -> Prior:
        return _tail_hyperparameters() | {"skew_concentration": np.array(30.0)}


@dataclass(frozen=True, eq=False)
class StudentShocks(Part):
    """`Shocks("student")` with a Gibbs step, for any number of assets.

    Args:
        regimes: how many there are. Each has its own degrees of freedom.
        treatment: "exact", or one of Vu's approximate steps, "stirling" and "calibration".
    """

    regimes: int
    _: KW_ONLY
    treatment: str = "exact"

    symmetric = True

    @property
    def parameters(self) -> Sequence[Parameter]:
        return (DEGREES_OF_FREEDOM,)

    def fills(self, values: Parameters) -> dict[str, Array]:
        return {"degrees_of_freedom": values["degrees_of_freedom"]}

    def cautions(self, estimates: Mapping[str, np.ndarray]) -> tuple[str, ...]:
        return _heavy_tail_cautions(estimates)

    def hyperparameters(self, sample: Sample) -> Prior:
        return _tail_hyperparameters()

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        distribution = dist.Gamma(
            jnp.full(self.regimes, prior["tail_shape"]), prior["tail_rate"]
        ).to_event()
        excess = site(
            "excess_degrees_of_freedom", distribution, lambda v: v["degrees_of_freedom"] - 2
        )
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

    def gamma_shapes(self, sufficient: SufficientStatistics, prior: Prior) -> dict[str, Array]:
        return {}

    def update(
        self, key: Key, values: Parameters, sufficient: SufficientStatistics, prior: Prior
    ) -> Parameters:
        return {}  # `draw_precisions` has moved the degrees of freedom


def _heavy_tail_cautions(estimates: Mapping[str, np.ndarray]) -> tuple[str, ...]:
    if estimates["degrees_of_freedom"].min() > 2.01:
        return ()
    return ("a regime has barely two degrees of freedom, so its volatility means little",)


def _tail_hyperparameters() -> Prior:
    return {"tail_shape": np.array(2.0), "tail_rate": np.array(0.1)}


def _tail_prior(prior: Prior) -> dist.Distribution:
    shift = transforms.AffineTransform(2.0, 1.0, constraints.positive)
    return dist.TransformedDistribution(dist.Gamma(prior["tail_shape"], prior["tail_rate"]), shift)


def _skew_prior(prior: Prior) -> dist.Distribution:
    distribution = Beta(prior["skew_concentration"], prior["skew_concentration"])
    spread = transforms.AffineTransform(-1.0, 2.0, constraints.unit_interval)
    return dist.TransformedDistribution(distribution, spread)
