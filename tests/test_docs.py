"""The examples in the README and the manual run, and so do the notebooks."""

import os
import re
from difflib import SequenceMatcher
from pathlib import Path

import pytest

from tests.kit import guides

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in sorted(ROOT.glob("docs/**/*.md"))
    if "```python" in page.read_text("utf-8") and page not in guides.PAGES
]


@pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", *(pytest.param(page, marks=pytest.mark.manual) for page in PAGES)],
    ids=lambda page: page.stem,
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL), {}
    exec("\n".join(blocks), names)
    assert "rz" in names


@pytest.mark.manual
@pytest.mark.parametrize("page", guides.PAGES, ids=lambda page: page.stem)
def test_walk_throughs_print_what_they_show(page, tmp_path):
    """Figures, and a word that turns on one, may move from machine to machine."""
    stored = page.read_text("utf-8")
    outputs = (
        re.findall(r"```text\n(.*?)```", text, re.S)
        for text in (stored, guides.run(page, tmp_path))
    )
    for pair in zip(*outputs, strict=True):
        words = [re.findall("[A-Za-z]+", text) for text in pair]
        assert SequenceMatcher(None, *words, autojunk=False).ratio() > 0.8, pair[1]
    assert all((tmp_path / name).is_file() for name in guides.pictures(stored))


def test_the_notebooks_are_stored_with_their_figures():
    for path in ROOT.glob("notebooks/*.ipynb"):
        assert "image/png" in path.read_text("utf-8")
        assert path.stat().st_size < 300_000


@pytest.mark.manual
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run(path, tmp_path):
    nbclient = pytest.importorskip("nbclient", reason="needs the extra 'notebooks'")
    notebook = pytest.importorskip("nbformat").read(path, as_version=4)
    client = nbclient.NotebookClient(notebook, timeout=600)
    client.execute(cwd=tmp_path, env={k: v for k, v in os.environ.items() if k != "MPLBACKEND"})
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)
