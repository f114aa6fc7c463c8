"""Refusing parts that do not fit together, by name."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpyro.distributions import Distribution, biject_to

from regimezoo._runtime import eagerly
from regimezoo._types import Parameters
from regimezoo.errors import InputError
from regimezoo.models.parts.parameters import Parameter
from regimezoo.models.parts.part import Part

SLOTS = ("weights", "means", "scales", "degrees_of_freedom")


def require_compatible(parts: Sequence[Part]) -> None:
    counts = {type(part).__name__: part.regimes for part in parts if hasattr(part, "regimes")}
    if len(set(counts.values())) > 1:
        raise InputError(f"the parts disagree on the number of regimes: {counts}")
    parameters = [parameter for part in parts for parameter in part.parameters]
    names = [parameter.name for parameter in parameters]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two parts declare {twice[0]!r}")
    if {"cov", "degrees_of_freedom"} <= set(names):
        raise InputError(
            "a Student t's scale is not its covariance, so it cannot be called 'cov'; use "
            "Covariance(..., name='scale')"
        )
    for parameter in parameters:
        _require_fitting_prior(parameter)


def filled(parts: Sequence[Part], values: Parameters) -> dict[str, Array]:
    """What the parts fill, each with a component axis."""
    found: dict[str, Array] = {}
    for part in parts:
        shares = part.fills(values)
        for slot in shares:
            if slot not in SLOTS or slot in found:
                fault = "as another part does" if slot in found else f"which is none of {SLOTS}"
                raise InputError(f"{type(part).__name__} fills {slot!r}, {fault}")
        found |= shares if "weights" in shares else {n: a[:, None] for n, a in shares.items()}
    return found


def _require_fitting_prior(parameter: Parameter) -> None:
    name, law = parameter.name, parameter.prior
    if law is not None and not np.all(parameter.free):
        raise InputError(f"{name!r} has entries fixed at zero, so its part must `draw` it")
    if isinstance(law, Distribution) and law.event_dim == parameter.support.event_dim == 0:
        with eagerly():
            reach = biject_to(law.support)(
                jnp.array([-9.0, 9.0]).reshape(2, *[1] * len(law.shape()))
            )
            if not parameter.support(reach).all():
                raise InputError(f"the prior of {name!r} reaches outside its support")
