"""The shock of a model whose scale is a volatility: it has unit variance, whatever its shape."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from regimezoo._types import Parameters, Prior
from regimezoo.data.sample import Sample
from regimezoo.distributions.beta import Beta
from regimezoo.distributions.unit_shock import UnitShock
from regimezoo.models.parts.parameters import Parameter
from regimezoo.models.parts.part import Part
from regimezoo.models.parts.shocks import DEGREES_OF_FREEDOM, heavy_tail_cautions

ERRORS = ("normal", "student", "skewt")
_SKEW = Parameter("skew", ("regime",), constraints.open_interval(-1, 1))


def shock_of(values: Parameters) -> UnitShock:
    return UnitShock(*map(values.get, UnitShock._fields))


@dataclass(frozen=True, eq=False)
class UnitShocks(Part):
    """Degrees of freedom, less two, have a gamma prior, and (1 + skew) / 2 a beta one."""

    errors: str
    _: KW_ONLY
    shared: Collection[str] = ()

    symmetric = True

    @property
    def parameters(self) -> Sequence[Parameter]:
        both = replace(DEGREES_OF_FREEDOM, prior=_tail_prior), replace(_SKEW, prior=_skew_prior)
        return [
            replace(parameter, switches=parameter.name not in self.shared)
            for parameter in both[: ERRORS.index(self.errors)]
        ]

    def cautions(self, estimates: Mapping[str, np.ndarray]) -> tuple[str, ...]:
        return () if self.errors == "normal" else heavy_tail_cautions(estimates)

    def hyperparameters(self, sample: Sample) -> Prior:
        return {
            "tail_shape": np.array(2.0),
            "tail_rate": np.array(0.1),
            "skew_concentration": np.array(30.0),
        }


def _tail_prior(prior: Prior) -> dist.Distribution:
    shift = transforms.AffineTransform(2.0, 1.0, constraints.positive)
    return dist.TransformedDistribution(dist.Gamma(prior["tail_shape"], prior["tail_rate"]), shift)


def _skew_prior(prior: Prior) -> dist.Distribution:
    law = Beta(prior["skew_concentration"], prior["skew_concentration"])
    spread = transforms.AffineTransform(-1.0, 2.0, constraints.unit_interval)
    return dist.TransformedDistribution(law, spread)
