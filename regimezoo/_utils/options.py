"""Checks of single options, shared by every layer."""

import warnings
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import TypeVar

from regimezoo.errors import DataWarning, InputError

Value = TypeVar("Value")


def require_count(name: str, value: object, minimum: int = 1, maximum: int | None = None) -> None:
    """Refuse anything but a whole number in range."""
    count = int(value) if isinstance(value, Integral) and not isinstance(value, bool) else None
    if count is None or count < minimum or (maximum is not None and count > maximum):
        allowed = f"at least {minimum}" if maximum is None else f"from {minimum} to {maximum:,}"
        raise InputError(f"{name} must be a whole number {allowed}, not {value!r}")


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse anything but one of `choices`."""
    if not any(isinstance(value, str | Integral) and value == choice for choice in choices):
        listed = ", ".join(repr(choice) for choice in choices)
        raise InputError(f"{name} must be one of {listed}, not {value!r}")


def as_names(value: object) -> tuple:
    """One name, or several."""
    return tuple(value) if isinstance(value, list | tuple | set | frozenset) else (value,)


def chosen(name: str, value: object, choices: Sequence[str]) -> tuple[str, ...]:
    """One or several of `choices`, in their order."""
    for item in as_names(value):
        require_choice(f"each of {name}", item, choices)
    return tuple(choice for choice in choices if choice in as_names(value))


def require_probability(name: str, value: object, usual: float = 0.05) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        usual = 0.99 if name.endswith("confidence") else usual
        raise InputError(
            f"{name} must lie strictly between 0 and 1, such as {usual}, not {value!r}"
        )


def tail_level(
    level: float | None, confidence: float | None, flag: str = "", usual: float | None = None
) -> float:
    """The probability of the loss tail, given as either argument; by default `usual`, or 0.05."""
    if level is not None and confidence is not None:
        raise InputError(f"give {flag}level or {flag}confidence, not both")
    if confidence is not None:
        require_probability(f"{flag}confidence", confidence)
        level, chosen, meant = round(1 - confidence, 14), "confidence", "level"
    else:
        level, chosen, meant = (usual or 0.05) if level is None else level, "level", "confidence"
        require_probability(f"{flag}level", level)
    if level > 0.5:
        equals, value = " " if flag else "=", confidence or level
        warnings.warn(
            f"{flag}{chosen}{equals}{value:g} points to the upper tail, which holds gains; for "
            f"losses use {flag}{meant}{equals}{value:g}",
            DataWarning,
            stacklevel=3,
        )
    return level


def either(**spellings: Value | None) -> tuple[str, Value | None]:
    """Of two names for one argument, the one that was given and its value; or else the first."""
    given = [(name, value) for name, value in spellings.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(spellings)} are two names for one argument; give one")
    return given[0] if given else (next(iter(spellings)), None)


def require_coverage(name: str, value: float) -> None:
    """Refuse a bad share for a central interval, and warn of what looks like its tail."""
    require_probability(name, value, 0.9)
    if value < 0.25:
        message = f"{name}={value:g} is what the interval covers; did you mean {1 - value:g}?"
        warnings.warn(message, DataWarning, stacklevel=3)


def require_finite(name: str, value: object) -> None:
    """Refuse anything but a finite number."""
    if not isinstance(value, Real) or not abs(float(value)) < float("inf"):
        raise InputError(f"{name} must be a finite number, not {value!r}")


def require_positive(name: str, value: object) -> None:
    """Refuse anything but a finite number above zero."""
    if not isinstance(value, Real) or not 0 < float(value) < float("inf"):
        raise InputError(f"{name} must be a positive number, not {value!r}")
