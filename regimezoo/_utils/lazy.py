"""Exports that are imported on first use, since JAX, NumPyro and ArviZ each take seconds."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any


def lazy_exports(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """Return `__getattr__`, `__dir__` and `__all__` for the names in the package's `__init__.pyi`.

    Editors and type checkers read the same stub, where each export is a line
    `from regimezoo.module import name as name`. A name taken from `package` itself is a submodule.
    """
    homes = _homes(Path(sys.modules[package].__path__[0], "__init__.pyi"))
    names = {name: home for name, home in homes.items() if home != package}
    submodules, exported = homes.keys() - names.keys(), sorted(homes)

    def resolve(name: str) -> Any:
        _load_deferred()
        if name in submodules:
            return import_module(f"{package}.{name}")
        if name not in names:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(import_module(names[name]), name)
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


def _homes(stub: Path) -> dict[str, str]:
    """The module from which the stub imports each name."""
    return {
        alias.name: node.module
        for node in ast.parse(stub.read_bytes()).body
        if isinstance(node, ast.ImportFrom) and node.module
        for alias in node.names
    }


def _load_deferred() -> None:
    """ArviZ 1 leaves lazy stand-ins for these. Importing a submodule of one would load it twice."""
    for name in "jax", "numpyro":
        getattr(sys.modules.get(name), "__version__", None)
