"""A grid over the probabilities of a few regimes, and linear interpolation on it."""

from itertools import product

import numpy as np
from jaxtyping import Float
from scipy import sparse, spatial


class Beliefs:
    """Points crowd toward certainty, where a filter spends most of its time."""

    def __init__(self, regimes: int, divisions: int) -> None:
        counts = [c for c in product(range(divisions + 1), repeat=regimes) if sum(c) == divisions]
        squares = np.array(counts, float) ** 1.5
        self.points = squares / squares.sum(1, keepdims=True)
        self._cells = (
            spatial.Delaunay(self.points[:, 1:], qhull_options="QJ") if regimes > 2 else None
        )

    def interpolation(self, beliefs: Float[np.ndarray, "belief regime"]) -> sparse.csr_array:
        """The (belief, point) matrix that takes values on the grid to values at `beliefs`."""
        count, regimes = beliefs.shape
        if regimes == 1:
            return sparse.csr_array(np.ones((count, 1)))
        if self._cells is None:
            line = self.points[:, 0]
            right = np.searchsorted(line, beliefs[:, 0]).clip(1, len(line) - 1)
            corners = np.column_stack([right - 1, right])
            shares = (line[right] - beliefs[:, 0])[:, None] / np.diff(line[corners])
        else:
            inside = (beliefs * (1 - 1e-6) + 1e-6 / regimes)[:, 1:]
            cells = self._cells.find_simplex(inside, tol=1e-9)
            corners, maps = self._cells.simplices[cells], self._cells.transform[cells]
            shares = (maps[:, :-1] @ (inside - maps[:, -1])[..., None])[..., 0]
        shares = np.column_stack([shares, 1 - shares.sum(1)])
        rows = np.arange(count + 1) * regimes
        return sparse.csr_array((shares.ravel(), corners.ravel(), rows), (count, len(self.points)))
