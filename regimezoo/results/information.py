"""Scores and curvature of the log likelihood, and the standard errors that follow."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from regimezoo import chain
from regimezoo._backend.programs import compiled
from regimezoo._backend.runtime import double_precision
from regimezoo._utils.options import require_choice
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models import target
from regimezoo.models.model import Model, Parameters, Prior

KINDS = ("hessian", "outer", "sandwich")
MAX_PARAMETERS = 1200


class Information(NamedTuple):
    """In the model's unconstrained coordinates."""

    vector: np.ndarray
    scores: Float[np.ndarray, "date coordinate"]
    hessian: np.ndarray
    jacobians: dict[str, np.ndarray]  # of each named value

    def covariance(self, kind: str) -> np.ndarray:
        require_choice("kind", kind, KINDS)
        outer = self.scores.T @ self.scores
        bread = _inverse(outer if kind == "outer" else -self.hessian)
        return bread @ outer @ bread if kind == "sandwich" else bread

    def standard_errors(self, kind: str) -> dict[str, np.ndarray]:
        """By the delta method."""
        covariance = self.covariance(kind)
        return {
            name: np.sqrt(np.maximum((slopes @ covariance * slopes).sum(-1), 0))
            for name, slopes in self.jacobians.items()
        }


@double_precision
def information_at(
    model: Model, parameters: Parameters, prior: Prior, data: Observations
) -> Information:
    if (size := target.dimension(model, prior, data)) > MAX_PARAMETERS:
        raise InputError(
            f"{size:,} parameters are too many for standard errors; the limit is {MAX_PARAMETERS:,}"
        )
    return Information(*compiled(_derivatives)(model, parameters, prior, data))


def _derivatives(
    model: Model, parameters: Parameters, prior: Prior, data: Observations
) -> tuple[PyTree, ...]:
    def at(function: Callable[[Parameters], PyTree]) -> Callable[[Array], PyTree]:
        return lambda vector: function(target.constrain(model, vector, prior, data)[0])

    terms = at(lambda values: chain.log_likelihood_terms(*model.chain_arrays(values, data)))
    slope = jax.grad(at(lambda values: model.log_likelihood(values, data)))
    vector = target.unconstrain(model, parameters, prior, data)

    def along(direction: Array) -> PyTree:
        return jax.jvp(
            lambda x: (terms(x), slope(x), at(model.describe)(x)), (vector,), (direction,)
        )[1]

    columns = jax.lax.map(along, jax.numpy.eye(len(vector)))
    return vector, *jax.tree.map(lambda array: jax.numpy.moveaxis(array, 0, -1), columns)


def _inverse(information: np.ndarray) -> np.ndarray:
    """Flat directions, such as a probability estimated at zero, are held fixed."""
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    kept = values > 1e-4
    return vectors[:, kept] / values[kept] @ vectors[:, kept].T
