"""A flexible density fitted to posterior draws, for independence moves and importance sampling.

Each coordinate is first straightened by a monotone piecewise-linear map, which takes out skewness
such as that of a rare transition's log odds. A mixture of Student t laws then follows the curvature
and the modes that remain.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy import special

_DEGREES_OF_FREEDOM = 10.0
_SCORES = np.linspace(-2.0, 2.0, 7)  # the normal scores at which the straightening map bends
_MAX_FITTED_POINTS = 4000
_EM_STEPS = 15
# The last component is a wide copy of the whole, which keeps importance weights bounded.
_DEFENSIVE_SHARE, _DEFENSIVE_WIDTH = 0.04, 1.6


class Proposal(NamedTuple):
    """A pytree whose `log_density` takes NumPy or JAX arrays."""

    knots: Any  # (knot, dimension): the points that map to _SCORES
    log_weights: Any  # (component,)
    centres: Any  # (component, dimension)
    whiteners: Any  # (component, dimension, dimension): inverse Cholesky factors of the scales

    def log_density(self, points: Any) -> Any:
        """At `points` (point, dimension)."""
        xp = points.__array_namespace__()
        scores, log_slopes = _bend(points, self.knots, _SCORES[:, None])
        joint = self._components(scores)[0]
        peak = joint.max(0)
        return peak + xp.log(xp.exp(joint - peak).sum(0)) + log_slopes.sum(-1)

    def sample(self, count: int, random: np.random.Generator) -> np.ndarray:
        chosen = random.choice(len(self.centres), count, p=special.softmax(self.log_weights))
        shocks = random.standard_normal((count, self.centres.shape[1]))
        shocks *= np.sqrt(_DEGREES_OF_FREEDOM / random.chisquare(_DEGREES_OF_FREEDOM, (count, 1)))
        for component, root in enumerate(np.linalg.inv(self.whiteners)):
            shocks[chosen == component] = shocks[chosen == component] @ root.T
        return _bend(self.centres[chosen] + shocks, _SCORES[:, None], self.knots)[0]

    def draw(self, key: Array) -> Array:
        """One point, under JAX."""
        keys = jax.random.split(key, 3)
        chosen = jax.random.categorical(keys[0], self.log_weights)
        squares = (jax.random.normal(keys[1], (int(_DEGREES_OF_FREEDOM),)) ** 2).mean()
        shock = jax.random.normal(keys[2], self.centres.shape[1:]) * jax.lax.rsqrt(squares)
        score = (
            self.centres[chosen] + jax.lax.map(jax.numpy.linalg.inv, self.whiteners)[chosen] @ shock
        )
        return _bend(score[None], _SCORES[:, None], self.knots)[0][0]

    def _components(self, scores: Any) -> tuple[Any, Any]:
        """(component, point) weighted log densities and squared distances."""
        xp, size = scores.__array_namespace__(), scores.shape[-1]
        distance = (((scores - self.centres[:, None]) @ self.whiteners.mT) ** 2).sum(-1)
        half = _DEGREES_OF_FREEDOM / 2
        constant = float(
            special.gammaln(half + size / 2)
            - special.gammaln(half)
            - size / 2 * np.log(2 * np.pi * half)
        )
        volume = xp.log(xp.diagonal(self.whiteners, axis1=1, axis2=2)).sum(-1)
        decay = (half + size / 2) * xp.log1p(distance / _DEGREES_OF_FREEDOM)
        return (self.log_weights + volume + constant)[:, None] - decay, distance


def standard_proposal(size: int, components: int) -> Proposal:
    """A proposal of the right shapes, for before there is anything to fit."""
    return Proposal(
        np.tile(_SCORES[:, None], size),
        np.full(components + 1, -np.log(components + 1)),
        np.zeros((components + 1, size)),
        np.tile(np.eye(size), (components + 1, 1, 1)),
    )


def fit_proposal(
    points: np.ndarray, weights: np.ndarray, components: int, random: np.random.Generator
) -> Proposal:
    """Fit to weighted `points` (point, dimension) by EM, shrinking components toward the whole."""
    usable = np.isfinite(points).all(1)
    points, weights = _resample(points[usable], weights[usable], random)
    size, effective = points.shape[1], 1 / (weights @ weights)
    knots = np.quantile(
        points, special.ndtr(_SCORES), axis=0, weights=weights, method="inverted_cdf"
    )
    # Knots pulled a little toward a straight line stay distinct even if the draws repeat.
    straight = knots.mean(0) + np.maximum(knots.std(0), 1e-8) * _SCORES[:, None]
    knots = 0.95 * knots + 0.05 * straight
    scores = _bend(points, knots, _SCORES[:, None])[0]
    centre = weights @ scores
    whole = (scores - centre).T * weights @ (scores - centre) + np.eye(size) / effective

    seeds = scores[random.choice(len(scores), components, p=weights)]
    nearest = ((scores - seeds[:, None]) ** 2).sum(-1).argmin(0)
    shares = (nearest == np.arange(components)[:, None]) * weights * effective
    precisions = np.ones_like(shares)
    for _ in range(_EM_STEPS):
        counts, pulls = shares.sum(1), shares * precisions
        centres = (pulls @ scores + 0.1 * centre) / (pulls.sum(1) + 0.1)[:, None]
        residuals = scores - centres[:, None]
        scatter = (residuals * pulls[..., None]).mT @ residuals
        scales = (scatter + size * whole) / (counts + size)[:, None, None]
        log_weights = np.log((counts + 1) / (counts + 1).sum())
        fitted = Proposal(knots, log_weights, centres, np.linalg.inv(np.linalg.cholesky(scales)))
        joint, distance = fitted._components(scores)
        shares = special.softmax(joint, axis=0) * weights * effective
        precisions = (_DEGREES_OF_FREEDOM + size) / (_DEGREES_OF_FREEDOM + distance)
    wide = np.linalg.inv(_DEFENSIVE_WIDTH * np.linalg.cholesky(whole))
    # Small components get more than their share: they hold the tails, where a chain would stick.
    flattened = (1 - _DEFENSIVE_SHARE) * special.softmax(0.7 * fitted.log_weights)
    return Proposal(
        knots,
        np.log(np.append(flattened, _DEFENSIVE_SHARE)),
        np.vstack([fitted.centres, centre]),
        np.concatenate([fitted.whiteners, wide[None]]),
    )


def _resample(
    points: np.ndarray, weights: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Systematic resampling, with repeats merged into weights."""
    positions = (random.random() + np.arange(_MAX_FITTED_POINTS)) / _MAX_FITTED_POINTS
    cumulative = np.cumsum(weights)
    kept, repeats = np.unique(
        np.searchsorted(cumulative, positions * cumulative[-1]), return_counts=True
    )
    return points[kept], repeats / _MAX_FITTED_POINTS


def _bend(points: Any, sources: Any, images: Any) -> tuple[Any, Any]:
    """The piecewise-linear map of `sources` to `images`, continued straight, and its log slopes."""
    xp = points.__array_namespace__()
    slopes = (images[1:] - images[:-1]) / (sources[1:] - sources[:-1])
    past = points[:, None] - sources[1:-1]
    kinks = (xp.maximum(past, 0) * (slopes[1:] - slopes[:-1])).sum(1)
    log_slopes = xp.log(slopes[0]) + ((past > 0) * xp.log(slopes[1:] / slopes[:-1])).sum(1)
    return images[0] + slopes[0] * (points - sources[0]) + kinks, log_slopes
