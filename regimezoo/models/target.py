"""The posterior as a smooth density over one real vector, from a model's NumPyro program alone."""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float
from numpyro import handlers
from numpyro.distributions import biject_to

from regimezoo._types import Key, Parameters, Prior, Scalar
from regimezoo.distributions.observations import Observations
from regimezoo.models.model import Model


def constrain(
    model: Model, vector: Float[Array, " dimension"], prior: Prior, data: Observations
) -> tuple[Parameters, Scalar]:
    """The parameters at `vector`, and the log prior density of `vector`, Jacobian included."""
    used, log_jacobians = 0, []

    def take(site: dict) -> Array | None:
        nonlocal used
        if not _is_latent(site):
            return None
        transform = biject_to(site["fn"].support)
        shape = transform.inverse_shape(site["fn"].shape(site["kwargs"]["sample_shape"]))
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


def dimension(model: Model, prior: Prior, data: Observations) -> int:
    """The length of the vector."""
    return _start.eval_shape(model, prior, data).size


@partial(jax.jit, static_argnums=0)
def _start(model: Model, prior: Prior, data: Observations) -> Array:
    return unconstrain(model, model.start(jax.random.key(0), prior, data), prior, data)


def _is_latent(site: dict) -> bool:
    return site["type"] == "sample" and not site["is_observed"]
