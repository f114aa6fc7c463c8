"""The parameters given a path of regimes."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from regimezoo import chain
from regimezoo.distributions import conjugate, elliptical, orthant
from regimezoo.distributions.linear_algebra import cholesky, solve_positive
from regimezoo.distributions.observations import Observations
from regimezoo.models.model import Parameters, Prior
from regimezoo.models.multivariate import prior as priors
from regimezoo.models.multivariate import tails
from regimezoo.models.parts.regression import NormalInverseWishart
from regimezoo.models.parts.statistics import Statistics, indicators, weighted_statistics

if TYPE_CHECKING:
    from regimezoo.models.multivariate.model import MultivariateSwitching


def conjugate_law(statistics: Statistics, multiple: Array, prior: Prior) -> NormalInverseWishart:
    """The posterior of each regime's mean and scale, before the restrictions."""
    return NormalInverseWishart(
        prior["mean"][:, None],
        jnp.reshape(prior["mean_observations"], (1, 1)),
        priors.degrees_of_freedom(prior),
        priors.scatter(prior, multiple),
    ).given(statistics)


def update(
    model: "MultivariateSwitching",
    key: Array,
    parameters: Parameters,
    regimes: Array,
    prior: Prior,
    data: Observations,
) -> Parameters:
    keys, moved = jax.random.split(key, 7), dict(parameters)
    mean, scales = parameters["mean"], parameters[model.scale_name]
    weights, precisions = indicators(regimes, model.regimes, data), None
    if model.errors == "student":
        moved["degrees_of_freedom"], precisions = _draw_tails(
            model, keys[0], parameters, regimes, prior, data
        )
    values = elliptical.draw_missing(keys[1], data, mean, scales, regimes, precisions)
    statistics = weighted_statistics(
        values, weights, None, None if precisions is None else precisions[:, None]
    )
    law = conjugate_law(statistics, parameters.get("multiple", jnp.ones(model.regimes)), prior)

    # The restrictions bind the means, so each of mean and scale is drawn given the other.
    centre, cov = law.centre[:, 0], scales / law.precision
    shocks = cholesky(cov) @ jax.random.normal(keys[2], (*centre.shape, 1))
    means = list(centre + shocks[..., 0])
    for regime, rows in enumerate(model.split_restrictions(prior)):
        if len(rows):
            bound = orthant.redraw_negative(
                jax.random.fold_in(keys[3], regime),
                rows @ mean[regime],
                rows @ centre[regime],
                rows @ cov[regime] @ rows.T,
            )
            means[regime] = orthant.conditioned(means[regime], cov[regime], rows, bound)
    moved["mean"] = jnp.stack(means)
    moved[model.scale_name] = draw_scales(keys[4], law, moved["mean"])

    if model.learns_multiple:
        ratio = solve_positive(
            moved[model.scale_name], priors.scatter(prior, jnp.ones(model.regimes))
        )
        shape = priors.MULTIPLE_SHAPE + priors.degrees_of_freedom(prior) * mean.shape[1] / 2
        rate = priors.MULTIPLE_SHAPE + jnp.trace(ratio, axis1=1, axis2=2) / 2
        drawn = conjugate.gamma(keys[5], jnp.full(model.regimes, shape)) / rate
        moved["multiple"] = jnp.where(drawn > priors.LEAST_MULTIPLE, drawn, parameters["multiple"])
    counts = chain.count_transitions(regimes, model.regimes, data.length)
    return moved | {"transition": conjugate.dirichlet(keys[6], prior["transition"] + counts)}


def draw_scales(key: Array, law: NormalInverseWishart, mean: Array) -> Array:
    gap = mean - law.centre[:, 0]
    scatter = law.scale + law.precision * gap[:, :, None] * gap[:, None]
    roots = conjugate.inverse_wishart_root(key, law.degrees_of_freedom + 1, scatter)
    return roots @ roots.mT


def _draw_tails(
    model: "MultivariateSwitching",
    key: Array,
    parameters: Parameters,
    regimes: Array,
    prior: Prior,
    data: Observations,
) -> tuple[Array, Array]:
    """The degrees of freedom, and each date's precision."""
    tail_key, precision_key = jax.random.split(key)
    mean, scales, current = (parameters[n] for n in ("mean", "scale", "degrees_of_freedom"))
    weights = indicators(regimes, model.regimes, data)
    distance, sizes = elliptical.mahalanobis(data, mean, scales)[0], data.observed.sum(1)
    if model.tails == "exact":
        counted = mean.shape[1] if data.gaps is None else sizes[:, None]
        current = tails.metropolis(
            tail_key, current, weights, distance, jnp.asarray(counted), prior
        )
    elif model.tails == "calibration":
        residuals = elliptical.residuals_from(data, mean) * data.observed
        current = tails.calibrated(current, weights, residuals, scales)
    rate = (current[regimes] + (weights * distance).sum(1)) / 2
    precisions = conjugate.gamma(precision_key, (current[regimes] + sizes) / 2) / rate
    if model.tails == "stirling":
        strain = (precisions - jnp.log(precisions) - 1) @ weights
        current = tails.draw_stirling(tail_key, current, weights.sum(0), strain, prior)
    return current, precisions
