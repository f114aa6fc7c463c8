"""A point's log density, and how far it is from another, whatever their labels."""

from collections.abc import Sequence
from operator import itemgetter

import jax
import numpy as np
from jaxtyping import Array, Float

from regimezoo import chain
from regimezoo._backend.dispatch import each
from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import stacked
from regimezoo._utils.types import Parameters, Prior
from regimezoo.distributions.observations import Observations
from regimezoo.inference.optimisers.multistart import Optimum
from regimezoo.inference.schedule import Schedule, call
from regimezoo.models import target
from regimezoo.models.model import Model, Problem
from regimezoo.models.streamed import streamed_filter
from regimezoo.results.posterior import Arrays, pooled

MOST_VALUES = 1000  # of a model whose prior counts in a point's log density
BLOCK = 10  # points in a batch member


def measure(problem: Problem, points: Sequence[Parameters]) -> Schedule[list[Optimum]]:
    """With the log posterior; or the log likelihood, for an improper prior or a large model."""
    free = [problem.model.free(point) for point in points]
    terms = yield from one_step_terms(problem, stacked(free))
    log_densities = _with_priors(problem, stacked(free), terms.sum(1))
    return [
        Optimum(point, log_density, terms=own)
        for point, log_density, own in zip(free, log_densities.tolist(), terms, strict=True)
    ]


def log_likelihood_at(measured: Optimum) -> float:
    return float(np.nan_to_num(measured.terms.sum(), nan=-np.inf, neginf=-np.inf))


def levels(
    problem: Problem, points: Sequence[Parameters]
) -> Schedule[tuple[Float[np.ndarray, " point"], Float[np.ndarray, " point"]]]:
    """The log likelihoods and the log densities of `measure`, without each date's term."""
    rows = stacked([problem.model.free(point) for point in points])
    if (end := streamed_filter(problem.model, rows, problem.data)) is not None:
        likelihoods = np.asarray(end.log_likelihood)
    else:
        likelihoods = (yield from one_step_terms(problem, rows)).sum(1)
    return _finite_or_least(likelihoods), _with_priors(problem, rows, likelihoods)


def one_step_terms(problem: Problem, rows: Parameters) -> Schedule[Float[np.ndarray, "point date"]]:
    """The log densities of (point, ...) parameters, in blocks of one size."""
    count = len(jax.tree.leaves(rows)[0])
    numbers = np.resize(np.arange(count), (-(-count // BLOCK), BLOCK))
    blocks = [jax.tree.map(itemgetter(own), rows) for own in numbers]
    return np.concatenate((yield from call(_block_terms, problem.model, blocks)))[:count]


def distance(terms: np.ndarray, other: np.ndarray) -> float:
    """The squared distance in Fisher's metric, roughly.

    A posterior draw lies one such unit for each parameter from its mode, or a few with fat tails.
    """
    return float(((terms - other) ** 2).sum())


def spaced(draws: Arrays, count: int) -> list[Parameters]:
    """Some of (chain, draw, ...) `draws`, each on its own."""
    flat = pooled(draws, count)
    return [dict(zip(flat, values, strict=True)) for values in zip(*flat.values(), strict=True)]


def _with_priors(problem: Problem, rows: Parameters, likelihoods: np.ndarray) -> np.ndarray:
    model = problem.model
    if model.proper and sum(array[0].size for array in rows.values()) <= MOST_VALUES:
        vectors, given = target.vectors_of(problem, rows), target.prior_inputs(problem)
        likelihoods = likelihoods + interpreted(target.constrain).each(model, vectors, *given)[1]
    return _finite_or_least(likelihoods)


def _finite_or_least(logs: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(logs), logs, -np.inf)


def _block_terms(
    model: Model, block: Parameters, prior: Prior, data: Observations
) -> Float[Array, "point date"]:
    return each(_terms, model, block, data)


def _terms(model: Model, point: Parameters, data: Observations) -> Float[Array, " date"]:
    return chain.log_likelihood_terms(*model.chain_arrays(point, data))
