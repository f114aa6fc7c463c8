"""What NUTS, SVI and SMC share. They see a model only as a density over one real vector."""

from typing import Any

import numpy as np
from jax import Array

from regimezoo.errors import FitError, InputError
from regimezoo.inference.marginal_moves import unconstrain_draws
from regimezoo.inference.starting import starting_points
from regimezoo.models import target
from regimezoo.models.model import Model, Problem
from regimezoo.results.averaging import over_draws
from regimezoo.results.posterior import Arrays, Posterior


def require_size(name: str, problem: Problem, limit: int) -> None:
    model = problem.model
    if (count := model.parameter_count(problem.sample)) > limit:
        better = model.engines[0] if model.engines[0] != name else "svi"
        raise InputError(
            f"method {name!r} suits at most {limit:,} parameters, and this fit has {count:,}; use "
            f"method={better!r}"
        )


def starting_vectors(
    problem: Problem, count: int, seed: int, start: Posterior | None
) -> np.ndarray:
    points = starting_points(problem, count, seed, start)
    stacked = {name: np.stack([point[name] for point in points]) for name in points[0]}
    vectors = np.asarray(unconstrain_draws(problem.model, stacked, problem.prior, problem.data))
    if not np.isfinite(vectors).all():
        raise FitError("the starting point lies outside the prior's support")
    return vectors


def named_draws(problem: Problem, vectors: np.ndarray) -> tuple[Arrays, Arrays]:
    """The means and (chain, draw, ...) draws behind (chain, draw, dimension) vectors."""
    flat = {"vector": vectors.reshape(-1, vectors.shape[-1])}
    means, draws = over_draws(_named, problem.model, flat, (problem.prior, problem.data))
    return means, {n: v.reshape(*vectors.shape[:2], *v.shape[1:]) for n, v in draws.items()}


def _named(model: Model, draw: dict[str, Array], arguments: Any) -> tuple[Any, Any]:
    values = model.describe(model.relabel(target.constrain(model, draw["vector"], *arguments)[0]))
    return values, values
