"""Climbing a model's likelihood or posterior by its gradient, from many points in step.

From a vector to a model's arrays takes hundreds of tiny operations, which cost more than the pass
over the dates. Points that are evaluated together share that cost, and SciPy's optimisers cannot.
"""

from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from regimezoo import chain
from regimezoo._dispatch import each
from regimezoo._runtime import core_count, program_of, to_numpy
from regimezoo._types import Parameters, Prior, Scalar
from regimezoo.distributions.observations import Observations
from regimezoo.models import target
from regimezoo.models.model import Model, Problem

Result = TypeVar("Result")
Vectors: TypeAlias = Float[np.ndarray, "lane dimension"]
Matrices: TypeAlias = Float[np.ndarray, "lane dimension dimension"]
# A computation that asks its runner for each compiled call, so that many can share those.
Steps: TypeAlias = Generator[Any, Any, Result]
Caller: TypeAlias = Callable[[Callable[..., PyTree], Model, Sequence[PyTree]], Steps[list[PyTree]]]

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

    def __init__(self, problem: Problem, call: Caller, *, with_prior: bool) -> None:
        self._model, self._call, self._with_prior = problem.model, call, np.array(with_prior)

    def __call__(self, vectors: Vectors) -> Steps[tuple[Float[np.ndarray, " lane"], Vectors]]:
        """The heights and their slopes."""
        calls = max(-(-len(vectors) // _LANES), min(core_count(), len(vectors) // _FEWEST_SHARED))
        blocks = [
            (np.resize(a, (_LANES, a.shape[1])), np.arange(_LANES) < len(a), self._with_prior)
            for a in np.array_split(vectors, calls)
        ]
        parts = yield from self._call(_heights, self._model, blocks)
        found = np.vstack([part[block[1]] for part, block in zip(parts, blocks, strict=True)])
        finite = np.isfinite(found).all(1)
        return np.where(finite, found[:, 0], -np.inf), np.where(finite[:, None], found[:, 1:], 0)

    def vectors_of(self, points: Sequence[Parameters]) -> Steps[Vectors]:
        vectors = yield from self._call(target.unconstrain, self._model, points)
        return np.nan_to_num(np.array(vectors)).clip(-_REACH, _REACH)

    def parameters_at(self, vectors: Vectors) -> Steps[list[Parameters]]:
        return self._call(_parameters, self._model, list(vectors))

    def spreads(self, vectors: Vectors) -> Steps[Matrices]:
        """The inverse curvatures. Flat or convex directions count as slightly concave."""
        size = vectors.shape[1]
        nudged = vectors[:, None] + _NUDGE * np.eye(size + 1, size, -1)
        slopes = (yield from self(nudged.reshape(-1, size)))[1].reshape(nudged.shape)
        bends = (slopes[:, :1] - slopes[:, 1:]) / _NUDGE
        values, directions = np.linalg.eigh((bends + bends.mT) / 2)
        return directions / np.maximum(np.abs(values), _LEAST_CURVATURE)[:, None] @ directions.mT

    def rough_spread(self, vector: Float[np.ndarray, " dimension"]) -> Steps[Matrices]:
        """Scales alone, which also suit points far from `vector`."""
        curvatures = np.linalg.inv((yield from self.spreads(vector[None]))[0]).diagonal()
        return np.diag(1 / curvatures.clip(_ROUGH_CURVATURE))[None]

    def climb(
        self, vectors: Vectors, spreads: Matrices, steps: int, gain: float = 0.0
    ) -> Steps[Summits]:
        """BFGS with backtracking, for `steps` evaluations or until less than `gain` is in sight."""
        vectors, (heights, slopes) = vectors.copy(), (yield from self(vectors))
        spreads = np.broadcast_to(spreads, (len(vectors), *spreads.shape[1:])).copy()
        shares, going = np.ones(len(vectors)), np.isfinite(heights)
        for _ in range(steps):
            moves = (spreads @ slopes[..., None])[..., 0]
            going &= ((moves * slopes).sum(1) > 2 * gain) & (shares > _SHORTEST_SHARE)
            if not len(rows := np.flatnonzero(going)):
                break
            lengths = shares[rows] / np.maximum(np.abs(moves[rows]).max(1) / _LONGEST_STEP, 1)
            tried = (vectors[rows] + lengths[:, None] * moves[rows]).clip(-_REACH, _REACH)
            (reached, new_slopes), moves = (yield from self(tried)), tried - vectors[rows]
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

    def summits(self, vectors: Vectors, steps: int, gain: float) -> Steps[Summits]:
        """Climbs, each from a fresh curvature, until one gains little."""
        vectors, going = vectors.copy(), np.ones(len(vectors), bool)
        heights, _ = yield from self(vectors)
        for _ in range(-(-steps // _FRESH_STEPS)):
            if not len(rows := np.flatnonzero(going)):
                break
            spreads = yield from self.spreads(vectors[rows])
            ends = yield from self.climb(
                vectors[rows], spreads, min(steps, _FRESH_STEPS), gain / 1000
            )
            going[rows] = ends.heights > heights[rows] + gain
            vectors[rows], heights[rows] = ends.vectors, ends.heights
        return Summits(vectors, heights, ~going)


def run_here(problem: Problem, climb: Callable[[Caller], Steps[Result]]) -> Result:
    """Climb outside any engine, making each call at once."""
    series = jax.device_put((problem.prior, problem.data))

    def call(function: Callable[..., PyTree], model: Model, items: Sequence[PyTree]) -> Steps[list]:
        yield
        return [to_numpy(program_of(function)(model, item, *series)) for item in items]

    steps = climb(call)
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value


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


def _heights(
    model: Model,
    block: tuple[Float[Array, "lane dimension"], Bool[Array, " lane"], Bool[Array, ""]],
    prior: Prior,
    data: Observations,
) -> Float[Array, "lane dimension+1"]:
    vectors, used, with_prior = block
    prepare = jax.vmap(lambda vector: laws_at(model, vector, prior, data)[0])
    (laws, log_priors), pull_back = jax.vjp(prepare, vectors)
    heights, slopes = each(_sloped_if_used, None, (laws, used), data)
    (gradients,) = pull_back((slopes, jnp.ones_like(log_priors) * with_prior))
    return jnp.column_stack([heights + jnp.where(with_prior, log_priors, 0), gradients])


def _sloped_if_used(_: None, lane: tuple[PyTree, Array], data: Observations) -> PyTree:
    blank = jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), _sloped.eval_shape(lane[0], data))
    return jax.lax.cond(lane[1], lambda: _sloped(lane[0], data), lambda: blank)


_sloped = jax.jit(jax.value_and_grad(score, allow_int=True))


def _parameters(model: Model, vector: Array, prior: Prior, data: Observations) -> Parameters:
    return target.constrain(model, vector, prior, data)[0]
