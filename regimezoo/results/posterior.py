"""What an engine found, in one form for every engine."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

Arrays = dict[str, np.ndarray]

# How the note begins that marks such estimates, in saved fits too.
PARTIAL_ESTIMATES = "The mean of all draws fits far worse than they do"
_TELLING = 4  # entries of each parameter, which tell two draws apart


@dataclass(frozen=True, eq=False)
class Posterior:
    """Plain data only, since all of it is saved.

    Attributes:
        method: the engine's name.
        estimates: posterior means or maximum likelihood values of `Model.describe`.
        draws: the same names with leading (chain, draw) axes, equally weighted. Empty for a point
            estimate, and where the model draws them on demand from `approximation`.
        approximation: a variational family's parameters, for `model.draw_approximation`.
        probabilities: "predicted", "filtered" and "smoothed" (date, state), where the engine has
            its own. Otherwise they are averaged over the draws.
        sample_stats: (chain, draw) diagnostics, under ArviZ's names.
        details: other arrays of the engine's, such as "elbo" or what a warm start needs.
        options: the engine's settings, as JSON values.
        problems: why the result has not converged, each with what to do. Empty if it has.
        notes: what a reader should know, such as that draws were thinned.
    """

    method: str
    estimates: Arrays
    draws: Arrays = field(default_factory=dict)
    approximation: Arrays = field(default_factory=dict)
    probabilities: Arrays = field(default_factory=dict)
    sample_stats: Arrays = field(default_factory=dict)
    details: Arrays = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def has_partial_estimates(self) -> bool:
        return any(note.startswith(PARTIAL_ESTIMATES) for note in self.notes)


def pooled(draws: Arrays, at_most: int | None = None) -> Arrays:
    """Merge the (chain, draw) axes, keeping at most `at_most` evenly spaced draws."""
    flat = {name: array.reshape(-1, *array.shape[2:]) for name, array in draws.items()}
    count = len(next(iter(flat.values())))
    if at_most is None or count <= at_most:
        return flat
    kept = np.linspace(0, count - 1, at_most).round().astype(int)
    return {name: array[kept] for name, array in flat.items()}


def origins_of(draws: Arrays) -> np.ndarray:
    """For each of (draw, ...) `draws`, the position of the first that equals it."""
    rows = np.hstack([array.reshape(len(array), -1)[:, :_TELLING] for array in draws.values()])
    _, firsts, which = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return firsts[which]
