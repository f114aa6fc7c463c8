"""The evidence of one mode, from draws that stay in it and whose labels are aligned."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from regimezoo._dispatch import each
from regimezoo._types import Parameters, Prior
from regimezoo.distributions.observations import Observations
from regimezoo.inference.evidence.bridge import bridged, split_for_bridge
from regimezoo.inference.modes.labels import aligned, average
from regimezoo.inference.modes.measuring import MOST_VALUES, measure, spaced
from regimezoo.inference.schedule import Schedule, call
from regimezoo.models import target
from regimezoo.models.model import Model, Problem
from regimezoo.results.posterior import Arrays, pooled

_BLOCK, _MEASURED, _DRAWS_PER_PARAMETER = 100, 200, 5


class Mass(NamedTuple):
    log: float
    se: float = math.inf


def has_evidence(problem: Problem, draws: int) -> bool:
    count = problem.model.parameter_count(problem.sample)
    return problem.model.proper and count <= min(draws / _DRAWS_PER_PARAMETER, MOST_VALUES / 3)


def mean_likelihood(problem: Problem, draws: Arrays) -> Schedule[Mass]:
    """What ranks modes where there is no evidence."""
    places = yield from measure(problem, spaced(draws, _MEASURED))
    return Mass(float(np.mean([place.log_likelihood for place in places])))


def rough_evidence(problem: Problem, draws: Arrays) -> Schedule[Mass]:
    """The mean log posterior, plus the entropy of a normal law with the draws' covariance."""
    places = yield from measure(problem, spaced(draws, _MEASURED))
    vectors = yield from _vectors(problem, draws)
    cov = np.atleast_2d(np.cov(vectors.reshape(-1, vectors.shape[-1]).T))
    entropy = np.linalg.slogdet(math.tau * math.e * cov)[1] / 2
    height = np.mean([place.height for place in places])
    return Mass(float(height + entropy + math.log(problem.model.label_permutations)))


def evidence(problem: Problem, draws: Arrays, random: np.random.Generator) -> Schedule[Mass]:
    """By bridge sampling over the points that are labelled like the draws."""
    model, centre = problem.model, average(pooled(draws))
    proposal, kept = split_for_bridge((yield from _vectors(problem, draws)), random)
    own = kept.reshape(-1, kept.shape[-1])
    points = np.vstack([own, proposal.sample(2 * len(own), random)])
    found = yield from call(_heights, model, _blocks(points))
    heights = np.concatenate([block[0] for block in found])[: len(points)]
    values = {n: np.concatenate([block[1][n] for block in found])[: len(points)] for n in centre}
    values = {name: np.nan_to_num(array).clip(-1e100, 1e100) for name, array in values.items()}
    inside = np.ones(len(points), bool)
    for name, array in aligned(model, values, centre).items():
        inside &= (array == values[name]).reshape(len(points), -1).all(1)
    ratios = heights - proposal.log_density(points)
    proposed = np.where(inside, ratios, -np.inf)[len(own) :]
    log, se = bridged(ratios[: len(own)].reshape(kept.shape[:2]), proposed)
    return Mass(log + math.log(model.label_permutations), se)


def _vectors(problem: Problem, draws: Arrays) -> Schedule[Float[np.ndarray, "chain draw size"]]:
    flat, shape = pooled(problem.model.free(draws)), draws["mean"].shape[:2]
    columns = {name: _blocks(array) for name, array in flat.items()}
    blocks = [dict(zip(columns, one, strict=True)) for one in zip(*columns.values(), strict=True)]
    found = yield from call(_unconstrained, problem.model, blocks)
    return np.concatenate(found)[: math.prod(shape)].reshape(*shape, -1)


def _blocks(rows: np.ndarray) -> list[np.ndarray]:
    return list(np.resize(rows, (-(-len(rows) // _BLOCK), _BLOCK, *rows.shape[1:])))


def _unconstrained(model: Model, block: Parameters, prior: Prior, data: Observations) -> Array:
    return each(target.unconstrain, model, block, prior, data)


def _heights(
    model: Model, vectors: Float[np.ndarray, "draw size"], prior: Prior, data: Observations
) -> tuple[Array, Parameters]:
    return each(_height, model, vectors, prior, data)


def _height(
    model: Model, vector: Float[Array, " size"], prior: Prior, data: Observations
) -> tuple[Array, Parameters]:
    point, log_prior = target.constrain(model, vector, prior, data)
    height = log_prior + model.log_likelihood(point, data)
    return jnp.where(jnp.isfinite(height), height, -jnp.inf), model.describe(point)
