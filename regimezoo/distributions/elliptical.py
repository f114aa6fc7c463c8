"""Normal and Student t densities, and conditional moments, of partly observed vectors.

Throughout, `scales` is the covariance of a normal distribution or the scale matrix of a Student t.
"""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from jaxtyping import Float, Int

from regimezoo._backend import vector_math
from regimezoo.distributions.linear_algebra import cholesky, identities, solve_lower, solve_positive
from regimezoo.distributions.observations import Gaps, Observations

_FEW_ASSETS, _STIRLING_FROM = 8, 20.0


def log_densities(
    data: Observations,
    means: Float[Array, "distribution *date asset"],
    scales: Float[Array, "distribution asset asset"],
    degrees_of_freedom: Array | None = None,
) -> Float[Array, "date distribution"]:
    """Log density of the observed part of each date."""
    distance, log_determinant = mahalanobis(data, means, scales)
    size = data.values.shape[-1] if data.gaps is None else data.observed.sum(-1)[:, None]
    return from_distances(distance, log_determinant, size, degrees_of_freedom)


def from_distances(
    distance: Array, log_determinant: Array, size: Array | int, degrees_of_freedom: Array | None
) -> Float[Array, "date distribution"]:
    if degrees_of_freedom is None:
        return -0.5 * (distance + (log_determinant + size * jnp.log(2 * jnp.pi)))
    constant = student_constant(degrees_of_freedom, size)
    decay = (degrees_of_freedom + size) / 2 * log_one_plus(distance / degrees_of_freedom)
    return constant - log_determinant / 2 - decay


@jax.custom_jvp
def log_one_plus(square: Array) -> Array:
    """`log1p` of what is not negative, in a form that vectorises."""
    rounded = jnp.maximum(1 + square, 0.5)  # so that the compiler cannot cancel the ones
    return vector_math.log(rounded) + jnp.where(square < 1, (square - (rounded - 1)) / rounded, 0)


log_one_plus.defjvps(lambda change, _, square: change / (1 + square))


def student_constant(degrees_of_freedom: Array, size: Array | int = 1) -> Array:
    """The log density at the centre. For light tails two log gammas would cancel, so Stirling's
    series takes over. JAX's `betaln` is good to seven digits only.
    """
    half, extra = degrees_of_freedom / 2, size / 2
    light = half >= _STIRLING_FROM
    small, large = jnp.where(light, 1, half), jnp.where(light, half, _STIRLING_FROM)

    def remainder(x: Array) -> Array:
        return (1 / 12 - (1 / 360 - 1 / (1260 * x**2)) / x**2) / x

    plain = gammaln(small + extra) - gammaln(small) - extra * jnp.log(small)
    series = (large + extra - 0.5) * jnp.log1p(extra / large) - extra
    series += remainder(large + extra) - remainder(large)
    return jnp.where(light, series, plain) - extra * jnp.log(2 * jnp.pi)


def mahalanobis(
    data: Observations,
    means: Float[Array, "distribution *date asset"],
    scales: Float[Array, "distribution asset asset"],
) -> tuple[Array, Array]:
    """Squared distances (date, distribution) and log determinants, broadcastable to them."""
    assets = data.values.shape[-1]
    if assets == 1:
        variances = scales[:, 0, 0]
        return (data.values - means[..., 0].T) ** 2 * (1 / variances), jnp.log(variances)
    if suits_dates_last(data, means):
        distance, log_determinant = distances_by_distribution(data, means, scales)
        return distance.T, log_determinant
    residuals = residuals_from(data, means)
    distance, log_determinant = _complete_mahalanobis(residuals, scales)
    if data.gaps is None:
        return distance.T, log_determinant

    def block(gap: Gaps) -> tuple[Array, Array]:
        part = _take_rows(residuals, gap) * gap.patterns
        return _complete_mahalanobis(part, _observed_block(scales, gap.patterns))

    distances, log_determinants = jax.lax.map(block, data.gaps)
    rows = data.gaps.rows
    return (
        distance.T.at[rows].set(distances.swapaxes(1, 2), mode="drop"),
        jnp.broadcast_to(log_determinant, distance.T.shape)
        .at[rows]
        .set(log_determinants[:, None], mode="drop"),
    )


def suits_dates_last(data: Observations, means: Float[Array, "distribution *date asset"]) -> bool:
    return data.gaps is None and means.ndim == 2 and data.values.shape[1] <= _FEW_ASSETS


def distances_by_distribution(
    data: Observations,
    means: Float[Array, "distribution asset"],
    scales: Float[Array, "distribution asset asset"],
) -> tuple[Float[Array, "distribution date"], Float[Array, " distribution"]]:
    """`mahalanobis` in one kernel, whose unrolled sums vectorise over the dates."""
    whiteners, log_determinant = _whiteners(scales)
    centres = (whiteners * means[:, None]).sum(-1)
    columns, squares = jnp.unstack(data.values, axis=1), []
    for row in range(len(columns)):  # of a lower triangle
        terms = [whiteners[:, row, own, None] * columns[own] for own in range(row + 1)]
        squares.append(reduce(jnp.add, terms, -centres[:, row, None]) ** 2)
    return reduce(jnp.add, squares), log_determinant


def residuals_from(
    data: Observations, means: Float[Array, "distribution *date asset"]
) -> Float[Array, "distribution date asset"]:
    """Returns less each distribution's mean."""
    return data.values - (means[:, None] if means.ndim == 2 else means)


def complete_residuals(
    residuals: Float[Array, "distribution date asset"],
    scales: Float[Array, "distribution asset asset"],
    gaps: Gaps,
) -> Array:
    """Replace missing residuals by their mean given the observed ones."""

    def block(gap: Gaps) -> Array:
        return (_take_rows(residuals, gap) * gap.patterns) @ _regression(scales, gap.patterns)

    filled = jax.lax.map(block, gaps)
    return residuals.at[:, gaps.rows].set(filled.swapaxes(0, 1), mode="drop")


def missing_scatter(
    weights: Float[Array, "date distribution"],
    scales: Float[Array, "distribution asset asset"],
    gaps: Gaps,
) -> Float[Array, "distribution asset asset"]:
    """Sum over dates of weight times Cov(missing | observed)."""

    def add(total: Array, gap: Gaps) -> tuple[Array, None]:
        weight = weights.at[gap.rows].get(mode="fill", fill_value=0).sum(0)
        explained = (scales * gap.patterns) @ _regression(scales, gap.patterns)
        return total + weight[:, None, None] * (scales - explained), None

    return jax.lax.scan(add, jnp.zeros_like(scales), gaps)[0]


def draw_missing(
    key: Array,
    data: Observations,
    means: Float[Array, "distribution *date asset"],
    scales: Float[Array, "distribution asset asset"],
    distributions: Int[Array, " date"],
    precisions: Float[Array, " date"] | None = None,
) -> Float[Array, "date asset"]:
    """Returns with the gaps of partly observed dates drawn given the rest.

    `distributions` says which distribution each date follows; `precisions` divides its covariance,
    as in the scale-mixture form of Student's t.
    """
    if data.gaps is None:
        return data.values
    noise = jax.random.normal(key, data.values.shape) @ cholesky(scales).mT
    if precisions is not None:
        noise = noise * jax.lax.rsqrt(precisions)[:, None]
    residuals = residuals_from(data, means) - noise
    # Matheron's rule: an unconditional draw, corrected by the regression on what was observed.
    filled = data.values - residuals + complete_residuals(residuals, scales, data.gaps)
    return jnp.where(
        data.observed, data.values, filled[distributions, jnp.arange(len(distributions))]
    )


def _complete_mahalanobis(
    residuals: Float[Array, "distribution date asset"],
    scales: Float[Array, "distribution asset asset"],
) -> tuple[Array, Array]:
    whiteners, log_determinant = _whiteners(scales)
    return ((residuals @ whiteners.mT) ** 2).sum(-1), log_determinant


def _whiteners(scales: Float[Array, "distribution asset asset"]) -> tuple[Array, Array]:
    root = cholesky(scales)
    diagonal = jnp.diagonal(root, axis1=-2, axis2=-1)
    return solve_lower(root, identities(root)), 2 * jnp.log(diagonal).sum(-1)


def _take_rows(residuals: Float[Array, "distribution date asset"], gap: Gaps) -> Array:
    return jnp.take(residuals, gap.rows, axis=1, mode="clip")


def _observed_block(scales: Float[Array, "distribution asset asset"], pattern: Array) -> Array:
    """`scales` with the identity in the rows and columns of missing assets."""
    return jnp.where(pattern[:, None] & pattern, scales, jnp.eye(len(pattern), dtype=scales.dtype))


def _regression(scales: Float[Array, "distribution asset asset"], pattern: Array) -> Array:
    """Coefficients of every asset on the observed ones; rows of missing assets are zero."""
    return solve_positive(_observed_block(scales, pattern), scales * pattern[:, None])
