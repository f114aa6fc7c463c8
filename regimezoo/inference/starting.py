"""Where samplers start."""

from functools import partial

import jax
from jax import Array

from regimezoo._runtime import random_key, to_numpy
from regimezoo.distributions.observations import Observations
from regimezoo.inference.engine import choose_engine
from regimezoo.models.model import Model, Parameters, Prior, Problem
from regimezoo.results.posterior import Posterior

# With many assets a chain never leaves a poor mode, so it starts from the best of many starts.
_OPTIMISERS = ("vi", "em")


def starting_points(
    problem: Problem, count: int, seed: int, start: Posterior | None
) -> list[Parameters]:
    """The ends of an earlier result's chains, or its estimates, or the model's own guesses."""
    model = problem.model
    if start is None and model.engines[0] in _OPTIMISERS:
        start = choose_engine(model, None).run(problem, seed, None, False)
    elif start is None and model.pilot_runs > 1:
        pilot = choose_engine(model, "gibbs", draws=1, warmup=0, chains=count)
        start = pilot.run(problem, seed, None, False)
    if start is None:
        return random_starts(problem, count, seed)
    if not start.draws:
        return [model.free(start.estimates)] * count
    draws = model.free(start.draws)
    return [
        {name: array[n % len(array), -1] for name, array in draws.items()} for n in range(count)
    ]


def random_starts(problem: Problem, count: int, seed: int) -> list[Parameters]:
    model, _, prior, data = problem
    return [to_numpy(random_start(model, random_key(seed, n), prior, data)) for n in range(count)]


@partial(jax.jit, static_argnums=0)
def random_start(model: Model, key: Array, prior: Prior, data: Observations) -> Parameters:
    return model.start(key, prior, data)
