"""The transitions: independent components, each of which multiplies the variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Bool, Float, Int
from numpyro.distributions import constraints, transforms

from regimezoo._utils.types import AnyArray, Parameters, Prior
from regimezoo.chain.product import Product, kronecker
from regimezoo.distributions.beta import Beta
from regimezoo.distributions.observations import Observations
from regimezoo.models.parts.parameters import Parameter, Site
from regimezoo.models.parts.transitions import Transitions

_SLOWEST, _FASTEST = 0.004, 0.5  # the prior's medians of how often a component is redrawn


@cache
def highs(components: int) -> Bool[np.ndarray, "state component"]:
    """The first component is the slowest. The first state has them all high."""
    return (np.arange(2**components)[:, None] >> np.arange(components)[::-1]) % 2 == 0


@cache
def level_of_lows(components: int) -> Int[np.ndarray, " low"]:
    """By the number of low components, the level: high, medium or low, about equally likely."""
    lows = np.arange(components + 1)
    if components == 1:
        return lows
    shares = np.bincount((~highs(components)).sum(1)).cumsum() / 2**components
    last_high = np.abs(shares[: components // 2] - 1 / 3).argmin()
    return (lows > last_high).astype(int) + (lows >= components - last_high)


@dataclass(frozen=True, eq=False)
class Cascade(Transitions):
    """Component j of k is redrawn with chance 1 - (1 - switch_probability)^(spacing^(j - k)).

    It is then `multiplier` or 2 - `multiplier`, equally likely. `regimes` counts the named levels.
    """

    components: int

    @property
    def parameters(self) -> Sequence[Parameter]:
        shift = transforms.AffineTransform(1.0, 1.0, constraints.unit_interval)
        declared = [
            Parameter(
                "multiplier",
                (),
                constraints.open_interval(1, 2),
                prior=lambda _: dist.TransformedDistribution(Beta(3.0, 5.0), shift),
            ),
            Parameter("switch_probability", (), constraints.open_interval(0, 1)),
        ]
        spacing = Parameter("spacing", (), constraints.greater_than(1))
        return [*declared, spacing] if self.components > 1 else declared

    @property
    def reported(self) -> Sequence[Parameter]:
        return (Parameter("duration", ("component",)),)

    def labels(self, assets: Sequence[object] | None) -> dict[str, Sequence[object]]:
        return {"component": range(1, self.components + 1)}

    def derive(self, values: Parameters) -> Parameters:
        """The moves among the levels are those of the long run, as levels are not Markov."""
        members = np.eye(self.regimes)[self.regime_of_state].T
        moves = jnp.asarray(members / members.sum(1, keepdims=True)) @ self.matrices(values, None)
        return {"transition": moves @ members.T, "duration": 1 / self._flips(values)}

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        """The fastest component's rate is lognormal, and so is its excess over the slowest's."""
        single, gaps = self.components == 1, self.components - 1
        centre = np.sqrt(_SLOWEST * _FASTEST) if single else _FASTEST
        rate = site("rate", dist.LogNormal(np.log(centre), 1.5 if single else 1.0), _fastest_rate)
        drawn = {"switch_probability": (-jnp.expm1(-rate)).clip(max=1 - 1e-15)}
        if single:
            return drawn
        distribution = dist.LogNormal(np.log(_FASTEST / _SLOWEST), 1.5)
        span = 1 + site("span", distribution, lambda own: own["spacing"] ** gaps - 1)
        return drawn | {"spacing": span ** (1 / gaps)}

    def factors(self, values: Parameters, exog: AnyArray) -> Sequence[Float[Array, "1 2 2"]]:
        return [factor[None] for factor in self._factors(values)]

    def matrices(self, values: Parameters, exog: AnyArray | None) -> Array | Product:  # type: ignore[override]
        return kronecker(self._factors(values))

    def long_run(self, values: Parameters) -> Float[Array, " regime"]:
        return jnp.asarray(np.bincount(self.regime_of_state) / len(self.lows))

    @property
    def regime_of_state(self) -> np.ndarray:
        return level_of_lows(self.components)[self.lows]

    @property
    def distribution_of_state(self) -> tuple[int, ...]:
        return tuple(self.lows.tolist())

    def by_distribution(self, by_regime: Array) -> Array:
        return jnp.asarray(by_regime)[level_of_lows(self.components)]

    def volatility_multiples(self, values: Parameters) -> Float[Array, " low"]:
        return jnp.sqrt(self.variances(values))

    def initial(self, values: Parameters, data: Observations) -> Float[Array, " state"]:
        return jnp.full(len(self.lows), 1 / len(self.lows))

    @property
    def lows(self) -> Int[np.ndarray, " state"]:
        return (~highs(self.components)).sum(1)

    def variances(self, values: Parameters) -> Float[Array, " low"]:
        """The product of the multipliers, by the number of low ones."""
        lows, high = np.arange(self.components + 1), jnp.asarray(values["multiplier"])
        return high ** (self.components - lows) * (2 - high) ** lows

    def _factors(self, values: Parameters) -> list[Float[Array, "2 2"]]:
        return [flip + (1 - 2 * flip) * jnp.eye(2) for flip in self._flips(values)]

    def _flips(self, values: Parameters) -> Float[Array, " component"]:
        steps = np.arange(1.0 - self.components, 1)
        return -jnp.expm1(-_fastest_rate(values) * values.get("spacing", 1.0) ** steps) / 2


def _fastest_rate(values: Parameters) -> Array:
    return -jnp.log1p(-values["switch_probability"])
