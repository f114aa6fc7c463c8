"""A part whose values are estimated before an engine runs, and held while it does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from regimezoo._utils.types import Parameters, Prior
from regimezoo.models.parts.parameters import Parameter, Reader, Site
from regimezoo.models.parts.part import Part

_PREFIX = "first_"


def as_hyperparameters(values: Parameters) -> Prior:
    return {_PREFIX + name: np.asarray(value) for name, value in values.items()}


def first_estimates(prior: Prior) -> Parameters:
    return {n.removeprefix(_PREFIX): value for n, value in prior.items() if n.startswith(_PREFIX)}


@dataclass(frozen=True, eq=False)
class Held(Part):
    """It has no sites. Its values come with the prior, from `as_hyperparameters`."""

    part: Part

    @property
    def parameters(self) -> Sequence[Parameter]:
        return [replace(parameter, prior=None) for parameter in self.part.parameters]

    @property
    def reported(self) -> Sequence[Parameter]:
        return self.part.reported

    def derive(self, values: Parameters) -> Parameters:
        return self.part.derive(values)

    def fills(self, values: Parameters) -> dict[str, Array]:
        return self.part.fills(values)

    def read(self, reader: Reader) -> Parameters:
        return self.part.read(reader)

    def cautions(self, estimates: Mapping[str, np.ndarray]) -> tuple[str, ...]:
        return self.part.cautions(estimates)

    def exchangeable(self, regimes: int) -> np.ndarray:
        switches = any("regime" in p.axes and p.switches for p in self.parameters)
        return np.full(regimes, not switches)

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        return {p.name: jnp.asarray(first_estimates(prior)[p.name]) for p in self.parameters}
