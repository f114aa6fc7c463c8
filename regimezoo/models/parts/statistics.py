"""Weighted sufficient statistics, the one step that Gibbs, VI and EM share."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from regimezoo.distributions import elliptical
from regimezoo.distributions.observations import Observations


class Statistics(NamedTuple):
    """Weighted sums over dates for the regression y = B'x + e, one set per distribution."""

    dates: Float[Array, " distribution"]  # the sum of the weights, without the precisions
    gram: Float[Array, "distribution regressor regressor"]  # x x'
    cross: Float[Array, "distribution regressor asset"]  # x y'
    scatter: Float[Array, "distribution asset asset"]  # y y'

    def residual_scatter(self, coefficients: Array) -> Array:
        """The weighted sum of e e' at `coefficients` (distribution, regressor, asset)."""
        fitted = coefficients.mT @ self.cross
        return self.scatter - fitted - fitted.mT + coefficients.mT @ self.gram @ coefficients


def weighted_statistics(
    values: Array, weights: Array, design: Array | None = None, precisions: Array | None = None
) -> Statistics:
    """Sum over dates.

    Args:
        values: (date, asset), or (distribution, date, asset) where gaps were filled per
            distribution.
        weights: (date, distribution): indicators, smoothed probabilities or component shares.
        design: (date, regressor); a constant if omitted.
        precisions: Student t scale weights, broadcastable to `weights`.
    """
    design = jnp.ones((len(weights), 1), values.dtype) if design is None else design
    scaled = weights if precisions is None else weights * precisions
    regressors = design.shape[1]
    design = jnp.broadcast_to(design, (*values.shape[:-1], regressors))
    joint = jnp.concatenate([design, values], axis=-1)
    size = joint.shape[-1]
    if joint.ndim == 2 and size <= weights.shape[1] + 2:
        rows, columns = np.triu_indices(size)
        places = np.zeros((size, size), int)
        places[rows, columns] = places[columns, rows] = np.arange(len(rows))
        sums = (scaled.T @ (joint[:, rows] * joint[:, columns]))[:, places]
    else:
        sums = (scaled.T[..., None] * joint).mT @ joint
    return Statistics(
        weights.sum(0),
        sums[:, :regressors, :regressors],
        sums[:, :regressors, regressors:],
        sums[:, regressors:, regressors:],
    )


def expected_statistics(
    data: Observations,
    weights: Array,
    means: Array,
    scales: Array,
    design: Array | None = None,
    precisions: Array | None = None,
) -> Statistics:
    """`weighted_statistics`, with gaps integrated out under each distribution's mean and scale."""
    if data.gaps is None:
        return weighted_statistics(data.values, weights, design, precisions)
    residuals = elliptical.residuals_from(data, means)
    filled = data.values - residuals + elliptical.complete_residuals(residuals, scales, data.gaps)
    sums = weighted_statistics(filled, weights, design, precisions)
    hidden = elliptical.missing_scatter(weights, scales, data.gaps)
    return sums._replace(scatter=sums.scatter + hidden)


def indicators(labels: Array, count: int, data: Observations) -> Array:
    """(date, distribution) weights of one where a date with an observation has that label."""
    return jax.nn.one_hot(labels, count, dtype=data.values.dtype) * data.present[:, None]
