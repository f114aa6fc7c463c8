"""Exports that are imported on first use, since JAX, NumPyro and ArviZ each take seconds."""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any


def lazy_exports(
    package: str, names: dict[str, str], submodules: tuple[str, ...] = ()
) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """Return `__getattr__`, `__dir__` and `__all__`; `names` maps an export to its module.

    A module is named within `package`, or in full.
    """
    exported = sorted([*names, *submodules])

    def resolve(name: str) -> Any:
        _load_deferred()
        if name in submodules:
            return import_module(f"{package}.{name}")
        if name not in names:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        home = names[name] if names[name].startswith("regimezoo.") else f"{package}.{names[name]}"
        value = getattr(import_module(home), name)
        setattr(sys.modules[package], name, value)
        return value

    class Package(ModuleType):
        def __setattr__(self, name: str, value: object) -> None:
            # Importing a folder that is named like an export must not hide the export.
            if not (name in names and isinstance(value, ModuleType)):
                super().__setattr__(name, value)

    _load_deferred()
    sys.modules[package].__class__ = Package
    return resolve, lambda: exported, exported


def _load_deferred() -> None:
    """ArviZ 1 leaves lazy stand-ins for these. Importing a submodule of one would load it twice."""
    for name in "jax", "numpyro":
        getattr(sys.modules.get(name), "__version__", None)
