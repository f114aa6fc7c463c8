"""The evidence of one mode, from draws that stay in it and whose labels are aligned."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from regimezoo._backend.interpreter import interpreted
from regimezoo._utils.types import Parameters, Prior
from regimezoo.distributions.observations import Observations
from regimezoo.inference.evidence.bridge import bridged, split_for_bridge
from regimezoo.inference.modes.labels import aligned, average
from regimezoo.inference.modes.measuring import (
    MOST_VALUES,
    log_likelihood_at,
    measure,
    one_step_terms,
    spaced,
)
from regimezoo.inference.schedule import Schedule
from regimezoo.models import target
from regimezoo.models.model import Model, Problem
from regimezoo.results.posterior import Arrays, pooled

_MEASURED, _DRAWS_PER_PARAMETER = 200, 5


class Mass(NamedTuple):
    log: float
    se: float = math.inf


def has_evidence(problem: Problem, draws: int) -> bool:
    count = problem.model.parameter_count(problem.sample)
    return problem.model.proper and count <= min(draws / _DRAWS_PER_PARAMETER, MOST_VALUES / 3)


def mean_likelihood(problem: Problem, draws: Arrays) -> Schedule[Mass]:
    """What ranks modes where there is no evidence."""
    measured = yield from measure(problem, spaced(draws, _MEASURED))
    return Mass(float(np.mean([log_likelihood_at(one) for one in measured])))


def rough_evidence(problem: Problem, draws: Arrays) -> Schedule[Mass]:
    """The mean log posterior, plus the entropy of a normal with the draws' covariance."""
    measured = yield from measure(problem, spaced(draws, _MEASURED))
    vectors = _vectors(problem, draws)
    cov = np.atleast_2d(np.cov(vectors.reshape(-1, vectors.shape[-1]).T))
    entropy = np.linalg.slogdet(math.tau * math.e * cov)[1] / 2
    log_density = np.mean([one.log_density for one in measured])
    return Mass(float(log_density + entropy + math.log(problem.model.label_permutations)))


def evidence(
    problem: Problem,
    draws: Arrays,
    random: np.random.Generator,
    within: Callable[[Arrays], Schedule[Bool[np.ndarray, " draw"]]],
) -> Schedule[Mass]:
    """By bridge sampling over the points that are `within` the mode and labelled like its draws."""
    model, centre = problem.model, average(pooled(draws))
    proposal, kept = split_for_bridge(_vectors(problem, draws), random)
    own = kept.reshape(-1, kept.shape[-1])
    points = np.vstack([own, proposal.sample(2 * len(own), random)])
    values, priors = interpreted(_described_at).each(model, points, *target.prior_inputs(problem))
    log_posteriors = priors + (yield from one_step_terms(problem, model.free(values))).sum(1)
    log_posteriors = np.where(np.isfinite(log_posteriors), log_posteriors, -np.inf)
    values = {n: np.nan_to_num(values[n][len(own) :]).clip(-1e100, 1e100) for n in centre}
    inside = yield from within(values)
    for name, array in aligned(model, values, centre).items():
        inside &= (array == values[name]).reshape(len(inside), -1).all(1)
    ratios, proposed = np.split(log_posteriors - proposal.log_density(points), [len(own)])
    log, se = bridged(ratios.reshape(kept.shape[:2]), np.where(inside, proposed, -np.inf))
    return Mass(log + math.log(model.label_permutations), se)


def _vectors(problem: Problem, draws: Arrays) -> Float[np.ndarray, "chain draw size"]:
    return target.vectors_of(problem, pooled(draws)).reshape(*draws["mean"].shape[:2], -1)


def _described_at(
    model: Model, vector: Float[Array, " size"], prior: Prior, data: Observations
) -> tuple[Parameters, Array]:
    point, log_prior = target.constrain(model, vector, prior, data)
    return model.describe(point), log_prior
