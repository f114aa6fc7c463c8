"""Where batch members start: at an earlier result, at an optimiser's, or at random."""

import numpy as np

from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import random_key, unstacked
from regimezoo._backend.splitmix import quick_key
from regimezoo._utils.types import Key, Parameters, Prior
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.inference.engine import choose_engine
from regimezoo.inference.schedule import Schedule
from regimezoo.models.model import Model, Problem
from regimezoo.results.posterior import Posterior

# With many assets a chain never leaves a poor mode, so it starts from the best of many starts.
_OPTIMISERS = ("vi", "em", "importance")


def starting_points(
    problem: Problem, count: int, seed: int, start: Posterior | None
) -> Schedule[list[Parameters]]:
    """The ends of an earlier result's chains, or its estimates, or the model's own guesses."""
    model = problem.model
    if start is None and model.engines[0] in _OPTIMISERS:
        start = yield from choose_engine(model, None).schedule(problem, seed, None)
    if start is None:
        return random_starts(problem, count, seed)
    if not start.draws:
        return warm_starts(model, start) * count
    draws = model.free(start.draws)
    return [
        {name: array[n % len(array), -1] for name, array in draws.items()} for n in range(count)
    ]


def require_a_start(random_count: int, start: Posterior | None) -> None:
    if not random_count and start is None:
        raise InputError("starts=0 needs an earlier fit as start")


def warm_starts(model: Model, start: Posterior | None, maxima: int = 0) -> list[Parameters]:
    """An earlier result's estimates, or the best few `maxima` if it lists them."""
    if start is None:
        return []
    if not maxima or "maxima_starts" not in start.details:
        return [model.free(start.estimates)]
    listed = {name: start.details[f"maxima_{name}"][:maxima] for name in model.parameter_names}
    return [dict(zip(listed, values, strict=True)) for values in zip(*listed.values(), strict=True)]


def random_starts(problem: Problem, count: int, seed: int) -> list[Parameters]:
    if not count:
        return []
    keys = np.array([random_key(seed, number) for number in range(count)])
    return unstacked(interpreted(random_start).each(problem.model, keys, *problem[2:]))


def random_start(model: Model, key: Key, prior: Prior, data: Observations) -> Parameters:
    return model.start(quick_key(key), prior, data)
