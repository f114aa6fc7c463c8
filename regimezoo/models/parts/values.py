"""Validation of parameter values and hyperparameters that a user gives."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from regimezoo.errors import InputError

# Published tables round their probabilities, so rows may miss one by this much.
_ROUNDING = 0.011


def require_known(values: Mapping[str, Any], known: Collection[str]) -> None:
    unknown = [name for name in values if name not in known]
    if unknown:
        raise InputError(f"unknown value {unknown[0]!r}; this model has {', '.join(known)}")


def finite_array(values: Mapping[str, Any], name: str, shape: tuple[int, ...]) -> np.ndarray:
    """`values[name]` with `shape`, where -1 is any size. Axes of size one may be left out."""
    if values.get(name) is None:
        raise InputError(f"a value for {name!r} is needed")
    try:
        array = np.array(values[name], dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers") from error
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a value that is not finite")
    known = int(np.prod([size for size in shape if size != -1]))
    full = tuple(max(array.size // max(known, 1), 1) if size == -1 else size for size in shape)
    if array.squeeze().shape != tuple(size for size in full if size != 1):
        wanted = ", ".join("any" if size == -1 else str(size) for size in shape)
        raise InputError(f"{name} must have shape ({wanted}), not {array.shape}")
    return array.reshape(full)


def positive_array(values: Mapping[str, Any], name: str, shape: tuple[int, ...]) -> np.ndarray:
    array = finite_array(values, name, shape)
    if (array <= 0).any():
        raise InputError(f"{name} must be positive, but holds {array.min():g}")
    return array


def probability_rows(values: Mapping[str, Any], name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Probabilities that sum to one along the last axis."""
    array = finite_array(values, name, shape)
    totals = array.sum(-1, keepdims=True)
    if (array < 0).any():
        raise InputError(f"{name} holds the negative probability {array.min():g}")
    if np.abs(totals - 1).max() > _ROUNDING:
        worst = totals.flat[np.abs(totals - 1).argmax()]
        raise InputError(f"the probabilities in each row of {name} must sum to 1, not {worst:g}")
    return array / totals


def transition_matrix(values: Mapping[str, Any], regimes: int) -> np.ndarray:
    if regimes == 1 and "transition" not in values:
        return np.ones((1, 1))
    return probability_rows(values, "transition", (regimes, regimes))


def covariance_matrices(values: Mapping[str, Any], name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Symmetric positive definite matrices. `volatility` alone gives a diagonal `cov`."""
    if name == "cov" and "cov" not in values and "volatility" in values:
        return positive_array(values, "volatility", shape[:-1])[..., None] ** 2 * np.eye(shape[-1])
    array = finite_array(values, name, shape)
    if np.abs(array - array.mT).max() > 1e-8 * np.abs(array).max():
        raise InputError(f"{name} must be symmetric")
    try:
        np.linalg.cholesky(array)
    except np.linalg.LinAlgError as error:
        raise InputError(f"{name} must be positive definite") from error
    return array


def overridden(defaults: Mapping[str, Any], chosen: Mapping[str, Any]) -> dict[str, Any]:
    """`defaults`, with each value of `chosen` that is not None broadcast in its place."""
    merged = dict(defaults)
    for name, value in chosen.items():
        if value is not None:
            shape = np.shape(defaults[name])
            try:
                spread = np.broadcast_to(value, shape)
            except ValueError as error:
                raise InputError(f"the prior's {name} must broadcast to shape {shape}") from error
            merged[name] = finite_array({name: spread}, name, shape)
    return merged
