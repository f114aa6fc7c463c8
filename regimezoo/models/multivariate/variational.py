"""Coordinate ascent for the restricted model.

A truncated exponential family is still one: its log normaliser gains the log of the mass kept, and
that term's derivatives correct every expectation. So each step is deterministic.
"""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import digamma, gammaln
from jaxtyping import Array, Float, Int

from regimezoo import chain
from regimezoo._utils.types import ChainArrays, Key, Prior, Scalar
from regimezoo.distributions import elliptical, orthant
from regimezoo.distributions.observations import Observations
from regimezoo.models.multivariate import moments
from regimezoo.models.multivariate.moments import RestrictedMoments, conjugate_distribution
from regimezoo.models.parts import tails
from regimezoo.models.parts.conjugate_regression import NormalInverseWishart
from regimezoo.models.parts.starts import by_scale_alone, starting_weights
from regimezoo.models.parts.statistics import Statistics, expected_statistics, weighted_statistics

Result = TypeVar("Result")

_POINT_SHAPE = 1e4  # a gamma distribution this narrow stands for a calibrated value


class State(NamedTuple):
    """The expected statistics, from which the factors over parameters follow."""

    statistics: Statistics
    moves: Float[Array, "regime regime"]
    multiple: Float[Array, " regime"]  # a point estimate
    tails: tails.Belief
    bold_multiple: Float[
        Array, " regime"
    ]  # a longer step, which the engine keeps only if the bound rises


class Expectations(NamedTuple):
    """E[(y - M)' S^-1 (y - M)] = (y - centre)' precision (y - centre) + offset, per regime."""

    centre: Array
    precision: Array
    scale: Array  # the inverse of `precision`
    offset: Array
    log_determinant: Array  # E[log det S]
    log_determinant_gap: Array  # that, less log det `scale`
    log_normaliser: Array


def by_regime(
    function: Callable[[NormalInverseWishart, Array], Result],
    distribution: NormalInverseWishart,
    restrictions: Sequence[Array],
) -> Result:
    """Of each regime's posterior and rows, stacked. Those with as many rows share one loop."""
    counts = np.array([len(rows) for rows in restrictions])
    groups = [np.flatnonzero(counts == count) for count in np.unique(counts)]
    results = [
        jax.lax.map(
            lambda own: function(*own),
            (
                jax.tree.map(itemgetter(group), distribution),
                jnp.stack([restrictions[k] for k in group.tolist()]),
            ),
        )
        for group in groups
    ]
    order = np.concatenate(groups).argsort()
    return jax.tree.map(lambda *parts: jnp.concatenate(parts)[order], *results)


def expectations(distribution: NormalInverseWishart, rows: Array) -> Expectations:
    """Under one regime's `distribution`, truncated to `rows @ mean < 0`."""
    centre, weight, count, scatter = (
        distribution.centre[0],
        distribution.precision[0, 0],
        *distribution[2:],
    )
    assets, root = len(centre), jnp.linalg.cholesky(scatter)
    inverse_root = solve_triangular(root, jnp.eye(assets), lower=True)
    log_scatter, halves = 2 * jnp.log(jnp.diag(root)).sum(), (count - jnp.arange(assets)) / 2
    precision = count * inverse_root.T @ inverse_root
    scale = scatter / count
    offset = assets / weight
    expected = log_scatter - digamma(halves).sum() - assets * jnp.log(2)
    plug_in = log_scatter - assets * jnp.log(count)
    normaliser = log_normaliser(weight, count, log_scatter, assets)
    if len(rows):
        loadings = scale @ rows.T
        kept, slopes = jax.value_and_grad(
            lambda at, weight, spread, count: orthant.log_mass(
                at, spread / weight, count - assets + 1
            ),
            (0, 1, 2, 3),
        )(rows @ centre, weight, count * rows @ loadings, count)
        curvature, pull = -(slopes[2] + slopes[2].T), -slopes[0] / weight
        change = jnp.eye(len(rows)) + curvature @ rows @ loadings
        precision += rows.T @ curvature @ rows
        scale -= loadings @ jnp.linalg.solve(change, curvature) @ loadings.T
        shift = scale @ rows.T @ pull
        centre, offset = centre - shift, offset - 2 * slopes[1] - pull @ rows @ shift
        expected, plug_in = expected - 2 * slopes[3], plug_in - jnp.linalg.slogdet(change)[1]
        normaliser += kept
    return Expectations(centre, precision, scale, offset, expected, expected - plug_in, normaliser)


def log_normaliser(weight: Array, count: Array, log_scatter: Array, assets: int) -> Array:
    """Of a normal-inverse-Wishart distribution, up to a constant that depends on the size alone."""
    gammas = gammaln((count - jnp.arange(assets)) / 2).sum()
    return gammas + (count * (assets * jnp.log(2) - log_scatter) - assets * jnp.log(weight)) / 2


def random_state(
    key: Key, number: Int[Array, ""], regimes: int, prior: Prior, data: Observations
) -> State:
    """Starts alternate between raw and whitened turbulence, and between label orders.

    The first two are sharpened, since with more assets than dates a regime's covariance learns its
    own dates by heart, and a date misplaced at the start stays so.
    """
    whitened = solve_triangular(jnp.linalg.cholesky(prior["cov"]), data.values.T, lower=True).T
    values = jnp.where(number % 4 < 2, whitened, data.values)
    weights = starting_weights(key, regimes, data._replace(values=values))
    weights = jnp.where(number < 2, by_scale_alone(weights, whitened, data), weights)
    return from_weights(jnp.where(number % 2 == 0, weights, weights[:, ::-1]), prior, data)


def from_weights(weights: Float[Array, "date regime"], prior: Prior, data: Observations) -> State:
    """A first state, from guessed (date, regime) probabilities."""
    statistics = weighted_statistics(data.values, weights)
    multiple = moments.guessed_multiples(statistics, prior)
    sticky = jnp.diag(statistics.dates) + weights[:-1].T @ weights[1:]
    ones = jnp.ones_like(multiple)
    return State(statistics, sticky / 2, multiple, tails.Belief(20 * ones, 2.5 * ones), multiple)


def step(
    part: RestrictedMoments, treatment: str | None, state: State, prior: Prior, data: Observations
) -> tuple[State, Scalar, ChainArrays]:
    """`treatment` is that of Student t tails, or None for normal ones."""
    multiple = state.multiple if part.learns_multiple else jnp.ones(part.regimes)
    distribution = conjugate_distribution(state.statistics, multiple, prior)
    expected = by_regime(expectations, distribution, part.restrictions(prior))
    distance, log_determinant = elliptical.mahalanobis(data, expected.centre, expected.scale)
    distance, assets = distance + expected.offset, expected.centre.shape[1]
    sizes = assets if data.gaps is None else data.observed.sum(1)[:, None]
    emissions = -(log_determinant + expected.log_determinant_gap + sizes * jnp.log(2 * jnp.pi)) / 2
    divergence, precisions = _divergence(expected, state.statistics, multiple, prior), None
    if treatment:
        shape, rate = (state.tails.mean + sizes) / 2, (state.tails.mean + distance) / 2
        emissions += state.tails.normaliser() + gammaln(shape) - shape * jnp.log(rate)
        precisions = shape / rate
        divergence += 0 if treatment == "calibration" else state.tails.divergence(prior).sum()
    else:
        emissions -= distance / 2

    # exp(E log P) is not renormalised, or the result would no longer be a bound.
    rows = prior["transition"] + state.moves
    log_transition = digamma(rows) - digamma(rows.sum(1, keepdims=True))
    divergence += (
        (state.moves * log_transition).sum() - _log_beta(rows) + _log_beta(prior["transition"])
    )
    arrays = (
        jnp.full(part.regimes, 1 / part.regimes),
        jnp.exp(log_transition),
        emissions,
        data.present,
    )
    total, smoothed, moves = chain.forward_backward(*arrays, length=data.length)
    weights = smoothed * data.present[:, None]

    belief = state.tails
    if precisions is not None:
        strain = (weights * (precisions - digamma(shape) + jnp.log(rate) - 1)).sum(0)
        belief = _next_tails(treatment, belief, weights, strain, expected, prior, data)
    bold = multiple
    if part.learns_multiple:
        divergence -= moments.MULTIPLE_SHAPE * (jnp.log(multiple) - multiple).sum()
        pull = prior["cov_observations"] * (expected.precision * prior["cov"]).sum((1, 2))
        multiple, bold = _next_multiples(
            multiple, pull, distribution.degrees_of_freedom * assets, prior
        )
    statistics = expected_statistics(
        data, weights, expected.centre, expected.scale, precisions=precisions
    )
    return State(statistics, moves, multiple, belief, bold), total - divergence, arrays


def from_chain(arrays: ChainArrays, prior: Prior, data: Observations) -> State:
    """A state for a warm start."""
    return from_weights(chain.smooth(*arrays) * data.present[:, None], prior, data)


def _divergence(
    implied: Expectations, statistics: Statistics, multiple: Array, prior: Prior
) -> Array:
    """KL(q || prior) of means and scales: q is the prior times the likelihood of `statistics`."""
    assets = implied.centre.shape[1]
    squares = (implied.precision * statistics.residual_scatter(implied.centre[:, None])).sum((1, 2))
    expected = (
        squares
        + statistics.gram[:, 0, 0] * implied.offset
        + statistics.dates * implied.log_determinant
    )
    log_scatter = prior["log_det_cov"] + assets * jnp.log(prior["cov_observations"] * multiple)
    before = log_normaliser(
        prior["mean_observations"], moments.degrees_of_freedom(prior), log_scatter, assets
    )
    return (before + prior["log_mass"] - implied.log_normaliser - expected / 2).sum()


def _next_multiples(multiple: Array, pull: Array, count: Array, prior: Prior) -> Array:
    """The best multiple with q(cov) held, and the best if q(cov) follows it.

    A firm prior ties the two together, so the first step alone crawls. The second takes
    `pull` to vary as count / (multiple + offset), which is exact if the scatter is a multiple too.
    """
    rate = 2 * moments.MULTIPLE_SHAPE
    shape = moments.degrees_of_freedom(prior) * len(prior["cov"]) + rate
    offset = jnp.maximum(count / pull - multiple, 0)
    middle = rate * offset + count - shape
    bold = (jnp.sqrt(middle**2 + 4 * rate * shape * offset) - middle) / (2 * rate)
    return jnp.maximum(jnp.stack([shape / (pull + rate), bold]), moments.LEAST_MULTIPLE)


def _log_beta(rows: Array) -> Array:
    return gammaln(rows).sum() - gammaln(rows.sum(1)).sum()


def _next_tails(
    treatment: str | None,
    belief: tails.Belief,
    weights: Array,
    strain: Array,
    expected: Expectations,
    prior: Prior,
    data: Observations,
) -> tails.Belief:
    if treatment == "exact":
        return tails.fitted(belief, weights.sum(0), strain, prior)
    if treatment == "stirling":
        shape, rate = tails.stirling(weights.sum(0), strain, prior)
        return tails.Belief(shape, shape / (tails.bounded(shape / rate) - 2))
    residuals = elliptical.residuals_from(data, expected.centre) * data.observed
    value = tails.calibrated(belief.mean, weights, residuals, expected.scale)
    return tails.Belief(jnp.full_like(value, _POINT_SHAPE), _POINT_SHAPE / (value - 2))
