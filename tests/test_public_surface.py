"""What is exported is promised."""

from importlib import import_module

import pytest

from tests.kit import surface


@pytest.mark.parametrize(
    "package", [p for p in surface.PACKAGES if p != ".datasets"] + [".results"]
)
def test_every_export_resolves(package):
    module = import_module(f"regimezoo{package}")
    assert [name for name in module.__all__ if not hasattr(module, name)] == []


def test_a_folder_does_not_hide_the_export_of_its_name():
    import_module("regimezoo.inference.evidence.chib")
    assert callable(import_module("regimezoo.inference").evidence)


def test_the_reference_lists_exactly_what_is_public():
    """After adding a name, rewrite the pages with `python -m tests.kit.surface`. Remove none."""
    stored = {page.name: page.read_text("utf-8") for page in surface.FOLDER.iterdir()}
    assert stored == surface.pages()
