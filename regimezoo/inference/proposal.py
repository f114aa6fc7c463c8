"""A flexible density fitted to posterior draws, for independence moves and importance sampling.

Each coordinate is first straightened by a monotone piecewise-linear map, which takes out skewness
such as that of a rare transition's log odds. A mixture of Student t distributions then follows the
curvature and the modes that remain.
"""

from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy import special

from regimezoo._utils.types import AnyArray, Key

_DEGREES_OF_FREEDOM = 10.0
_SCORES = np.linspace(-2.0, 2.0, 7)  # the normal scores at which the straightening map bends
_MAX_FITTED_POINTS, _CACHED_POINTS = 4000, 1024
_EM_STEPS, _LEAST_LOG_SHARE = 15, -40.0
# The last component is a wide copy of the whole, which keeps importance weights bounded.
_DEFENSIVE_SHARE, _DEFENSIVE_WIDTH = 0.04, 1.6

Points: TypeAlias = Float[AnyArray, "point dimension"]
Knots: TypeAlias = Float[AnyArray, "knot #dimension"]


class Proposal(NamedTuple):
    """A pytree whose `log_density` takes NumPy or JAX arrays."""

    knots: Knots  # the points that map to _SCORES
    log_weights: Float[AnyArray, " component"]
    centres: Float[AnyArray, "component dimension"]
    whiteners: Float[AnyArray, "component dimension dimension"]  # inverse roots of the scales

    def log_density(self, points: Points) -> Float[AnyArray, " point"]:
        xp = points.__array_namespace__()
        if xp is np and len(points) > _CACHED_POINTS:
            parts = np.array_split(points, -(-len(points) // _CACHED_POINTS))
            return np.concatenate([self.log_density(part) for part in parts])
        scores, slopes = _bend(points, self.knots, _SCORES[:, None])
        joint = self._components(scores)
        peak = joint.max(0)
        return peak + xp.log(xp.exp(joint - peak).sum(0)) + xp.log(slopes).sum(-1)

    def sample(
        self, count: int, random: np.random.Generator
    ) -> Float[np.ndarray, "point dimension"]:
        chosen = random.choice(len(self.centres), count, p=special.softmax(self.log_weights))
        shocks = random.standard_normal((count, self.centres.shape[1]))
        shocks *= np.sqrt(_DEGREES_OF_FREEDOM / random.chisquare(_DEGREES_OF_FREEDOM, (count, 1)))
        for component, root in enumerate(np.linalg.inv(self.whiteners)):
            rows = np.flatnonzero(chosen == component)
            shocks[rows] = shocks.take(rows, 0) @ root.T
        return np.asarray(_bend(self.centres[chosen] + shocks, _SCORES[:, None], self.knots)[0])

    def draw(self, key: Key) -> Float[Array, " dimension"]:
        """One point, under JAX."""
        keys = jax.random.split(key, 3)
        chosen = jax.random.categorical(keys[0], self.log_weights)
        squares = (jax.random.normal(keys[1], (int(_DEGREES_OF_FREEDOM),)) ** 2).mean()
        shock = jax.random.normal(keys[2], self.centres.shape[1:]) * jax.lax.rsqrt(squares)
        score = (
            self.centres[chosen] + jax.lax.map(jax.numpy.linalg.inv, self.whiteners)[chosen] @ shock
        )
        return jax.numpy.asarray(_bend(score[None], _SCORES[:, None], self.knots)[0][0])

    def _components(self, scores: Points) -> Float[AnyArray, "component point"]:
        """Weighted log densities."""
        xp, size = scores.__array_namespace__(), scores.shape[-1]
        # With the points last, the loops are long.
        white = (self.whiteners.reshape(-1, size) @ scores.T).reshape(*self.centres.shape, -1)
        white -= self.whiteners @ self.centres[..., None]
        distance = xp.einsum("cdp,cdp->cp", white, white)
        half = _DEGREES_OF_FREEDOM / 2
        constant = float(
            special.gammaln(half + size / 2)
            - special.gammaln(half)
            - size / 2 * np.log(2 * np.pi * half)
        )
        volume = xp.log(xp.diagonal(self.whiteners, axis1=1, axis2=2)).sum(-1)
        decay = (half + size / 2) * xp.log1p(distance / _DEGREES_OF_FREEDOM)
        return (self.log_weights + volume + constant)[:, None] - decay


def standard_proposal(size: int, components: int) -> Proposal:
    """A proposal of the right shapes, for before there is anything to fit."""
    return Proposal(
        np.tile(_SCORES[:, None], size),
        np.full(components + 1, -np.log(components + 1)),
        np.zeros((components + 1, size)),
        np.tile(np.eye(size), (components + 1, 1, 1)),
    )


def proposal_around(
    centres: Float[np.ndarray, "mode dimension"],
    spreads: Float[np.ndarray, "mode dimension dimension"],
) -> Proposal:
    """An equal share for each mode, given its inverse curvature."""
    whiteners = np.linalg.inv(np.linalg.cholesky(spreads))
    knots = np.tile(_SCORES[:, None], centres.shape[1])
    return Proposal(knots, np.full(len(centres), -np.log(len(centres))), centres, whiteners)


def fit_proposal(
    points: Float[np.ndarray, "point dimension"],
    weights: Float[np.ndarray, " point"],
    components: int,
    random: np.random.Generator,
) -> Proposal:
    """Fit to weighted `points` by EM, shrinking components toward the whole."""
    usable = np.isfinite(points).all(1)
    kept, weights = _resample(np.where(usable, weights, 0), random)
    points = points[kept]
    size, effective = points.shape[1], 1 / (weights @ weights)
    knots = np.quantile(
        points, special.ndtr(_SCORES), axis=0, weights=weights, method="inverted_cdf"
    )
    # Knots pulled a little toward a straight line stay distinct even if the draws repeat.
    straight = knots.mean(0) + np.maximum(knots.std(0), 1e-8) * _SCORES[:, None]
    knots = 0.95 * knots + 0.05 * straight
    scores = np.asarray(_bend(points, knots, _SCORES[:, None])[0])
    centre = weights @ scores
    whole = (scores - centre).T * weights @ (scores - centre) + np.eye(size) / effective

    seeds = scores[random.choice(len(scores), components, p=weights)]
    nearest = ((seeds**2).sum(1)[:, None] - 2 * seeds @ scores.T).argmin(0)
    root = np.linalg.cholesky(whole)
    whitener = np.linalg.inv(root)
    log_weights, centres, scales = _mixture_by_em(
        whitener @ (scores - centre).T,
        weights * effective,
        nearest == np.arange(components)[:, None],
    )
    whiteners = np.linalg.inv(root @ np.linalg.cholesky(scales))
    # Small components get more than their share: they hold the tails, where a chain would stick.
    flattened = (1 - _DEFENSIVE_SHARE) * special.softmax(0.7 * log_weights)
    return Proposal(
        knots,
        np.log(np.append(flattened, _DEFENSIVE_SHARE)),
        centre + np.vstack([centres @ root.T, np.zeros(size)]),
        np.concatenate([whiteners, whitener[None] / _DEFENSIVE_WIDTH]),
    )


def _mixture_by_em(
    white: Float[np.ndarray, "dimension point"],
    weights: Float[np.ndarray, " point"],
    members: Bool[np.ndarray, "component point"],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log weights, centres and scales, shrunk toward zero and the identity.

    The points are whitened, so single precision serves for the sums over them.
    """
    size, count = white.shape
    columns = np.vstack([white, np.ones(count)], dtype=np.float32)
    weights = weights.astype(np.float32)
    shares = pulls = members * weights
    for step in range(1, _EM_STEPS + 1):
        moments = np.array([columns * own @ columns.T for own in pulls], float)
        counts, totals, sums = shares.sum(1, float), moments[:, -1, -1:], moments[:, -1, :-1]
        centres = sums / (totals + 0.1)
        cross = centres[..., None] * (sums - totals * centres / 2)[:, None]
        scatter = moments[:, :-1, :-1] - cross - cross.mT
        scales = (scatter + size * np.eye(size)) / (counts + size)[:, None, None]
        log_weights = np.log((counts + 1) / (counts + 1).sum())
        if step == _EM_STEPS:
            break
        whiteners = np.linalg.inv(np.linalg.cholesky(scales))
        maps = np.dstack([whiteners, -whiteners @ centres[..., None]]).astype(np.float32)
        residuals = (own @ columns for own in maps)
        spreads = _DEGREES_OF_FREEDOM + np.array([np.einsum("dp,dp->p", r, r) for r in residuals])
        heights = log_weights + np.log(np.diagonal(whiteners, axis1=1, axis2=2)).sum(1)
        power = _DEGREES_OF_FREEDOM + size
        joint = heights.astype(np.float32)[:, None] - power / 2 * np.log(spreads)
        # Without a floor the least shares are subnormal numbers, whose arithmetic is slow.
        shares = np.exp(np.maximum(joint - joint.max(0), _LEAST_LOG_SHARE))
        shares *= weights / shares.sum(0)
        pulls = shares * (power / spreads)
    return log_weights, centres, scales


def _resample(
    weights: Float[np.ndarray, " point"], random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The places that systematic resampling keeps, with repeats merged into weights."""
    positions = (random.random() + np.arange(_MAX_FITTED_POINTS)) / _MAX_FITTED_POINTS
    cumulative = np.cumsum(weights)
    kept, repeats = np.unique(
        np.searchsorted(cumulative, positions * cumulative[-1]), return_counts=True
    )
    return kept, repeats / _MAX_FITTED_POINTS


def _bend(points: Points, sources: Knots, images: Knots) -> tuple[Points, Points]:
    """The piecewise-linear map of `sources` to `images`, continued straight, and its slopes."""
    xp, size = points.__array_namespace__(), points.shape[1]
    slopes = (images[1:] - images[:-1]) / (sources[1:] - sources[:-1])
    intercepts = images[:-1] - slopes * sources[:-1]
    pieces = sum((points > knot).astype(np.int8) for knot in sources[1:-1])
    places = size * xp.asarray(pieces, np.int32) + np.arange(size)
    own = slopes.ravel()[places]
    return intercepts.ravel()[places] + own * points, own
