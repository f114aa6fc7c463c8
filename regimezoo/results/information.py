"""Scores and curvature of the log likelihood, and the standard errors that follow."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from regimezoo import chain
from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.programs import compiled
from regimezoo._backend.runtime import double_precision
from regimezoo._utils.options import require_choice
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models import target
from regimezoo.models.model import Model, Parameters, Prior
from regimezoo.results.effort import is_slight

KINDS = ("hessian", "outer", "sandwich")
MAX_PARAMETERS = 1200
# Second derivatives take many seconds to compile, so the interpreter is given more work than usual.
_SLOWER_TO_COMPILE, _MOST_STEPS = 3, 2_000_000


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
    vector = interpreted(target.unconstrain)(model, parameters, prior, data)
    given, columns = (np.eye(size), vector, prior, data), None
    if is_slight(model, data, size // _SLOWER_TO_COMPILE, in_blocks=False):
        columns = interpreted(_along, _MOST_STEPS).each_if_brief(model, *given)
    if columns is None:
        columns = compiled(_along_each)(model, *given)
    return Information(vector, *jax.tree.map(lambda array: np.moveaxis(array, 0, -1), columns))


def _along(
    model: Model, direction: Array, vector: Array, prior: Prior, data: Observations
) -> tuple[Array, Array, Parameters]:
    """The derivatives in one direction: of each date's term, the gradient, and the named values."""

    def at(function: Callable[[Parameters], PyTree]) -> Callable[[Array], PyTree]:
        return lambda vector: function(target.constrain(model, vector, prior, data)[0])

    terms = at(lambda values: chain.log_likelihood_terms(*model.chain_arrays(values, data)))
    slope = jax.grad(at(lambda values: model.log_likelihood(values, data)))
    named = at(model.describe)
    return jax.jvp(lambda x: (terms(x), slope(x), named(x)), (vector,), (direction,))[1]


def _along_each(model: Model, directions: Array, *given: PyTree) -> PyTree:
    return jax.lax.map(lambda direction: _along(model, direction, *given), directions)


def _inverse(information: np.ndarray) -> np.ndarray:
    """Flat directions, such as a probability estimated at zero, are held fixed."""
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    kept = values > 1e-4
    return vectors[:, kept] / values[kept] @ vectors[:, kept].T
