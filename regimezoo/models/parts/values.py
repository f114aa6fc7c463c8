"""Validation of parameter values and hyperparameters that a user gives."""

import math
from collections.abc import Collection, Mapping
from types import ModuleType

import numpy as np
from numpyro.distributions import constraints

from regimezoo._utils.types import AnyArray
from regimezoo.errors import InputError

# Published tables round their probabilities, so rows may miss one by this much.
_ROUNDING = 0.011


def require_known(values: Mapping[str, object], known: Collection[str]) -> None:
    unknown = [name for name in values if name not in known]
    if unknown:
        raise InputError(f"unknown value {unknown[0]!r}; this model has {', '.join(known)}")


def shaped(name: str, value: object, shape: tuple[int, ...], xp: ModuleType = np) -> AnyArray:
    """`value` with `shape`, where each -1 is one unknown size. Axes of one may be left out."""
    if value is None:
        raise InputError(f"a value for {name!r} is needed")
    try:
        array = xp.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers") from error
    rest = array.size / max(math.prod(size for size in shape if size != -1), 1)
    unknown = max(round(rest ** (1 / max(shape.count(-1), 1))), 1)
    full = tuple(unknown if size == -1 else size for size in shape)
    if tuple(size for size in array.shape if size != 1) != tuple(s for s in full if s != 1):
        wanted = ", ".join("any" if size == -1 else str(size) for size in shape)
        raise InputError(f"{name} must have shape ({wanted}), not {array.shape}")
    return array.reshape(full)


def require_within(name: str, array: np.ndarray, support: constraints.Constraint) -> None:
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a value that is not finite")
    if support is constraints.simplex:
        totals = array.sum(-1)
        if (array < 0).any():
            raise InputError(f"{name} holds the negative probability {array.min():g}")
        if np.abs(totals - 1).max() > _ROUNDING:
            worst = totals.flat[np.abs(totals - 1).argmax()]
            raise InputError(
                f"the probabilities in each row of {name} must sum to 1, not {worst:g}"
            )
    elif support is constraints.positive_definite:
        if np.abs(array - array.mT).max() > 1e-8 * np.abs(array).max():
            raise InputError(f"{name} must be symmetric")
        try:
            np.linalg.cholesky(array)
        except np.linalg.LinAlgError as error:
            raise InputError(f"{name} must be positive definite") from error
    elif isinstance(support, constraints.greater_than):
        if (array <= support.lower_bound).any():
            bound = f"above {support.lower_bound:g}" if support.lower_bound else "positive"
            raise InputError(f"{name} must be {bound}, but holds {array.min():g}")
    elif support is not constraints.real and not np.all(support(array)):
        raise InputError(f"{name} must lie in {support}")


def finite_array(values: Mapping[str, object], name: str, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(shaped(name, values.get(name), shape))
    require_within(name, array, constraints.real)
    return array


def probability_rows(values: Mapping[str, object], name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Probabilities that sum to one along the last axis."""
    array = finite_array(values, name, shape)
    require_within(name, array, constraints.simplex)
    return array / array.sum(-1, keepdims=True)


def in_place_of(default: np.ndarray, name: str, value: object) -> np.ndarray:
    """A user's hyperparameter, broadcast to the shape of its default."""
    try:
        spread = np.broadcast_to(np.asarray(value), np.shape(default))
    except ValueError as error:
        raise InputError(
            f"the prior's {name} must broadcast to shape {np.shape(default)}"
        ) from error
    return finite_array({name: spread}, name, np.shape(default))
