"""What is exported is promised, and the layers import one way."""

import ast
from importlib import import_module
from pathlib import Path

import pytest

import regimezoo
from tests.kit import surface

LAYERS = [
    "chain",
    "distributions",
    "models",
    "results",
    "inference",
    "analysis",
    "portfolio",
    "plots",
    "cli",
]


@pytest.mark.parametrize("package", ["", ".data", *(f".{layer}" for layer in LAYERS[:-1])])
def test_every_export_resolves(package):
    module = import_module(f"regimezoo{package}")
    assert [name for name in module.__all__ if not hasattr(module, name)] == []


def test_the_reference_lists_exactly_what_is_public():
    """After adding a name, rewrite the page with `python -m tests.kit.surface`. Remove none."""
    assert surface.PAGE.read_text("utf-8") == surface.reference()


@pytest.mark.parametrize("layer", ["data", *LAYERS])
def test_no_layer_imports_a_later_one(layer):
    later = set(LAYERS[LAYERS.index(layer) + 1 :] if layer in LAYERS else LAYERS)
    for file in (Path(regimezoo.__file__).parent / layer).rglob("*.py"):
        for node in ast.parse(file.read_text("utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("regimezoo"):
                imported = {f"{node.module}.{alias.name}".split(".")[1] for alias in node.names}
                assert not imported & later, file
