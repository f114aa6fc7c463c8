"""Checks of single options, shared by every layer."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from regimezoo.errors import InputError


def require_count(name: str, value: Any, minimum: int = 1, maximum: int | None = None) -> None:
    """Refuse anything but a whole number in range."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < minimum or (maximum is not None and value > maximum):
        allowed = f"at least {minimum}" if maximum is None else f"from {minimum} to {maximum:,}"
        raise InputError(f"{name} must be a whole number {allowed}, not {value!r}")


def require_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse anything but one of `choices`."""
    if not any(isinstance(value, str | Integral) and value == choice for choice in choices):
        listed = ", ".join(repr(choice) for choice in choices)
        raise InputError(f"{name} must be one of {listed}, not {value!r}")


def require_probability(name: str, value: Any) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, such as 0.05, not {value!r}")


def require_finite(name: str, value: Any) -> None:
    """Refuse anything but a finite number."""
    if not isinstance(value, Real) or not abs(float(value)) < float("inf"):
        raise InputError(f"{name} must be a finite number, not {value!r}")


def require_positive(name: str, value: Any) -> None:
    """Refuse anything but a finite number above zero."""
    if not isinstance(value, Real) or not 0 < float(value) < float("inf"):
        raise InputError(f"{name} must be a positive number, not {value!r}")
