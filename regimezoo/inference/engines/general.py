"""What NUTS, SVI and SMC share. They see a model only as a density over one real vector."""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array, Float

from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import stacked
from regimezoo._utils.types import Parameters, Prior, Scalar
from regimezoo.distributions.observations import Observations
from regimezoo.errors import FitError, InputError
from regimezoo.models import protocols, target
from regimezoo.models.model import Model, Problem
from regimezoo.results.posterior import Arrays

_log_posterior = jax.jit(target.log_posterior, static_argnums=0)


def log_density(
    model: Model, prior: Prior, data: Observations
) -> Callable[[Float[Array, " dimension"]], Scalar]:
    """The log posterior, traced once however many times a kernel reads it."""
    return lambda vector: _log_posterior(model, vector, prior, data)


def require_size(name: str, problem: Problem, limit: int) -> None:
    model = problem.model
    count = model.parameter_count(problem.sample)
    if protocols.held(model):
        count = target.dimension(model, problem.prior, problem.data)
    if count > limit:
        better = model.engines[0] if model.engines[0] != name else "svi"
        better = "nuts" if "importance" in (name, better) and name != "nuts" else better
        raise InputError(
            f"method {name!r} suits at most {limit:,} parameters, and this fit has {count:,}; use "
            f"method={better!r}"
        )


def vectors_of(problem: Problem, points: list[Parameters]) -> Float[np.ndarray, "member dimension"]:
    vectors = target.vectors_of(problem, stacked(points))
    if not np.isfinite(vectors).all():
        raise FitError("the starting point lies outside the prior's support")
    return vectors


def named_draws(
    problem: Problem, vectors: Float[np.ndarray, "chain draw dimension"]
) -> tuple[Arrays, Arrays]:
    """The means and (chain, draw, ...) draws behind unconstrained vectors."""
    flat, given = vectors.reshape(-1, vectors.shape[-1]), target.prior_inputs(problem)
    draws = interpreted(_named).each(problem.model, flat, *given)
    means = {name: array.mean(0) for name, array in draws.items()}
    return means, {n: v.reshape(*vectors.shape[:2], *v.shape[1:]) for n, v in draws.items()}


def _named(
    model: Model, vector: Float[Array, " dimension"], prior: Prior, data: Observations
) -> Parameters:
    return model.describe(model.relabel(target.constrain(model, vector, prior, data)[0]))
