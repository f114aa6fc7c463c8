"""Climbing a model's likelihood or posterior by its gradient, from many points in step.

Points that are evaluated together share the cost of a pass over the dates, and SciPy's optimisers
cannot.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from jaxtyping import Bool, Float, PyTree

from regimezoo._backend.programs import compiled
from regimezoo._runtime import stacked, unstacked
from regimezoo._types import Parameters
from regimezoo.models import target
from regimezoo.models.model import Model, Problem
from regimezoo.models.scorer import Caller, Scorer, Steps, Vectors

Result = TypeVar("Result")
Matrices: TypeAlias = Float[np.ndarray, "lane dimension dimension"]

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
        self.problem, self.scorer, self._with_prior = problem, Scorer(problem, call), with_prior

    def __call__(self, vectors: Vectors) -> Steps[tuple[Float[np.ndarray, " lane"], Vectors]]:
        """The heights and their slopes."""
        heights, slopes = yield from self.scorer.slopes(vectors, with_prior=self._with_prior)
        finite = np.isfinite(heights) & np.isfinite(slopes).all(1)
        return np.where(finite, heights, -np.inf), np.where(finite[:, None], slopes, 0)

    def vectors_of(self, points: Sequence[Parameters]) -> Vectors:
        return np.nan_to_num(target.vectors_of(self.problem, stacked(points))).clip(-_REACH, _REACH)

    def parameters_at(self, vectors: Vectors) -> list[Parameters]:
        return unstacked(target.points_at(self.problem, vectors))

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
    series = problem.prior, problem.data

    def call(function: Callable[..., PyTree], model: Model, items: Sequence[PyTree]) -> Steps[list]:
        yield
        return [compiled(function)(model, item, *series) for item in items]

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
