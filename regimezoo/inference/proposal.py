"""A flexible density fitted to posterior draws, for independence moves and importance sampling.

Each coordinate is first straightened by a monotone piecewise-linear map, which takes out skewness
such as that of a rare transition's log odds. A mixture of Student t distributions then follows the
curvature and the modes that remain.
"""

from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from regimezoo._utils.types import AnyArray, Key

_DEGREES_OF_FREEDOM = 10.0
_SCORES = np.linspace(-2.0, 2.0, 7)  # the normal scores at which the straightening map bends
_MAX_FITTED_POINTS, _CACHED_POINTS = 4000, 1024
_EM_STEPS = 15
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
        joint = self._components(scores)[0]
        peak = joint.max(0)
        return peak + xp.log(xp.exp(joint - peak).sum(0)) + xp.log(slopes).sum(-1)

    def sample(
        self, count: int, random: np.random.Generator
    ) -> Float[np.ndarray, "point dimension"]:
        chosen = random.choice(len(self.centres), count, p=special.softmax(self.log_weights))
        shocks = random.standard_normal((count, self.centres.shape[1]))
        shocks *= np.sqrt(_DEGREES_OF_FREEDOM / random.chisquare(_DEGREES_OF_FREEDOM, (count, 1)))
        for component, root in enumerate(np.linalg.inv(self.whiteners)):
            shocks[chosen == component] = shocks[chosen == component] @ root.T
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

    def _components(
        self, scores: Points
    ) -> tuple[Float[AnyArray, "component point"], Float[AnyArray, "component point"]]:
        """Weighted log densities and squared distances."""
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
        return (self.log_weights + volume + constant)[:, None] - decay, distance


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
    nearest = ((seeds**2).sum(1)[:, None] - 2 * seeds @ scores.T).argmin(0)
    shares = (nearest == np.arange(components)[:, None]) * weights * effective
    precisions, columns = np.ones_like(shares), np.ascontiguousarray(scores.T)
    for _ in range(_EM_STEPS):
        counts, pulls = shares.sum(1), shares * precisions
        totals, sums = pulls.sum(1)[:, None], pulls @ scores
        centres = (sums + 0.1 * centre) / (totals + 0.1)
        cross = centres[..., None] * (sums - totals * centres / 2)[:, None]
        scatter = np.array([columns * own @ scores for own in pulls]) - cross - cross.mT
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
    points: Float[np.ndarray, "point dimension"],
    weights: Float[np.ndarray, " point"],
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Systematic resampling, with repeats merged into weights."""
    positions = (random.random() + np.arange(_MAX_FITTED_POINTS)) / _MAX_FITTED_POINTS
    cumulative = np.cumsum(weights)
    kept, repeats = np.unique(
        np.searchsorted(cumulative, positions * cumulative[-1]), return_counts=True
    )
    return points[kept], repeats / _MAX_FITTED_POINTS


def _bend(points: Points, sources: Knots, images: Knots) -> tuple[Points, Points]:
    """The piecewise-linear map of `sources` to `images`, continued straight, and its slopes."""
    xp, size = points.__array_namespace__(), points.shape[1]
    slopes = (images[1:] - images[:-1]) / (sources[1:] - sources[:-1])
    intercepts = images[:-1] - slopes * sources[:-1]
    pieces = sum((points > knot).astype(np.int8) for knot in sources[1:-1])
    places = size * xp.asarray(pieces, np.int32) + np.arange(size)
    own = slopes.ravel()[places]
    return intercepts.ravel()[places] + own * points, own
