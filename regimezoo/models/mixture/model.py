"""The model's options and densities."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from regimezoo import limits
from regimezoo._options import require_choice, require_count
from regimezoo.data.sample import Sample
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.observations import Observations
from regimezoo.models.mixture import conditionals
from regimezoo.models.mixture import prior as priors
from regimezoo.models.mixture.prior import MixturePrior
from regimezoo.models.model import Model, Parameters, Prior
from regimezoo.models.parts import ordering
from regimezoo.models.parts import values as given
from regimezoo.models.parts.starts import varied_weights
from regimezoo.models.parts.statistics import weighted_statistics
from regimezoo.models.parts.transitions import normalised

_COVARIANCE_AXES = {"shared": (), "regime": ("regime",), "component": ("regime", "component")}
_MAX_COMPONENTS = 20


@dataclass(frozen=True, eq=False, repr=False)
class MixtureSwitching(Model):
    """y_t | s_t is a mixture, with `weights`, of N(component_mean, component_cov) laws.

    `mean`, `volatility` and `cov` are those of each regime's whole mixture. The law of the first
    regime, `initial`, is estimated. Forecasts do not depend on the labels.

    Args:
        covariance: one "shared" by all, one for each "regime", or one for each "component".
        prior: "auto" or a `MixturePrior`. The paper states none, so "paper" is "auto".
        order: regimes go by falling "volatility" or rising "mean". Components go by falling
            volatility if each has its own covariance, and otherwise by rising mean.
    """

    regimes: int = 3
    components: int = 3
    covariance: str = "shared"
    prior: str | MixturePrior = "auto"
    _: KW_ONLY
    order: str = "volatility"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("regimes", self.regimes, maximum=limits.MAX_REGIMES)
        require_count("components", self.components, maximum=_MAX_COMPONENTS)
        require_choice("covariance", self.covariance, _COVARIANCE_AXES)
        require_choice("order", self.order, ordering.ORDERS)
        if not isinstance(self.prior, MixturePrior):
            require_choice("prior, unless a MixturePrior,", self.prior, ("auto", "paper"))

    @property
    def engines(self) -> tuple[str, ...]:
        return ("gibbs", "nuts", "svi", "smc")

    @property
    def regime_names(self) -> tuple[str, ...]:
        return ordering.numbered_regimes(self.regimes)

    @property
    def law_count(self) -> int:
        return self.regimes * self.components

    @property
    def covariance_axes(self) -> tuple[int, ...]:
        return (self.regimes, self.components)[: len(_COVARIANCE_AXES[self.covariance])]

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return ("component_mean", "component_cov", *priors.PROBABILITIES)

    @property
    def dimensions(self) -> dict[str, tuple[str, ...]]:
        return super().dimensions | {
            "component_mean": ("regime", "component", "asset"),
            "component_cov": (*_COVARIANCE_AXES[self.covariance], "asset", "other_asset"),
            "weights": ("regime", "component"),
            "initial": ("regime",),
        }

    def parameter_count(self, sample: Sample) -> int:
        assets = len(sample.assets)
        spreads = math.prod(self.covariance_axes) * assets * (assets + 1) // 2
        return self.law_count * (assets + 1) + spreads + self.regimes * (self.regimes - 1) - 1

    def minimum_dates(self, sample: Sample) -> int:
        return max(super().minimum_dates(sample), 5 * self.law_count)

    # Labels

    @property
    def label_permutations(self) -> int:
        own = self.prior if isinstance(self.prior, MixturePrior) else MixturePrior()
        ranks = {
            "mean": 1,
            "mean_cov": 2,
            "cov": 2,
            "cov_observations": 0,
            "weights": 0,
            "initial": 0,
        }
        alike = ordering.treats_alike(own.transition, self.regimes) and not any(
            np.ptp(value, axis=tuple(range(np.ndim(value) - rank))).any()
            for name, rank in ranks.items()
            if (value := getattr(own, name)) is not None
        )
        count = math.factorial(self.regimes) * math.factorial(self.components) ** self.regimes
        return count if alike else 1

    def relabel(self, parameters: Parameters) -> Parameters:
        if self.label_permutations == 1:
            return parameters
        law, separate = self.emission(parameters, None), self.covariance == "component"
        inner = ordering.regime_order("volatility" if separate else "mean", law.means, law.scales)
        moved, rows = dict(parameters), jnp.arange(self.regimes)[:, None]
        for name in ("component_mean", "weights", *["component_cov"] * separate):
            moved[name] = jnp.asarray(parameters[name])[rows, inner]
        spread_differs = self.covariance != "shared" or self.components > 1
        outer = ordering.regime_order(self.order if spread_differs else "mean", *law.moments())
        return ordering.permute_regimes(moved, outer, self.dimensions)

    def monitored(self, draws: Mapping[str, Any]) -> dict[str, Any]:
        """What forecasts rest on. Components within a regime are often not identified."""
        return {name: draws[name] for name in ("mean", "cov", "transition")}

    # Densities

    def resolve_prior(self, sample: Sample) -> Prior:
        return priors.resolve(self, sample)

    def draw_parameters(self, prior: Prior, data: Observations) -> Parameters:
        return priors.draw(prior)

    def sites(self, parameters: Parameters, prior: Prior) -> dict[str, Any]:
        return priors.sites(parameters, prior)

    def initial(self, parameters: Parameters, data: Observations) -> Array:
        return parameters["initial"]

    def emission(self, parameters: Parameters, data: Observations | None) -> RegimeMixture:
        means, cov = parameters["component_mean"], parameters["component_cov"]
        cov = jnp.expand_dims(cov, tuple(range(len(self.covariance_axes), 2)))
        scales = jnp.broadcast_to(cov, (*means.shape, means.shape[-1]))
        return RegimeMixture(parameters["weights"], means, scales)

    def parameters_from(self, values: Mapping[str, Any]) -> Parameters:
        given.require_known(values, self.dimensions)
        cells = (self.regimes, self.components)
        means = given.finite_array(values, "component_mean", (*cells, -1))
        shape = (*self.covariance_axes, means.shape[-1], means.shape[-1])
        values = {"initial": np.full(self.regimes, 1 / self.regimes), **values}
        if self.components == 1:
            values.setdefault("weights", np.ones(cells))
        return {
            "component_mean": means,
            "component_cov": given.covariance_matrices(values, "component_cov", shape),
            "weights": given.probability_rows(values, "weights", cells),
            "initial": given.probability_rows(values, "initial", (self.regimes,)),
            "transition": given.transition_matrix(values, self.regimes),
        }

    # Sampling

    @property
    def pilot_runs(self) -> int:
        return 6 if self.law_count > 1 else 1

    def start(self, key: Array, prior: Prior, data: Observations) -> Parameters:
        """A random split of the dates into regimes, and by a random direction into components."""
        regime_key, level_key = jax.random.split(key)
        regimes = varied_weights(regime_key, self.regimes, data)
        standard = (data.values - prior["mean"].mean((0, 1))) / priors.unit(prior)
        direction = jax.random.normal(level_key, (standard.shape[1], self.regimes)) + 1
        level = (standard @ direction)[..., None] / standard.shape[1] ** 0.5
        components = jax.nn.softmax(level * jnp.linspace(-1, 1, self.components))
        weights = (regimes[..., None] * components).reshape(len(regimes), -1)
        statistics = weighted_statistics(data.values, weights)
        means = statistics.cross[:, 0] / statistics.gram[:, 0]
        count, scale = conditionals.covariance_law(self, statistics, means, prior)
        return {
            "component_mean": means.reshape(prior["mean"].shape),
            "component_cov": scale / count[..., None, None],
        } | {name: normalised(prior[name]) for name in priors.PROBABILITIES}

    def sweep(
        self, key: Array, parameters: Parameters, prior: Prior, data: Observations
    ) -> Parameters:
        return conditionals.sweep(self, key, parameters, prior, data)
