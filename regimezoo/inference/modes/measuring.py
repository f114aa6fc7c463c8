"""How high a point stands, and how far it is from another, whatever their labels."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from regimezoo import chain
from regimezoo._dispatch import each
from regimezoo._types import Parameters, Prior
from regimezoo.distributions.observations import Observations
from regimezoo.inference.schedule import Schedule, call, stacked
from regimezoo.models import target
from regimezoo.models.model import Model, Problem
from regimezoo.results.posterior import Arrays, pooled

# Past this, NumPyro's densities factorise large stacks of matrices, which can deadlock two threads.
MOST_VALUES = 1000
BLOCK, _FEW = 100, 10  # points in a lane


class Place(NamedTuple):
    point: Parameters
    height: float  # the log posterior; the log likelihood for an improper prior or a large model
    terms: Float[np.ndarray, " date"]  # one-step log densities

    @property
    def log_likelihood(self) -> float:
        return float(np.nan_to_num(self.terms.sum(), nan=-np.inf, neginf=-np.inf))


def measure(problem: Problem, points: Sequence[Parameters]) -> Schedule[list[Place]]:
    free = [problem.model.free(point) for point in points]
    rows = stacked([*free, *free[:1] * (-len(free) % _FEW)])
    heights, terms = yield from in_blocks(_block_measured, problem, rows, _FEW)
    return [
        Place(point, float(height) if np.isfinite(height) else -np.inf, own)
        for point, height, own in zip(free, heights, terms, strict=False)
    ]


def in_blocks(
    function: Callable[..., PyTree], problem: Problem, rows: PyTree, size: int = BLOCK
) -> Schedule[PyTree]:
    """`function(model, block, prior, data)` over all of `rows`, in blocks of one size."""
    count = len(jax.tree.leaves(rows)[0])
    numbers = np.resize(np.arange(count), (-(-count // size), min(size, count)))
    blocks = [jax.tree.map(itemgetter(own), rows) for own in numbers]
    found = yield from call(function, problem.model, blocks)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *found)


def distance(terms: np.ndarray, other: np.ndarray) -> float:
    """The squared distance in Fisher's metric, roughly.

    A posterior draw lies one such unit for each parameter from its mode, or a few with fat tails.
    """
    return float(((terms - other) ** 2).sum())


def spaced(draws: Arrays, count: int) -> list[Parameters]:
    """Some of (chain, draw, ...) `draws`, each on its own."""
    flat = pooled(draws, count)
    return [dict(zip(flat, values, strict=True)) for values in zip(*flat.values(), strict=True)]


def _block_measured(
    model: Model, block: Parameters, prior: Prior, data: Observations
) -> tuple[Array, Float[Array, "point date"]]:
    return each(_measured, model, block, prior, data)


def _measured(
    model: Model, point: Parameters, prior: Prior, data: Observations
) -> tuple[Array, Float[Array, " date"]]:
    terms, log_prior = chain.log_likelihood_terms(*model.chain_arrays(point, data)), jnp.zeros(())
    if model.proper and sum(value.size for value in point.values()) <= MOST_VALUES:
        vector = target.unconstrain(model, point, prior, data)
        log_prior = target.constrain(model, vector, prior, data)[1]
    return terms.sum() + log_prior, terms
