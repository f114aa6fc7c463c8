"""The block sampler: regimes with the components summed out, then components, then parameters."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from regimezoo import chain
from regimezoo.chain._loops import across, pick
from regimezoo.distributions import conjugate, elliptical
from regimezoo.distributions.linear_algebra import cholesky, identities, solve_lower, solve_positive
from regimezoo.distributions.observations import Observations
from regimezoo.models.mixture import prior as priors
from regimezoo.models.model import Parameters, Prior
from regimezoo.models.parts.statistics import Statistics, labelled_statistics
from regimezoo.models.parts.transitions import normalised

if TYPE_CHECKING:
    from regimezoo.models.mixture.model import MixtureSwitching


def sweep(
    model: "MixtureSwitching", key: Array, parameters: Parameters, prior: Prior, data: Observations
) -> Parameters:
    keys, law = jax.random.split(key, 6), model.emission(parameters, data)
    joint = law.component_log_densities(data) + jnp.log(law.weights)
    peak = across(jnp.maximum, joint)
    shares = jnp.exp(joint - peak[..., None])
    arrays = (
        parameters["initial"],
        parameters["transition"],
        peak + jnp.log(across(jnp.add, shares)),
    )
    regimes = chain.sample_path(keys[0], *arrays, data.present)
    own = jnp.take_along_axis(shares, regimes[:, None, None], axis=1)[:, 0]
    components = pick(own, jax.random.uniform(keys[1], regimes.shape))

    cells, assets = regimes * model.components + components, data.values.shape[1]
    means, covs = law.means.reshape(-1, assets), law.scales.reshape(-1, assets, assets)
    values = elliptical.draw_missing(keys[2], data, means, covs, cells)
    statistics = labelled_statistics(values, cells, len(means), data)
    means = _draw_means(keys[3], statistics, covs, prior)
    roots = conjugate.inverse_wishart_root(
        keys[4], *covariance_law(model, statistics, means, prior)
    )

    counts = (
        statistics.dates.reshape(law.weights.shape),
        jax.nn.one_hot(regimes[0], model.regimes),
        chain.count_transitions(regimes, model.regimes, data.length),
    )
    shapes = [prior[name] + count for name, count in zip(priors.PROBABILITIES, counts, strict=True)]
    drawn = zip(
        priors.PROBABILITIES, map(normalised, conjugate.gammas(keys[5], shapes)), strict=True
    )
    moments = {"component_mean": means.reshape(law.means.shape), "component_cov": roots @ roots.mT}
    return moments | dict(drawn)


def covariance_law(
    model: "MixtureSwitching", statistics: Statistics, means: Array, prior: Prior
) -> tuple[Array, Array]:
    """The inverse-Wishart degrees of freedom and scales, pooled over cells that share one."""
    axes, assets, before = model.covariance_axes, means.shape[-1], priors.covariance_law(prior)
    scatter = statistics.residual_scatter(means[:, None]).reshape(*axes, -1, assets, assets).sum(-3)
    dates = statistics.dates.reshape(*axes, -1).sum(-1)
    return before[0] + dates, before[1] + scatter


def _draw_means(key: Array, statistics: Statistics, covs: Array, prior: Prior) -> Array:
    before = solve_positive(prior["mean_cov"].reshape(covs.shape), identities(covs))
    inverse = solve_positive(covs, identities(covs))
    root = cholesky(before + statistics.gram * inverse)
    pull = before @ prior["mean"].reshape(len(covs), -1, 1) + inverse @ statistics.cross.mT
    white = solve_lower(root, pull) + jax.random.normal(key, pull.shape)
    return solve_lower(root, white, transposed=True)[..., 0]
