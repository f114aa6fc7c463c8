"""Methods that have since been renamed, which users' subclasses may still define or call."""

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
    own = vars(subclass)
    for released, current in _RENAMED.items():
        member = own.get(released)
        if (callable(member) or isinstance(member, property)) and current not in own:
            setattr(subclass, current, member)


def renamed_attribute(instance: object, name: str) -> Any:
    """A `__getattr__`. Any other name fails again, so that a property's own error shows."""
    return object.__getattribute__(instance, _RENAMED.get(name, name))
