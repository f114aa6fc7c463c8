"""The Student t degrees of freedom: three treatments, under Gibbs sampling and under VI.

Throughout, `counts` is each regime's number of dates, and `strain` its sum of tau - log(tau) - 1
over the latent precisions tau.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import digamma, gammaln

from regimezoo._utils.types import Prior
from regimezoo.distributions import conjugate

TREATMENTS = ("exact", "stirling", "calibration")
_LOWEST, _HIGHEST = 2.05, 200.0  # where the two approximate treatments are held
_GRID = np.linspace(-12, 6, 73)
_METROPOLIS_STEPS = 3


class Belief(NamedTuple):
    """A gamma distribution, per regime, for the degrees of freedom less two."""

    shape: Array
    rate: Array

    @property
    def mean(self) -> Array:
        return 2 + self.shape / self.rate

    def nodes(self) -> tuple[Array, Array]:
        """(regime, node) values of the excess, and their quadrature weights."""
        steps = _GRID * jax.lax.rsqrt(self.shape)[:, None]
        weights = jax.nn.softmax(self.shape[:, None] * (steps - jnp.expm1(steps)))
        return (self.shape / self.rate)[:, None] * jnp.exp(steps), weights

    def normaliser(self) -> Array:
        """E[(nu / 2) log(nu / 2) - log Gamma(nu / 2)]."""
        excess, weights = self.nodes()
        return (weights * _normaliser(2 + excess)).sum(1)

    def divergence(self, prior: Prior) -> Array:
        shape, rate = prior["tail_shape"], prior["tail_rate"]
        shapes = (self.shape - shape) * digamma(self.shape) - gammaln(self.shape) + gammaln(shape)
        return shapes + shape * jnp.log(self.rate / rate) + self.shape * (rate / self.rate - 1)


def fitted(belief: Belief, counts: Array, strain: Array, prior: Prior) -> Belief:
    """The gamma that maximises the bound, by natural-gradient steps that never lower it."""

    def bound(belief: Belief) -> Array:
        fit = counts * belief.normaliser() - belief.mean * (strain + counts) / 2
        return fit - belief.divergence(prior)

    def step(_: Array, current: Belief) -> Belief:
        excess, weights = current.nodes()
        value = counts[:, None] * _normaliser(2 + excess) - excess * (strain + counts)[:, None] / 2
        terms = jnp.stack([jnp.log(excess), excess, value], axis=1)
        terms -= (weights[:, None] * terms).sum(-1, keepdims=True)
        moments = (weights[:, None] * terms) @ terms.mT
        slopes = jnp.linalg.solve(moments[:, :2, :2], moments[:, :2, 2:])[..., 0]
        new = Belief(prior["tail_shape"] + slopes[:, 0], prior["tail_rate"] - slopes[:, 1])
        return jax.tree.map(
            lambda a, b: jnp.where(bound(new) >= bound(current), a, b), new, current
        )

    return jax.lax.fori_loop(0, 3, step, belief)


def stirling(counts: Array, strain: Array, prior: Prior) -> tuple[Array, Array]:
    """The shape and rate of the conjugate distribution that Stirling's formula gives nu itself."""
    return prior["tail_shape"] + counts / 2, prior["tail_rate"] + strain / 2


def calibrated(current: Array, weights: Array, residuals: Array, scales: Array) -> Array:
    """The nu that brings nu / (nu - 2) times the scale nearest to the sample covariance."""
    product = (((residuals @ scales) * residuals).sum(-1) * weights.T).sum(1)
    ratio = product / jnp.maximum(weights.sum(0), 1) / (scales**2).sum((1, 2))
    return jnp.where(ratio > 1, bounded(2 * ratio / (ratio - 1)), current)


def bounded(degrees_of_freedom: Array) -> Array:
    return jnp.clip(degrees_of_freedom, _LOWEST, _HIGHEST)


def draw_stirling(key: Array, current: Array, counts: Array, strain: Array, prior: Prior) -> Array:
    shape, rate = stirling(counts, strain, prior)
    drawn = conjugate.gamma(key, shape) / rate
    return jnp.where(drawn > 2, drawn, current)


def metropolis(
    key: Array, current: Array, weights: Array, distance: Array, sizes: Array, prior: Prior
) -> Array:
    """Random-walk steps on log(nu - 2) with the precisions integrated out, which mixes well."""

    def log_density(log_excess: Array) -> Array:
        tails = 2 + jnp.exp(log_excess)
        total = (tails + sizes) / 2
        constant = gammaln(total) - gammaln(tails / 2) - sizes / 2 * jnp.log(tails)
        dates = (weights * (constant - total * jnp.log1p(distance / tails))).sum(0)
        return dates + prior["tail_shape"] * log_excess - prior["tail_rate"] * (tails - 2)

    def step(state: tuple[Array, Array], noise: Array) -> tuple[tuple[Array, Array], None]:
        width = 0.05 * 30 ** noise[0]  # from 0.05 to 1.5, to suit any sample size
        offered = state[0] + width * jax.scipy.special.ndtri(noise[1])
        density = log_density(offered)
        accept = jnp.log(noise[2]) < density - state[1]
        return (jnp.where(accept, offered, state[0]), jnp.where(accept, density, state[1])), None

    noise = jax.random.uniform(key, (_METROPOLIS_STEPS, 3, len(current)))
    start = jnp.log(current - 2)
    return 2 + jnp.exp(jax.lax.scan(step, (start, log_density(start)), noise)[0][0])


def _normaliser(degrees_of_freedom: Array) -> Array:
    half = degrees_of_freedom / 2
    return half * jnp.log(half) - gammaln(half)
