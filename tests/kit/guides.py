"""Running the pages that show output, and the notebooks. Run this, with any files, to store it."""

import base64
import io
import os
import re
import shlex
import sys
from contextlib import chdir, redirect_stdout, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from PIL import Image

from regimezoo.cli import main

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("docs/guides/*.md"), *ROOT.glob("docs/models/*.md")])
_BLOCK = re.compile(r"(```(python|sh)\n(.*?)```\n)(\n```text\n.*?```\n)?", re.S)


def run(page, folder):
    """The page, with what each block prints in the text block that follows it, if one does."""
    names = {}

    def ran(block):
        with redirect_stdout(io.StringIO()) as printed:
            if block[2] == "python":
                exec(block[3], names)
            else:
                for line in block[3].replace("\\\n", " ").splitlines():
                    _command(shlex.split(line))
        return block[1] + (
            f"\n```text\n{printed.getvalue().strip(chr(10))}\n```\n" if block[4] else ""
        )

    with chdir(folder):
        return _BLOCK.sub(ran, page.read_text("utf-8"))


def pictures(text):
    return re.findall(r"!\[.*?\]\((.*?)\)", text)


def _command(words):
    with pytest.raises(SystemExit) as stop:
        main(words[1:])
    assert not stop.value.code, words


def _small(picture):
    image, stream = Image.open(io.BytesIO(picture)).convert("RGB"), io.BytesIO()
    image.quantize(64, Image.Quantize.FASTOCTREE).save(stream, "png", optimize=True)
    return stream.getvalue()


def _store_page(page, folder):
    page.write_text(text := run(page, folder), "utf-8")
    for name in pictures(text):
        (page.parent / name).write_bytes(_small((folder / name).read_bytes()))


def _store_notebook(path, folder):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    client = nbclient.NotebookClient(notebook, timeout=900, record_timing=False)
    client.execute(cwd=folder, env={k: v for k, v in os.environ.items() if k != "MPLBACKEND"})
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        # Progress bars and warnings hold this machine's timings and paths.
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        for output in cell.outputs:
            with suppress(KeyError):
                picture = _small(base64.b64decode(output["data"]["image/png"]))
                output["data"]["image/png"] = base64.b64encode(picture).decode()
    notebook.metadata["language_info"] = {"name": "python"}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for name in sys.argv[1:] or [*PAGES, *ROOT.glob("notebooks/*.ipynb")]:
        path = Path(name).resolve()
        with TemporaryDirectory() as folder:
            (_store_page if path.suffix == ".md" else _store_notebook)(path, Path(folder))
