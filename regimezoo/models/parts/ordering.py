"""The documented order of regimes that a prior treats alike."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

ORDERS = ("volatility", "mean")


def numbered_regimes(count: int) -> tuple[str, ...]:
    return tuple(f"regime {number}" for number in range(1, count + 1))


def treats_alike(concentration: Any, regimes: int) -> bool:
    """Whether Dirichlet rows, if given, have one value on the diagonal and one off it."""
    if concentration is None or np.shape(concentration) not in ((regimes,), (regimes, regimes)):
        return True
    rows, stay = np.broadcast_to(concentration, (regimes, regimes)), np.eye(regimes, dtype=bool)
    return len(set(rows[stay])) == 1 and len(set(rows[~stay])) <= 1


def regime_order(order: str, mean: Array, cov: Array) -> Array:
    """From most to least volatile, or from lowest to highest mean, averaging over assets."""
    if order == "mean":
        return jnp.argsort(mean.sum(-1))
    return jnp.argsort(-jnp.sqrt(jnp.diagonal(cov, axis1=-2, axis2=-1)).sum(-1))


def permute_regimes(
    values: Mapping[str, Any], order: Array, dimensions: Mapping[str, tuple[str, ...]]
) -> dict[str, Any]:
    """Reorder every axis that `dimensions` names "regime", "from" or "to"."""
    permuted = dict(values)
    for name in values:
        for position, axis in enumerate(dimensions[name]):
            if axis in ("regime", "from", "to"):
                permuted[name] = jnp.take(permuted[name], order, axis=position)
    return permuted
