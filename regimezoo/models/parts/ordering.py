"""The documented order of regimes that a prior treats alike."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from regimezoo._utils.types import Numbers, Parameters

ORDERS = ("volatility", "mean")


def numbered_regimes(count: int) -> tuple[str, ...]:
    return tuple(f"regime {number}" for number in range(1, count + 1))


def treats_alike(concentration: Numbers | None, regimes: int) -> bool:
    """Whether Dirichlet rows, if given, have one value on the diagonal and one off it."""
    if concentration is None or np.shape(concentration) not in ((regimes,), (regimes, regimes)):
        return True
    rows, stay = np.broadcast_to(concentration, (regimes, regimes)), np.eye(regimes, dtype=bool)
    return len(set(rows[stay])) == 1 and len(set(rows[~stay])) <= 1


def ranking(
    order: str,
    mean: Float[Array, "*distribution asset"],
    cov: Float[Array, "*distribution asset asset"],
) -> Float[Array, "*distribution"]:
    """What rises from most to least volatile, or from lowest to highest mean, over all assets."""
    if order == "mean":
        return mean.sum(-1)
    return -jnp.sqrt(jnp.diagonal(cov, axis1=-2, axis2=-1)).sum(-1)


def permute_regimes(
    values: Parameters, order: Int[Array, " regime"], dimensions: Mapping[str, tuple[str, ...]]
) -> Parameters:
    """Reorder every axis that `dimensions` names "regime", "from" or "to"."""
    permuted = dict(values)
    for name in values:
        for position, axis in enumerate(dimensions[name]):
            if axis in ("regime", "from", "to"):
                permuted[name] = jnp.take(permuted[name], order, axis=position)
    return permuted
