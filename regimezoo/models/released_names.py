"""Methods that have since been renamed, which users' subclasses may still define or call."""

from collections.abc import Mapping
from typing import Any

_RENAMED = {
    "law": "distribution",
    "law_count": "distribution_count",
    "regime_laws": "regime_distributions",
    "maximise": "m_step",
    "maximises_exactly": "exact_m_step",
    "memory": "recursion_state",
}


def adopt(subclass: type) -> None:
    """Give the new name to whatever `subclass` defines under a released one."""
    for released, current in _RENAMED.items():
        definers = (vars(base) for base in subclass.__mro__)
        nearest: Mapping[str, object] = next(
            (own for own in definers if released in own or current in own), {}
        )
        member = nearest.get(released)
        # A dataclass option called `memory` is no method.
        if current not in nearest and (callable(member) or isinstance(member, property)):
            setattr(subclass, current, member)


def renamed_attribute(instance: object, name: str) -> Any:
    """A `__getattr__`. Any other name fails again, so that a property's own error shows."""
    return object.__getattribute__(instance, _RENAMED.get(name, name))
