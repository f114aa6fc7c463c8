"""Many series, each with its own volatility recursion, whose correlations depend on the regime.

Costly work on the dates goes into a `Summary`, which no regime's multiples or tails enter.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from regimezoo._backend import vector_math
from regimezoo._utils.types import Key
from regimezoo.chain.linear import linear_states
from regimezoo.distributions import elliptical
from regimezoo.distributions.linear_algebra import cholesky, solve_lower, solve_positive
from regimezoo.distributions.observations import ArrayOrTracer, Observations
from regimezoo.distributions.recursion import Drawn, Recursion

_BLOCK_ELEMENTS, _UNROLLED_ASSETS = 2_000_000, 12
_LEAST_MULTIPLE = 1e-3

Matrices = Float[ArrayOrTracer, "*leading asset asset"]


class Summary(NamedTuple):
    distances: PyTree  # (date, #regime) arrays, as the correlations' own `summarise` gives them
    log_volatility: Float[ArrayOrTracer, " date"]  # summed over the observed assets
    recursion_state: Float[
        ArrayOrTracer, " entry"
    ]  # the margins' states, then that of the correlations


def to_correlation(matrices: Matrices) -> Matrices:
    roots = matrices.diagonal(axis1=-2, axis2=-1) ** 0.5
    return matrices / roots[..., None] / roots[..., None, :]


class Constant(NamedTuple):
    """Pelletier (2006): one correlation matrix for each regime."""

    matrices: Float[ArrayOrTracer, "regime asset asset"]

    @property
    def level(self) -> Float[Array, "0"]:
        return jnp.zeros(0)

    def step(self, state: Array, shocks: Array) -> Array:
        return state

    def covariances(self, state: ArrayOrTracer) -> Float[ArrayOrTracer, "regime asset asset"]:
        return self.matrices

    def usual_variances(self) -> Float[ArrayOrTracer, "regime asset"]:
        return self.matrices.diagonal(axis1=-2, axis2=-1)

    def summarise(self, shocks: Observations, first: Array) -> tuple[PyTree, Array]:
        centres = jnp.zeros(self.matrices.shape[:2])
        return jnp.broadcast_arrays(*elliptical.mahalanobis(shocks, centres, self.matrices)), first

    @property
    def multiples(self) -> None:
        return None

    def portfolio_variances(
        self, shocks: Observations, first: Array, exposures: Float[Array, "date asset"]
    ) -> Float[Array, "date regime"]:
        return (exposures @ self.matrices * exposures).sum(-1).T

    def by_date(
        self, function: Callable[..., PyTree], shocks: Observations, *more: Array
    ) -> PyTree:
        return jax.lax.map(lambda row: function(self.matrices, *row[1:]), (shocks.present, *more))


class Dynamic(NamedTuple):
    """Engle's (2002) Q' = (1 - news - decay) target + news z z' + decay Q, rescaled to R.

    A regime multiplies the variance of the leading portfolio by `leading`, and that of all which is
    uncorrelated with it by `rest`. Missing shocks enter as the target expects them, given the rest.
    """

    target: Float[ArrayOrTracer, "asset asset"]
    news: Float[ArrayOrTracer, ""]
    decay: Float[ArrayOrTracer, ""]
    portfolio: Float[ArrayOrTracer, " asset"]
    leading: Float[ArrayOrTracer, " regime"]
    rest: Float[ArrayOrTracer, " regime"]

    @property
    def level(self) -> Float[Array, " entry"]:
        return jnp.ravel(self.target)

    def step(self, state: Array, shocks: Array) -> Array:
        return self._moved(jnp.outer(shocks, shocks)).ravel() + self.decay * state

    def covariances(self, state: ArrayOrTracer) -> Float[ArrayOrTracer, "regime asset asset"]:
        """Of the shocks. NumPy arrays may have a leading axis over draws."""
        correlation = to_correlation(state.reshape(self.target.shape))
        loading = self._loading(correlation)
        common = (loading[..., None] * loading[..., None, :])[..., None, :, :]
        leading, rest = self.leading[..., None, None], self.rest[..., None, None]
        return rest * correlation[..., None, :, :] + (leading - rest) * common

    def usual_variances(self) -> Float[ArrayOrTracer, "regime asset"]:
        """The diagonals of `covariances` at the target."""
        common = self._loading(self.target)[..., None, :] ** 2
        return self.rest[..., None] + (self.leading - self.rest)[..., None] * common

    def summarise(self, shocks: Observations, first: Array) -> tuple[PyTree, Array]:
        def block(states: Matrices, values: Array, observed: Array) -> tuple[Array, ...]:
            correlations = to_correlation(states)
            right = jnp.stack([values, self._loading(correlations) * observed], -1)
            products, log_determinants = _inner_products(_seen(correlations, observed), right)
            summaries = (
                products[:, 0, 0],
                products[:, 0, 1] ** 2,
                products[:, 1, 1],
                log_determinants,
            )
            return tuple(array[:, None] for array in summaries)

        return self._run(block, shocks, first)

    @property
    def multiples(self) -> tuple[ArrayOrTracer, ArrayOrTracer]:
        return self.leading, self.rest

    def portfolio_variances(
        self, shocks: Observations, first: Array, exposures: Float[Array, "date asset"]
    ) -> Float[Array, "date regime"]:
        def block(states: Matrices, _: Array, __: Array, rows: Array) -> tuple[Array, Array]:
            correlations = to_correlation(states)
            whole = (correlations * rows[:, None] * rows[..., None]).sum((1, 2))
            return whole, (self._loading(correlations) * rows).sum(1) ** 2

        whole, along = self._run(block, shocks, first, exposures)[0]
        return self.rest * whole[:, None] + (self.leading - self.rest) * along[:, None]

    def by_date(
        self, function: Callable[..., PyTree], shocks: Observations, *more: Array
    ) -> PyTree:
        """`function` of each date's `covariances`, and of its row of each of `more`."""

        def block(states: Matrices, values: Array, observed: Array, *rows: Array) -> PyTree:
            return jax.lax.map(
                lambda row: function(self.covariances(row[0]), *row[1:]), (states, *rows)
            )

        return self._run(block, shocks, self.level, *more)[0]

    def _run(
        self, block: Callable[..., PyTree], shocks: Observations, first: Array, *more: Array
    ) -> tuple[PyTree, Array]:
        """In blocks of dates, which bound the memory taken."""
        dates, assets = shocks.values.shape
        count = -(-dates * assets**2 // _BLOCK_ELEMENTS)
        size = -(-dates // count)

        def blocked(array: Array) -> Array:
            padding = [(0, count * size - dates)] + [(0, 0)] * (array.ndim - 1)
            return jnp.pad(array, padding).reshape(count, size, *array.shape[1:])

        def advance(state: Array, inputs: list[Array]) -> tuple[Array, PyTree]:
            inside, values, observed = inputs[:3]
            news = self._moved(self._expected(values, observed, shocks.gaps is not None))
            decays = jnp.where(inside, self.decay, 1)[:, None]
            states = linear_states(state, news.reshape(size, -1) * inside[:, None], decays)
            return states[-1], block(states[:-1].reshape(size, assets, assets), *inputs[1:])

        rows = jnp.arange(dates) < shocks.length, shocks.values, shocks.observed, *more
        advance = jax.checkpoint(advance) if count > 1 else advance
        last, by_block = jax.lax.scan(advance, first, [blocked(array) for array in rows])
        return jax.tree.map(
            lambda array: array.reshape(-1, *array.shape[2:])[:dates], by_block
        ), last

    def _expected(self, values: Array, observed: Array, partly: bool) -> Matrices:
        if not partly:
            outer = values[:, :, None] * values[:, None]
            return jnp.where(observed[:, :1, None], outer, self.target)
        known = self.target * observed[..., None]
        slopes = solve_positive(_seen(self.target, observed), known)
        filled = values[:, None] @ slopes
        return filled.mT @ filled + self.target - known.mT @ slopes

    def _moved(self, outer: Matrices) -> Matrices:
        return (1 - self.news - self.decay) * self.target + self.news * outer

    def _loading(self, correlations: Matrices) -> Float[ArrayOrTracer, "*leading asset"]:
        pulled = (correlations * self.portfolio[..., None, :]).sum(-1)
        return pulled / (pulled * self.portfolio).sum(-1, keepdims=True) ** 0.5


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FromSummary:
    """What is left of the density once the dates are summarised."""

    multiples: (
        tuple[Float[ArrayOrTracer, " regime"], Float[ArrayOrTracer, " regime"]] | None
    )  # leading and rest
    degrees_of_freedom: Float[ArrayOrTracer, " regime"] | None
    assets: int = field(metadata={"static": True})

    @staticmethod
    def rows_of(summary: Summary, data: Observations) -> tuple:
        """The last is how many assets each date has, if that varies."""
        sizes = None if data.gaps is None else data.observed.sum(1, keepdims=True)
        return summary.distances, summary.log_volatility[:, None], sizes

    def log_densities(self, rows: tuple) -> Float[Array, "date regime"]:
        distances, log_volatility, sizes = rows
        sizes, tails = self.assets if sizes is None else sizes, self.degrees_of_freedom
        distance, log_determinant = self._under_the_multiples(distances, sizes)
        if tails is not None:
            distance = distance / (1 - 2 / tails)
            log_determinant = log_determinant + sizes * jnp.log1p(-2 / tails)
        return elliptical.from_distances(distance, log_determinant, sizes, tails) - log_volatility

    def first_state(self) -> None:
        return None

    def scored_block(self, rows: tuple, recursion_state: None, count: Array) -> tuple[Array, None]:
        """As `streaming.Streamed` has it."""
        return self.log_densities(jax.tree.map(lambda array: array[..., None], rows)), None

    def _under_the_multiples(self, distances: PyTree, sizes: Array | int) -> tuple[Array, Array]:
        """By Sherman and Morrison's formula, as a regime changes R by a multiple and a rank one."""
        if self.multiples is None:
            return distances
        (whole, along, reach, log_determinant), (leading, rest) = distances, self.multiples
        pivot = rest + (leading - rest) * reach
        log_determinant += (sizes - 1) * jnp.log(rest) + vector_math.log(pivot)
        return (whole - (leading - rest) * along / pivot) / rest, log_determinant


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Correlated:
    """mean + volatility x shock, with normal or Student t shocks of the regime's covariance."""

    recursion: Recursion
    means: Float[ArrayOrTracer, " asset"]
    correlations: Constant | Dynamic
    degrees_of_freedom: Float[ArrayOrTracer, " regime"] | None
    # Where an asset tracks another, its margin is of the gap: its residual less these times theirs.
    tracking: Float[ArrayOrTracer, "asset asset"] | None = None

    def of_assets(self, residuals: ArrayOrTracer) -> ArrayOrTracer:
        """From rows of the margins' residuals. Here and below, draws may be a leading axis."""
        return residuals if self.tracking is None else residuals + residuals @ self.tracking.mT

    def cov_of_assets(self, cov: Float[ArrayOrTracer, "*draw regime asset asset"]) -> ArrayOrTracer:
        if self.tracking is None:
            return cov
        mixing = (self.tracking + np.eye(cov.shape[-1]))[..., None, :, :]
        return mixing @ cov @ mixing.mT

    def summary(self, data: Observations) -> Summary:
        if data.summary is not None:
            return data.summary
        states, volatilities, shocks = self._standardised(data)
        distances, last = self.correlations.summarise(shocks, self._first_correlations(data))
        logs = (jnp.log(volatilities) * data.observed).sum(1)
        return Summary(distances, logs, jnp.concatenate([states[data.length], last]))

    @property
    def level(self) -> Float[Array, " entry"]:
        """The state before any date."""
        return jnp.concatenate([self.recursion.level, self.correlations.level])

    def last_state(self, data: Observations) -> Float[Array, " entry"]:
        return self.summary(data).recursion_state

    def collapsed(self, data: Observations, floor: float) -> Bool[Array, ""]:
        """Whether a regime takes nearly all the variance out of the shocks."""
        return jnp.asarray(self.correlations.multiples or 1.0).min() < _LEAST_MULTIPLE

    def log_densities(self, data: Observations) -> Float[Array, "date regime"]:
        rest = FromSummary(self.correlations.multiples, self.degrees_of_freedom, len(self.means))
        return rest.log_densities(rest.rows_of(self.summary(data), data))

    def sample(self, key: Key, regimes: Int[Array, " date"]) -> Float[Array, "date asset"]:
        multiples = jnp.sqrt(self.correlations.usual_variances())

        def step(states: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, Array]:
            (regime, white, noise), volatility = row, self.recursion.volatility(states[0])
            shocks = _coloured(self.correlations.covariances(states[1]), regime, white)
            drawn = Drawn(shocks / multiples[regime], None, lambda _: noise)
            margins = self.recursion.simulated_step(states[0], volatility * shocks, drawn)
            returns = self.means + self.of_assets(volatility * shocks)
            return (margins, self.correlations.step(states[1], shocks)), returns

        first, white = (self.recursion.level, self.correlations.level), self._white(key, regimes)
        noises = jax.random.normal(jax.random.fold_in(key, 7), white.shape)
        return jax.lax.scan(step, first, (regimes, white, noises))[1]

    def sample_given_past(
        self, key: Key, regimes: Int[Array, " date"], data: Observations
    ) -> Float[Array, "date asset"]:
        _, volatilities, shocks = self._standardised(data)
        drawn = self.correlations.by_date(_coloured, shocks, regimes, self._white(key, regimes))
        return self.means + self.of_assets(volatilities * drawn)

    def marginals(self, data: Observations) -> tuple:
        (_, volatilities, shocks), tails = self._standardised(data), self.degrees_of_freedom

        def variances(cov: Matrices, own: Array) -> Float[Array, "regime asset"]:
            return self.cov_of_assets(cov * jnp.outer(own, own)).diagonal(axis1=1, axis2=2)

        scales = jnp.sqrt(self.correlations.by_date(variances, shocks, volatilities)).swapaxes(0, 1)
        tails = None if tails is None else tails[:, None, None]
        scales = scales if tails is None else scales * jnp.sqrt(1 - 2 / tails)
        return jnp.ones((len(scales), 1)), self.means[None, None], scales, tails

    def portfolio_distributions(
        self,
        data: Observations,
        portfolio: Float[Array, " asset"],
        chances: Float[Array, "date regime"],
    ) -> tuple[tuple, Float[Array, "1 asset"]]:
        (_, volatilities, shocks), tails = self._standardised(data), self.degrees_of_freedom
        first = self._first_correlations(data)
        exposed = portfolio if self.tracking is None else portfolio + portfolio @ self.tracking
        variances = self.correlations.portfolio_variances(shocks, first, exposed * volatilities)
        scales = jnp.sqrt(variances if tails is None else variances * (1 - 2 / tails))
        return (chances, portfolio @ self.means, scales, tails, None), self.means[None]

    def split_state(self, state: ArrayOrTracer) -> tuple[ArrayOrTracer, ArrayOrTracer]:
        """Into the margins' and the correlations'."""
        own = self.means.shape[-1] ** 2 if isinstance(self.correlations, Dynamic) else 0
        return state[..., : state.shape[-1] - own], state[..., state.shape[-1] - own :]

    def _first_correlations(self, data: Observations) -> Array:
        first = data.recursion_state
        return self.correlations.level if first is None else self.split_state(first)[1]

    def _standardised(self, data: Observations) -> tuple[Array, Array, Observations]:
        residuals = (data.values - self.means) * data.observed
        if self.tracking is not None:  # a gap that cannot be worked out counts as none
            known = (1.0 - data.observed) @ jnp.abs(self.tracking.T) == 0
            residuals = (residuals - residuals @ self.tracking.T) * data.observed * known
        first = None if data.recursion_state is None else self.split_state(data.recursion_state)[0]
        states = self.recursion.states(residuals, data.observed, first, None, data.realized)
        volatilities = self.recursion.volatility(states[:-1])
        return states, volatilities, data._replace(values=residuals / volatilities)

    def _white(self, key: Key, regimes: Int[Array, " date"]) -> Float[Array, "date asset"]:
        keys = jax.random.split(key)
        normal = jax.random.normal(keys[0], (len(regimes), len(self.means)))
        if self.degrees_of_freedom is None:
            return normal
        half = jnp.asarray(self.degrees_of_freedom)[regimes] / 2
        return normal * jnp.sqrt((half - 1) / jax.random.gamma(keys[1], half))[:, None]


def _coloured(covariances: Matrices, regime: Array, white: Array) -> Float[Array, " asset"]:
    return jnp.linalg.cholesky(jnp.asarray(covariances)[regime]) @ white


def _seen(matrices: Matrices, observed: Bool[Array, "date asset"]) -> Matrices:
    """With the identity in the rows and columns of missing assets."""
    both = observed[:, :, None] & observed[:, None]
    return jnp.where(both, matrices, jnp.eye(observed.shape[1]))


def _inner_products(
    matrices: Matrices, right: Float[Array, "date asset 2"]
) -> tuple[Float[Array, "date 2 2"], Float[Array, " date"]]:
    """B' A^-1 B and log det A. For few assets, an elimination that vectorises over the dates."""
    if matrices.shape[-1] > _UNROLLED_ASSETS:
        roots = cholesky(matrices)
        white = solve_lower(roots, right)
        return white.mT @ white, 2 * jnp.log(roots.diagonal(axis1=1, axis2=2)).sum(1)
    left, right = jnp.moveaxis(matrices, 0, -1), jnp.moveaxis(right, 0, -1)
    products, determinant = jnp.zeros(()), jnp.ones(())
    while len(left):
        pivot, slopes = left[0, 0], (left[1:, 0] / left[0, 0])[:, None]
        products, determinant = products + right[0, :, None] * right[0] / pivot, determinant * pivot
        left, right = left[1:, 1:] - slopes * left[0, 1:], right[1:] - slopes * right[0]
    return jnp.moveaxis(products, -1, 0), jnp.log(determinant)
