"""The part that fills mean, scale and shock: a normal mixture within each regime."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float
from numpyro.distributions import constraints

from regimezoo._utils.types import Key, Parameters, Prior
from regimezoo.data.sample import Sample
from regimezoo.distributions import conjugate
from regimezoo.distributions.linear_algebra import cholesky, identities, solve_lower, solve_positive
from regimezoo.distributions.observations import Observations
from regimezoo.models.parts import ordering, shrinkage
from regimezoo.models.parts.conjugate_regression import draw_covariance
from regimezoo.models.parts.parameters import Parameter, Site
from regimezoo.models.parts.part import Part, SufficientStatistics
from regimezoo.models.parts.statistics import Statistics, weighted_statistics
from regimezoo.models.parts.transitions import normalised, probabilities

COVARIANCE_AXES = {"shared": (), "regime": ("regime",), "component": ("regime", "component")}


@dataclass(frozen=True, eq=False)
class NormalMixture(Part):
    """Independent normal, inverse-Wishart and Dirichlet priors, which may treat labels `alike`."""

    regimes: int
    components: int
    covariance: str
    alike: bool

    hyperparameter_supports: ClassVar[Mapping[str, constraints.Constraint]] = {
        "mean": constraints.real,
        "mean_cov": constraints.positive_definite,
        "cov": constraints.positive_definite,
    }

    @property
    def parameters(self) -> Sequence[Parameter]:
        cells = ("regime", "component")
        square = (*COVARIANCE_AXES[self.covariance], "asset", "other_asset")
        return (
            Parameter("component_mean", (*cells, "asset"), units=1),
            Parameter("component_cov", square, constraints.positive_definite, units=2),
            probabilities("weights", cells, 1.0 if self.components == 1 else None),
        )

    def labels(self, assets: Sequence[object] | None) -> dict[str, Sequence[object]]:
        return {"component": list(range(self.components))}

    def fills(self, values: Parameters) -> dict[str, Array]:
        scales = jnp.expand_dims(values["component_cov"], tuple(range(len(self._sharing), 2)))
        return {"weights": values["weights"], "means": values["component_mean"], "scales": scales}

    def exchangeable(self, regimes: int) -> np.ndarray:
        return np.full(regimes, self.alike)

    @property
    def permutations(self) -> int:
        return math.factorial(self.components) ** self.regimes if self.alike else 1

    def in_order(self, values: Parameters) -> Parameters:
        separate, distribution = self.covariance == "component", self.fills(values)
        order = ordering.ranking(
            "volatility" if separate else "mean", distribution["means"], distribution["scales"]
        )
        names = ["component_mean", "weights", *(["component_cov"] if separate else [])]
        rows = jnp.arange(self.regimes)[:, None]
        return {name: jnp.asarray(values[name])[rows, jnp.argsort(order)] for name in names}

    def hyperparameters(self, sample: Sample) -> Prior:
        cov = shrinkage.pooled_covariance(shrinkage.centred(sample.values))
        cells = (self.regimes, self.components)
        return {
            "mean": np.tile(np.nanmean(sample.values, 0), (*cells, 1)),
            "mean_cov": np.tile(cov, (*cells, 1, 1)),
            "cov": np.tile(cov, (*self._sharing, 1, 1)),
            "cov_observations": np.full(self._sharing, 2.0),
            # Four a component keeps each one occupied in an overfitted mixture.
            "weights": np.full(cells, 4.0),
        }

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        centre, root = prior["mean"], cholesky(prior["mean_cov"])
        white = site(
            "scaled_mean",
            dist.Normal().expand(centre.shape).to_event(),
            lambda v: solve_lower(root, (v["component_mean"] - centre)[..., None])[..., 0],
        )
        roots = draw_covariance(
            site,
            "scaled_root",
            *_covariance_prior(prior),
            _unit(prior),
            lambda v: v["component_cov"],
        )
        mean = centre + (root @ white[..., None])[..., 0]
        return {"component_mean": mean, "component_cov": roots @ roots.mT}

    def start(
        self, key: Key, split: Float[Array, "date regime"], prior: Prior, data: Observations
    ) -> Parameters:
        """Each regime's dates are split into components along a random direction."""
        standard = (data.values - prior["mean"].mean((0, 1))) / _unit(prior)
        direction = jax.random.normal(key, (standard.shape[1], self.regimes)) + 1
        level = (standard @ direction)[..., None] / standard.shape[1] ** 0.5
        shares = split[..., None] * jax.nn.softmax(level * jnp.linspace(-1, 1, self.components))
        sums = weighted_statistics(data.values, shares.reshape(len(split), -1))
        means = sums.cross[:, 0] / sums.gram[:, 0]
        count, scale = self._covariance_distribution(sums, means, prior)
        return {
            "component_mean": means.reshape(prior["mean"].shape),
            "component_cov": scale / count[..., None, None],
            "weights": normalised(prior["weights"]),
        }

    def gamma_shapes(self, sufficient: SufficientStatistics, prior: Prior) -> dict[str, Array]:
        return {"weights": prior["weights"] + sufficient.counts.reshape(prior["weights"].shape)}

    def update(
        self, key: Key, values: Parameters, sufficient: SufficientStatistics, prior: Prior
    ) -> Parameters:
        mean_key, cov_key = jax.random.split(key)
        covs = sufficient.distribution(values).cells(sufficient.data).scales
        means = _draw_means(mean_key, sufficient.statistics, covs, prior)
        distribution = self._covariance_distribution(sufficient.statistics, means, prior)
        roots = conjugate.inverse_wishart_root(cov_key, *distribution)
        return {
            "component_mean": means.reshape(prior["mean"].shape),
            "component_cov": roots @ roots.mT,
            "weights": normalised(sufficient.gammas["weights"]),
        }

    @property
    def _sharing(self) -> tuple[int, ...]:
        """The leading shape of the covariances."""
        return (self.regimes, self.components)[: len(COVARIANCE_AXES[self.covariance])]

    def _covariance_distribution(
        self, sums: Statistics, means: Array, prior: Prior
    ) -> tuple[Array, Array]:
        """The inverse-Wishart degrees of freedom and scales, pooled over cells that share one."""
        axes, assets, before = self._sharing, means.shape[-1], _covariance_prior(prior)
        scatter = sums.residual_scatter(means[:, None]).reshape(*axes, -1, assets, assets).sum(-3)
        return before[0] + sums.dates.reshape(*axes, -1).sum(-1), before[1] + scatter


def _covariance_prior(prior: Prior) -> tuple[Array, Array]:
    observations, cov = prior["cov_observations"], prior["cov"]
    return observations + cov.shape[-1] + 1, observations[..., None, None] * cov


def _unit(prior: Prior) -> Float[Array, " asset"]:
    return jnp.sqrt(jnp.diag(prior["cov"].reshape(-1, *prior["cov"].shape[-2:])[0]))


def _draw_means(key: Key, statistics: Statistics, covs: Array, prior: Prior) -> Array:
    before = solve_positive(prior["mean_cov"].reshape(covs.shape), identities(covs))
    inverse = solve_positive(covs, identities(covs))
    root = cholesky(before + statistics.gram * inverse)
    pull = before @ prior["mean"].reshape(len(covs), -1, 1) + inverse @ statistics.cross.mT
    white = solve_lower(root, pull) + jax.random.normal(key, pull.shape)
    return solve_lower(root, white, transposed=True)[..., 0]
