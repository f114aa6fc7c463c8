"""Telling which mode a draw belongs to, and whether two sets of draws are of one mode."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial.distance import cdist

from regimezoo.inference.modes.coherence import in_one_labelling
from regimezoo.inference.modes.measuring import distance, one_step_terms
from regimezoo.inference.schedule import Schedule
from regimezoo.models import protocols
from regimezoo.models.model import Model, Problem, described_in_order
from regimezoo.results.posterior import Arrays, pooled

_SEPARATED = 4.0  # standard deviations within chains
_BASIN_DRAWS, _AT_ONCE = 100, 800  # draws whose terms are in memory


class Basin(NamedTuple):
    """The points that are nearer to these draws than to those of any other basin."""

    draws: Arrays  # (draw, ...)
    terms: Float[np.ndarray, "draw date"]  # one-step log densities
    quantities: Float[np.ndarray, "draw quantity"]


def basin_of(problem: Problem, draws: Arrays) -> Schedule[Basin]:
    flat = pooled(draws, _BASIN_DRAWS)
    return Basin(flat, *(yield from _features(problem, flat)))


def separated(model: Model, draws: Arrays) -> bool:
    """Whether some quantity is far apart in two of the chains."""
    for array in protocols.monitored(model, draws).values():
        flat = array.reshape(*array.shape[:2], -1)
        means, variances = flat.mean(1), flat.var(1)
        reach = _SEPARATED * np.sqrt((variances[:, None] + variances) / 2)
        if (np.abs(means[:, None] - means) > reach + 1e-9 * np.abs(means)).any():
            return True
    return False


def alike(problem: Problem, one: Basin, other: Basin) -> bool:
    spread = one.terms.var(0).sum() + other.terms.var(0).sum()
    if distance(one.terms.mean(0), other.terms.mean(0)) >= spread / 4:
        return False
    count = min(len(one.terms), len(other.terms))
    both = {n: np.stack([one.draws[n][:count], other.draws[n][:count]]) for n in one.draws}
    return not separated(problem.model, in_one_labelling(problem.model, both))


def nearest(
    problem: Problem, flat: Arrays, basins: list[Basin]
) -> Schedule[Int[np.ndarray, " draw"]]:
    """By the density of each date, which no labelling changes.

    The parameters count too if they then sort the basins' own draws better, as when a sign is
    hardly identified.
    """
    terms = np.array([basin.terms.mean(0) for basin in basins])
    centres = np.array([basin.quantities.mean(0) for basin in basins])
    variances = np.mean([basin.quantities.var(0) for basin in basins], 0)
    precisions = 1 / np.where(variances > 1e-24, variances, np.inf)

    def sorted_by(weight: int, own: np.ndarray, quantities: np.ndarray) -> np.ndarray:
        gaps = cdist(quantities, centres, "sqeuclidean", w=precisions) if weight else 0
        return (gaps + cdist(own, terms, "sqeuclidean")).argmin(1)

    def mistakes(weight: int) -> int:
        references = [sorted_by(weight, basin.terms, basin.quantities) for basin in basins]
        return sum((numbers != own).sum() for own, numbers in enumerate(references))

    weight, references = min(0, 1, key=mistakes), []
    for first in range(0, len(next(iter(flat.values()))), _AT_ONCE):
        some = {name: array[first : first + _AT_ONCE] for name, array in flat.items()}
        references.append(sorted_by(weight, *(yield from _features(problem, some))))
    return np.concatenate(references)


def _features(problem: Problem, flat: Arrays) -> Schedule[tuple[np.ndarray, np.ndarray]]:
    terms = yield from one_step_terms(problem, problem.model.free(flat))
    values = described_in_order(problem.model, flat)
    monitored = protocols.monitored(problem.model, values).values()
    return terms, np.hstack([array.reshape(len(terms), -1) for array in monitored])
