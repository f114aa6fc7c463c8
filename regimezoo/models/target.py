"""The posterior as a smooth density over one real vector, from a model's NumPyro program alone."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.distributions.transforms import Transform

from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.programs import result_shapes
from regimezoo._utils.types import Key, Parameters, Prior, Scalar
from regimezoo.distributions.observations import Observations
from regimezoo.models.composed import Composed
from regimezoo.models.model import Model, Problem
from regimezoo.models.protocols import sharing_held


def constrain(
    model: Model, vector: Float[Array, " dimension"], prior: Prior, data: Observations
) -> tuple[Parameters, Scalar]:
    """The parameters at `vector`, and the log prior density of `vector`, Jacobian included."""
    used, log_jacobians = 0, []

    def take(site: dict) -> Array | None:
        nonlocal used
        if not _is_latent(site):
            return None
        transform, shape = _transform_of(site)
        piece = vector[used : used + math.prod(shape)].reshape(shape)
        used += piece.size
        value = transform(piece)
        log_jacobians.append(jnp.sum(transform.log_abs_det_jacobian(piece, value)))
        return value

    with handlers.trace() as trace, handlers.substitute(substitute_fn=take):
        parameters = model.draw_parameters(prior, data)
    samples = [site for site in trace.values() if site["type"] == "sample"]
    log_densities = [
        jnp.sum(
            site["fn"].log_prob(site["value"]) * (1 if site["scale"] is None else site["scale"])
        )
        for site in samples
    ]
    return parameters, jnp.asarray(sum(log_densities + log_jacobians))


def unconstrain(model: Model, parameters: Parameters, prior: Prior, data: Observations) -> Array:
    """The vector that `constrain` maps to `parameters`."""
    with handlers.trace() as trace, handlers.substitute(data=model.sites(parameters, prior)):
        model.draw_parameters(prior, data)
    return jnp.concatenate(
        [
            jnp.ravel(biject_to(site["fn"].support).inv(site["value"]))
            for site in trace.values()
            if _is_latent(site)
        ]
    )


def log_posterior(
    model: Model, vector: Float[Array, " dimension"], prior: Prior, data: Observations
) -> Array:
    """Log prior plus log likelihood; its integral over `vector` is the evidence."""
    parameters, log_prior = constrain(model, vector, prior, data)
    density = log_prior + model.log_likelihood(parameters, data)
    # Far out, a transform overflows and the density is zero to machine precision.
    return jnp.where(jnp.isfinite(density), density, -jnp.inf)


def draw_from_prior(model: Model, key: Key, prior: Prior, data: Observations) -> Parameters:
    return handlers.seed(model.draw_parameters, key)(prior, data)


def prior_inputs(problem: Problem) -> tuple[Prior, Observations | None]:
    """Without the data where the prior cannot read them, so that one program serves any."""
    return problem.prior, _read_by_prior(problem.model, problem.data)


def vectors_of(problem: Problem, points: Parameters) -> Float[np.ndarray, "point dimension"]:
    """`unconstrain` of each of (point, ...) parameters."""
    points = sharing_held(problem.model, problem.model.free(points))
    return np.array(interpreted(unconstrain).each(problem.model, points, *prior_inputs(problem)))


def points_at(problem: Problem, vectors: Float[np.ndarray, "point dimension"]) -> Parameters:
    """The (point, ...) parameters at each vector."""
    return interpreted(constrain).each(problem.model, vectors, *prior_inputs(problem))[0]


def dimension(model: Model, prior: Prior, data: Observations | None) -> int:
    """The length of the vector."""
    return result_shapes(_at_the_origin, model, prior, _read_by_prior(model, data)).size


def _read_by_prior(model: Model, data: Observations | None) -> Observations | None:
    return None if type(model).draw_parameters is Composed.draw_parameters else data


def _at_the_origin(model: Model, prior: Prior, data: Observations) -> Array:
    pieces = []

    def take(site: dict) -> Array | None:
        if not _is_latent(site):
            return None
        transform, shape = _transform_of(site)
        pieces.append(jnp.zeros(math.prod(shape)))
        return transform(pieces[-1].reshape(shape))

    with handlers.substitute(substitute_fn=take):
        model.draw_parameters(prior, data)
    return jnp.concatenate(pieces)


def _transform_of(site: dict) -> tuple[Transform, tuple[int, ...]]:
    """Onto the site's support, and the shape that it takes."""
    transform = biject_to(site["fn"].support)
    return transform, transform.inverse_shape(site["fn"].shape(site["kwargs"]["sample_shape"]))


def _is_latent(site: dict) -> bool:
    return site["type"] == "sample" and not site["is_observed"]
