"""Weighted sufficient statistics, the one step that Gibbs, VI and EM share."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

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
    scaled = weights if precisions is None else weights * precisions
    joint = _after_regressors(values, design)
    if _has_few_products(joint, weights.shape[1]):
        products, places = _products(joint)
        sums = (scaled.T @ products)[:, places]
    else:
        sums = (scaled.T[..., None] * joint).mT @ joint
    return _in_blocks(weights.sum(0), sums, values.shape[-1])


def labelled_statistics(
    values: Float[Array, "date asset"],
    labels: Int[Array, " date"],
    count: int,
    data: Observations,
    design: Array | None = None,
    precisions: Float[Array, "date 1"] | None = None,
) -> Statistics:
    """`weighted_statistics` of the labels' `indicators`."""
    joint = _after_regressors(values, design)

    def by_product() -> Statistics:
        return weighted_statistics(values, indicators(labels, count, data), design, precisions)

    def by_adding_rows() -> Statistics:
        products, places = _products(joint)
        scaled = products if precisions is None else products * precisions
        rows = jnp.hstack([scaled, jnp.ones_like(scaled[:, :1])]) * data.present[:, None]
        sums = jax.ops.segment_sum(rows, labels, count, mode="promise_in_bounds")
        return _in_blocks(sums[:, -1], sums[:, places], values.shape[-1])

    if not _has_few_products(joint, count):
        return by_product()
    # An accelerator would add the rows in no set order, and so round differently in each run.
    return jax.lax.platform_dependent(cpu=by_adding_rows, default=by_product)


def _after_regressors(values: Array, design: Array | None) -> Array:
    design = jnp.ones((values.shape[-2], 1), values.dtype) if design is None else design
    design = jnp.broadcast_to(design, (*values.shape[:-1], design.shape[1]))
    return jnp.concatenate([design, values], axis=-1)


def _has_few_products(joint: Array, distributions: int) -> bool:
    return joint.ndim == 2 and joint.shape[1] <= distributions + 2


def _products(joint: Float[Array, "date column"]) -> tuple[Array, np.ndarray]:
    """Of each pair of columns, and where each entry of their square is among those."""
    size = joint.shape[1]
    rows, columns = np.triu_indices(size)
    places = np.zeros((size, size), int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return joint[:, rows] * joint[:, columns], places


def _in_blocks(dates: Array, sums: Array, assets: int) -> Statistics:
    x, y = slice(-assets), slice(-assets, None)
    return Statistics(dates, sums[:, x, x], sums[:, x, y], sums[:, y, y])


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
