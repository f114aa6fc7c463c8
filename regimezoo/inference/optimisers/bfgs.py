"""BFGS from many points in step.

Points that are evaluated together share the cost of a pass over the dates, which SciPy's optimisers
cannot arrange.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from regimezoo.inference.optimisers.multistart import Optimum
from regimezoo.inference.optimisers.objective import REACH, Objective, Vectors
from regimezoo.inference.schedule import Schedule

# Whole inverse Hessians, or their diagonals.
Preconditioners: TypeAlias = Float[np.ndarray, "#point dimension *dimension"]

_NUDGE = 1e-3  # wide enough to span the kinks that absolute values put in a likelihood
_LEAST_CURVATURE, _ROUGH_CURVATURE = 0.2, 10.0
_LONGEST_STEP, _SHORTEST_SHARE = 2.0, 1e-4


def inverse_hessians(objective: Objective, vectors: Vectors) -> Schedule[Preconditioners]:
    """Of minus the objective. Flat or convex directions count as slightly concave."""
    size = vectors.shape[1]
    nudged = vectors[:, None] + _NUDGE * np.eye(size + 1, size, -1)
    _, gradients = yield from objective.with_gradients(nudged.reshape(-1, size))
    gradients = gradients.reshape(nudged.shape)
    hessians = (gradients[:, :1] - gradients[:, 1:]) / _NUDGE
    values, directions = np.linalg.eigh((hessians + hessians.mT) / 2)
    return directions / np.maximum(np.abs(values), _LEAST_CURVATURE)[:, None] @ directions.mT


def rough_diagonal(
    objective: Objective, vector: Float[np.ndarray, " dimension"]
) -> Schedule[Preconditioners]:
    """Scales alone, which also suit points far from `vector`."""
    inverses = yield from inverse_hessians(objective, vector[None])
    return 1 / np.linalg.inv(inverses[0]).diagonal().clip(_ROUGH_CURVATURE)[None]


def bfgs(
    objective: Objective, vectors: Vectors, first: Preconditioners, steps: int, gain: float = 0.0
) -> Schedule[list[Optimum]]:
    """With backtracking, for `steps` evaluations or until less than `gain` is in sight."""
    vectors, reach = vectors.copy(), np.maximum(2 * np.abs(vectors), REACH)
    values, gradients = yield from objective.with_gradients(vectors)
    inverse = _InverseHessians(first, vectors.shape, steps)
    shares, going = np.ones(len(vectors)), np.isfinite(values)
    for _ in range(steps):
        rows = np.flatnonzero(going)
        moves = inverse.times(rows, gradients[rows])
        going[rows] = ((moves * gradients[rows]).sum(1) > 2 * gain) & (
            shares[rows] > _SHORTEST_SHARE
        )
        if not going.any():
            break
        moves, rows = moves[going[rows]], np.flatnonzero(going)
        lengths = shares[rows] / np.maximum(np.abs(moves).max(1) / _LONGEST_STEP, 1)
        tried = (vectors[rows] + lengths[:, None] * moves).clip(-reach[rows], reach[rows])
        reached, new_gradients = yield from objective.with_gradients(tried)
        moves = tried - vectors[rows]
        rose = reached > values[rows] + 1e-4 * (moves * gradients[rows]).sum(1)
        shares[rows] = np.where(rose, 1, shares[rows] / 4)
        rows, new_gradients = rows[rose], new_gradients[rose]
        inverse.update(rows, moves[rose], gradients[rows] - new_gradients)
        vectors[rows], values[rows], gradients[rows] = tried[rose], reached[rose], new_gradients
    return list(map(Optimum, vectors, values.tolist(), (~going).tolist()))


def maximise(
    objective: Objective,
    vectors: Vectors,
    steps: int,
    gain: float,
    precondition: Callable[[Vectors], Schedule[Preconditioners]] | None = None,
    restart_every: int = 60,
) -> Schedule[list[Optimum]]:
    """Runs of `bfgs`, each from a fresh inverse Hessian, until one gains under `gain`."""
    precondition = precondition or partial(inverse_hessians, objective)
    values, _ = yield from objective.with_gradients(vectors)
    optima, going = list(map(Optimum, vectors, values.tolist())), list(range(len(vectors)))
    for _ in range(-(-steps // restart_every)):
        if not going:
            break
        starts = np.array([optima[row].point for row in going])
        first = yield from precondition(starts)
        ends = yield from bfgs(objective, starts, first, min(steps, restart_every), gain / 1000)
        rows, going = going, []
        for row, end in zip(rows, ends, strict=True):
            rising = end.log_density > optima[row].log_density + gain
            optima[row] = end._replace(converged=end.converged or not rising)
            going += [row] * rising
    return optima


class _InverseHessians:
    """Each point's first one plus its updates of rank two, so that many parameters cost little."""

    def __init__(self, first: Preconditioners, shape: tuple[int, ...], most_updates: int) -> None:
        count, size = shape
        self._first = np.broadcast_to(first, (count, *first.shape[1:])).copy()
        self._left, self._right = np.zeros((2, count, 2 * most_updates, size))
        self._used = 0

    def times(self, rows: np.ndarray, vectors: Vectors) -> Vectors:
        first, columns = self._first[rows], vectors[..., None]
        products = first * vectors if first.ndim == 2 else (first @ columns)[..., 0]
        left, right = self._left[rows, : self._used], self._right[rows, : self._used]
        return products + (left.mT @ (right @ columns))[..., 0]

    def update(self, rows: np.ndarray, moves: Vectors, changes: Vectors) -> None:
        """`changes` are the gradients' falls. Where there is none, the steps lengthen instead."""
        overlaps = (moves * changes).sum(1, keepdims=True)
        concave = overlaps[:, 0] > 1e-12
        self._first[rows[~concave]] *= 2
        self._left[rows[~concave]] *= 2
        rows, moves, changes, overlaps = (a[concave] for a in (rows, moves, changes, overlaps))
        pulled = self.times(rows, changes)
        stretch = (1 + (changes * pulled).sum(1, keepdims=True) / overlaps) / 2
        pair = np.stack([moves, (stretch * moves - pulled) / overlaps], 1)
        slots = slice(self._used, self._used + 2)
        self._left[rows, slots], self._right[rows, slots] = pair, pair[:, ::-1]
        self._used += 2
