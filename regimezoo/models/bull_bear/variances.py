"""The scale of one series: a variance for each regime or market, or a mixture of variances."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float
from numpyro.distributions import constraints

from regimezoo._utils.types import Key, Parameters, Prior
from regimezoo.data.sample import Sample
from regimezoo.distributions.observations import Observations
from regimezoo.models.bull_bear.regimes import (
    PAPER_VOLATILITY,
    prior_scale,
    site_unit,
    typical_size,
)
from regimezoo.models.parts.parameters import Parameter, Reader, Site
from regimezoo.models.parts.part import Part, SufficientStatistics
from regimezoo.models.parts.transitions import normalised, probabilities


@dataclass(frozen=True, eq=False)
class Variances(Part, ABC):
    """`count` variances, whose inverses have gamma priors."""

    regimes: int
    count: int
    paper: bool

    @abstractmethod
    def distinct(self, values: Parameters) -> Float[Array, " variance"]:
        """The volatilities."""

    @abstractmethod
    def _pack(self, volatilities: Float[Array, " variance"]) -> Parameters: ...

    @property
    @abstractmethod
    def _sharing(self) -> Float[np.ndarray, "cell variance"]: ...

    def hyperparameters(self, sample: Sample) -> Prior:
        scale = prior_scale(sample, self.paper)
        shape, rate = (0.5, 0.05) if self.paper else (2.0, PAPER_VOLATILITY**2 / 4)
        return {
            "precision_shape": np.full(self.count, shape),
            "precision_rate": np.full(self.count, rate * scale**2),
        }

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        unit = site_unit(prior)
        distribution = dist.Gamma(
            prior["precision_shape"], prior["precision_rate"] / unit**2
        ).to_event()
        precision = site("scaled_precision", distribution, lambda v: (unit / self.distinct(v)) ** 2)
        return self._pack(unit / jnp.sqrt(precision))

    def start(
        self, key: Key, split: Float[Array, "date regime"], prior: Prior, data: Observations
    ) -> Parameters:
        """Volatility falls from bear to bull."""
        jitter = jax.random.uniform(key, (self.count,), minval=0.8, maxval=1.25)
        return self._pack(typical_size(data) * jitter * np.geomspace(1.8, 0.6, self.count))

    def gamma_shapes(self, sufficient: SufficientStatistics, prior: Prior) -> dict[str, Array]:
        return {"precision": prior["precision_shape"] + sufficient.counts @ self._sharing / 2}

    def rate(
        self, values: Parameters, sufficient: SufficientStatistics, prior: Prior
    ) -> Float[Array, " variance"]:
        """Of each precision's conditional distribution."""
        squares = jnp.maximum(sufficient.scatter(values)[:, 0, 0], 0) @ self._sharing
        return prior["precision_rate"] + squares / 2

    def update(
        self, key: Key, values: Parameters, sufficient: SufficientStatistics, prior: Prior
    ) -> Parameters:
        return self._pack(
            jnp.sqrt(self.rate(values, sufficient, prior) / sufficient.gammas["precision"])
        )


@dataclass(frozen=True, eq=False)
class RegimeVariances(Variances):
    """Neighbouring regimes share one, where there are fewer than regimes."""

    @property
    def parameters(self) -> Sequence[Parameter]:
        rule = "with variance='market' the regimes of a market share one volatility"
        axes, positive = ("regime", "asset"), constraints.positive
        return (Parameter("volatility", axes, positive, units=1, groups=self.count, rule=rule),)

    def fills(self, values: Parameters) -> dict[str, Array]:
        return {"scales": values["volatility"][..., None] ** 2}

    def read(self, reader: Reader) -> Parameters:
        (declared,), implied = self.parameters, None
        if "cov" in reader and "volatility" not in reader:
            implied = reader.renamed(declared, "cov") ** 0.5
        return {"volatility": reader(declared, implied)}

    def distinct(self, values: Parameters) -> Float[Array, " variance"]:
        return values["volatility"][:: self.regimes // self.count, 0]

    def _pack(self, volatilities: Float[Array, " variance"]) -> Parameters:
        return {"volatility": volatilities.repeat(self.regimes // self.count)[:, None]}

    @property
    def _sharing(self) -> Float[np.ndarray, "cell variance"]:
        return np.eye(self.count).repeat(self.regimes // self.count, axis=0)


@dataclass(frozen=True, eq=False)
class VarianceMixture(Variances):
    """Each date draws its variance afresh, whatever the regime. It fills the shock too."""

    @property
    def parameters(self) -> Sequence[Parameter]:
        spread = Parameter("component_volatility", ("component",), constraints.positive, units=1)
        return probabilities("weights", ("component",)), spread

    @property
    def components(self) -> int:
        return self.count

    @property
    def permutations(self) -> int:
        return math.factorial(self.count)

    def in_order(self, values: Parameters) -> Parameters:
        order = jnp.argsort(values["component_volatility"])
        return {parameter.name: values[parameter.name][order] for parameter in self.parameters}

    def labels(self, assets: Sequence[object] | None) -> dict[str, Sequence[object]]:
        return {"component": list(range(self.count))}

    def fills(self, values: Parameters) -> dict[str, Array]:
        return {
            "weights": values["weights"][None],
            "scales": self.distinct(values)[:, None, None] ** 2,
        }

    def hyperparameters(self, sample: Sample) -> Prior:
        return super().hyperparameters(sample) | {"weights": np.ones(self.count)}

    def start(
        self, key: Key, split: Float[Array, "date regime"], prior: Prior, data: Observations
    ) -> Parameters:
        return super().start(key, split, prior, data) | {
            "weights": normalised(jnp.ones(self.count))
        }

    def gamma_shapes(self, sufficient: SufficientStatistics, prior: Prior) -> dict[str, Array]:
        shares = prior["weights"] + sufficient.counts @ self._sharing
        return super().gamma_shapes(sufficient, prior) | {"weights": shares}

    def update(
        self, key: Key, values: Parameters, sufficient: SufficientStatistics, prior: Prior
    ) -> Parameters:
        weights = normalised(sufficient.gammas["weights"])
        return super().update(key, values, sufficient, prior) | {"weights": weights}

    def distinct(self, values: Parameters) -> Float[Array, " variance"]:
        return values["component_volatility"]

    def _pack(self, volatilities: Float[Array, " variance"]) -> Parameters:
        return {"component_volatility": volatilities}

    @property
    def _sharing(self) -> Float[np.ndarray, "cell variance"]:
        return np.tile(np.eye(self.count), (self.regimes, 1))
