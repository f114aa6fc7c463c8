"""Climbing a model's likelihood or posterior by its gradient, from many points in step.

From a vector to a model's arrays takes hundreds of tiny operations, which cost more than the pass
over the dates. Points that are evaluated together share that cost, and SciPy's optimisers cannot.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from regimezoo import chain
from regimezoo._runtime import core_count, on_threads, to_numpy
from regimezoo._types import Parameters, Prior, Scalar
from regimezoo.distributions.observations import Observations
from regimezoo.models import target
from regimezoo.models.model import Model, Problem

Vectors: TypeAlias = Float[np.ndarray, "lane dimension"]
Matrices: TypeAlias = Float[np.ndarray, "lane dimension dimension"]

_LANES, _FEWEST_SHARED = 16, 4
_NUDGE = 1e-3  # wide enough to span the kinks that absolute values put in a likelihood
_LEAST_CURVATURE, _ROUGH_CURVATURE = 0.2, 10.0
_REACH = 30.0  # beyond this, a transform is flat to machine precision
_LONGEST_STEP, _SHORTEST_SHARE, _FRESH_STEPS = 2.0, 1e-4, 60


class Summits(NamedTuple):
    vectors: Vectors
    heights: Float[np.ndarray, " lane"]
    settled: Bool[np.ndarray, " lane"]

    def highest(self, count: int) -> "Summits":
        rows = np.argsort(-self.heights, kind="stable")[:count]
        return Summits(*(array[rows] for array in self))


class Surface:
    """The log likelihood, plus the log prior if `with_prior`. One compiled program serves both."""

    def __init__(self, problem: Problem, *, with_prior: bool) -> None:
        self._model, self._with_prior = problem.model, np.array(with_prior)
        self._series, self._compiled = jax.device_put((problem.prior, problem.data)), False

    def __call__(self, vectors: Vectors) -> tuple[Float[np.ndarray, " lane"], Vectors]:
        """The heights and their slopes."""

        def evaluate(part: Vectors) -> np.ndarray:
            lanes, used = np.resize(part, (_LANES, part.shape[1])), np.arange(_LANES) < len(part)
            found = _heights(self._model, lanes, used, self._with_prior, *self._series)
            return np.asarray(found)[used]

        calls = max(-(-len(vectors) // _LANES), min(core_count(), len(vectors) // _FEWEST_SHARED))
        parts = on_threads(evaluate, np.array_split(vectors, calls), first_alone=not self._compiled)
        found, self._compiled = np.vstack(parts), True
        finite = np.isfinite(found).all(1)
        return np.where(finite, found[:, 0], -np.inf), np.where(finite[:, None], found[:, 1:], 0)

    def vectors_of(self, points: Sequence[Parameters]) -> Vectors:
        vectors = [_vector(self._model, point, *self._series) for point in points]
        return np.nan_to_num(np.array(vectors)).clip(-_REACH, _REACH)

    def parameters_at(self, vectors: Vectors) -> list[Parameters]:
        return [to_numpy(_parameters(self._model, vector, *self._series)) for vector in vectors]

    def spreads(self, vectors: Vectors) -> Matrices:
        """The inverse curvatures. Flat or convex directions count as slightly concave."""
        size = vectors.shape[1]
        nudged = vectors[:, None] + _NUDGE * np.eye(size + 1, size, -1)
        slopes = self(nudged.reshape(-1, size))[1].reshape(nudged.shape)
        bends = (slopes[:, :1] - slopes[:, 1:]) / _NUDGE
        values, directions = np.linalg.eigh((bends + bends.mT) / 2)
        return directions / np.maximum(np.abs(values), _LEAST_CURVATURE)[:, None] @ directions.mT

    def rough_spread(self, vector: Float[np.ndarray, " dimension"]) -> Matrices:
        """Scales alone, which also suit points far from `vector`."""
        curvatures = np.linalg.inv(self.spreads(vector[None])[0]).diagonal()
        return np.diag(1 / curvatures.clip(_ROUGH_CURVATURE))[None]

    def climb(self, vectors: Vectors, spreads: Matrices, steps: int, gain: float = 0.0) -> Summits:
        """BFGS with backtracking, for `steps` evaluations or until less than `gain` is in sight."""
        vectors, (heights, slopes) = vectors.copy(), self(vectors)
        spreads = np.broadcast_to(spreads, (len(vectors), *spreads.shape[1:])).copy()
        shares, going = np.ones(len(vectors)), np.isfinite(heights)
        for _ in range(steps):
            moves = (spreads @ slopes[..., None])[..., 0]
            going &= ((moves * slopes).sum(1) > 2 * gain) & (shares > _SHORTEST_SHARE)
            if not len(rows := np.flatnonzero(going)):
                break
            lengths = shares[rows] / np.maximum(np.abs(moves[rows]).max(1) / _LONGEST_STEP, 1)
            tried = (vectors[rows] + lengths[:, None] * moves[rows]).clip(-_REACH, _REACH)
            (reached, new_slopes), moves = self(tried), tried - vectors[rows]
            rose = reached > heights[rows] + 1e-4 * (moves * slopes[rows]).sum(1)
            shares[rows] = np.where(rose, 1, shares[rows] / 4)
            rows = rows[rose]
            spreads[rows] = _updated(spreads[rows], moves[rose], slopes[rows] - new_slopes[rose])
            vectors[rows], heights[rows], slopes[rows] = (
                tried[rose],
                reached[rose],
                new_slopes[rose],
            )
        return Summits(vectors, heights, ~going)

    def summits(self, vectors: Vectors, steps: int, gain: float) -> Summits:
        """Climbs, each from a fresh curvature, until one gains little."""
        vectors, heights, going = vectors.copy(), self(vectors)[0], np.ones(len(vectors), bool)
        for _ in range(-(-steps // _FRESH_STEPS)):
            if not len(rows := np.flatnonzero(going)):
                break
            spreads = self.spreads(vectors[rows])
            ends = self.climb(vectors[rows], spreads, min(steps, _FRESH_STEPS), gain / 1000)
            going[rows] = ends.heights > heights[rows] + gain
            vectors[rows], heights[rows] = ends.vectors, ends.heights
        return Summits(vectors, heights, ~going)


def _updated(spreads: Matrices, moves: Vectors, bends: Vectors) -> Matrices:
    """BFGS's inverse curvature. Where the surface was not concave, the steps lengthen instead."""
    overlap = (moves * bends).sum(1)[:, None, None]
    concave = overlap > 1e-12
    scaled = moves[..., None] / np.where(concave, overlap, 1)
    turn = np.eye(moves.shape[1]) - scaled * bends[:, None]
    return np.where(concave, turn @ spreads @ turn.mT + scaled * moves[:, None], 2 * spreads)


def laws_at(
    model: Model, vector: Float[Array, " dimension"], prior: Prior, data: Observations
) -> tuple[tuple[PyTree, Scalar], Parameters]:
    """All that comes before the pass over the dates, with the log prior; and the parameters."""
    values, log_prior = target.constrain(model, vector, prior, data)
    laws = model.initial(values, data), model.transition(values, data), model.emission(values, data)
    return (laws, log_prior), values


def score(laws: PyTree, data: Observations) -> Scalar:
    initial, transition, emission = laws
    densities = emission.log_densities(data) * data.present[:, None]
    return chain.log_likelihood(initial, transition, densities)


@partial(jax.jit, static_argnums=0)
def _heights(
    model: Model,
    vectors: Float[Array, "lane dimension"],
    used: Bool[Array, " lane"],
    with_prior: Bool[Array, ""],
    prior: Prior,
    data: Observations,
) -> Float[Array, "lane dimension+1"]:
    prepare = jax.vmap(lambda vector: laws_at(model, vector, prior, data)[0])
    (laws, log_priors), pull_back = jax.vjp(prepare, vectors)
    sloped = jax.jit(jax.value_and_grad(partial(score, data=data), allow_int=True))

    def lane(item: tuple[PyTree, Array]) -> PyTree:
        blank = jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), sloped.eval_shape(item[0]))
        return jax.lax.cond(item[1], lambda: sloped(item[0]), lambda: blank)

    heights, slopes = jax.lax.map(lane, (laws, used))
    (gradients,) = pull_back((slopes, jnp.ones_like(log_priors) * with_prior))
    return jnp.column_stack([heights + jnp.where(with_prior, log_priors, 0), gradients])


_vector = jax.jit(target.unconstrain, static_argnums=0)
_parameters = jax.jit(lambda *arguments: target.constrain(*arguments)[0], static_argnums=0)
