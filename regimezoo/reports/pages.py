"""One self-contained HTML page: the plain answer and any warning first, then the evidence."""

import base64
import io
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jinja2
import numpy as np
import pandas as pd

import regimezoo
from regimezoo._utils.files import atomic_path
from regimezoo._utils.tables import formatted
from regimezoo._utils.words import counted, sentence
from regimezoo.data.frames import date_text

_MOST_ROWS, _MOST_COLUMNS = 400, 8


class Named(NamedTuple):
    """A table whose columns are the user's own names."""

    table: pd.DataFrame


# A paragraph, facts by name, a table, or a function that draws a figure.
Item: TypeAlias = str | Mapping[str, str] | pd.DataFrame | Named | Callable[[], Any]
Sections: TypeAlias = dict[str, list[Item]]


class Page(NamedTuple):
    title: str
    answers: Sequence[str]
    warnings: Sequence[str]
    sections: Sections

    def write(self, path: str | os.PathLike[str]) -> None:
        loader = jinja2.PackageLoader(__package__)
        templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
        sections = [
            (heading, [block for item in items for block in _blocks(item)])
            for heading, items in self.sections.items()
            if items
        ]
        with atomic_path(path) as temporary:
            text = templates.get_template("page.html").render(
                page=self, sections=sections, version=regimezoo.__version__
            )
            temporary.write_text(text, "utf-8")


class _Block(NamedTuple):
    kind: str
    content: object


def _blocks(item: Item) -> Iterator[_Block]:
    if isinstance(item, pd.DataFrame):
        yield from _tables(item, titled=True)
    elif isinstance(item, Named):
        yield from _tables(item.table, titled=False)
    elif callable(item):
        yield _Block("figure", _figure(item))
    else:
        yield _Block("text" if isinstance(item, str) else "facts", item)


def _tables(table: pd.DataFrame, *, titled: bool) -> Iterator[_Block]:
    """A wide table becomes several, without the rows and columns that are empty in each."""
    cells = formatted(table[:_MOST_ROWS], titled=titled)
    cells = cells.loc[:, (cells != "").any()]
    corner = sentence(", ".join(str(name) for name in table.index.names if name is not None))
    count = cells.shape[1]
    for places in np.array_split(np.arange(count), max(-(-count // _MOST_COLUMNS), 1)):
        part = cells.iloc[:, places]
        rows = [(_label(label), row) for label, *row in part.itertuples(name=None) if any(row)]
        yield _Block("table", {"corner": corner, "columns": part.columns.tolist(), "rows": rows})
    if len(table) > _MOST_ROWS:
        yield _Block("text", f"Not shown: {counted(len(table) - _MOST_ROWS, 'more row')}.")


def _label(label: object) -> str:
    if isinstance(label, tuple):
        return ", ".join(map(_label, label))
    return date_text(label) if isinstance(label, pd.Timestamp) else str(label)


def _figure(draw: Callable[[], Any]) -> dict[str, str]:
    """A grid of panels has no `narrow` form; on a phone it scrolls sideways instead."""
    from matplotlib import pyplot

    from regimezoo.plots.style import fit_to_phone

    figure = np.ravel(draw())[0].figure
    content = {
        "name": getattr(draw, "func", draw).__name__.replace("_", " "),
        "data": _png(figure, 100),
    }
    if fit_to_phone(figure):
        content["narrow"] = _png(figure, 160)
    pyplot.close(figure)
    return content


def _png(figure: Any, dpi: int) -> str:
    figure.savefig(image := io.BytesIO(), format="png", dpi=dpi)
    return base64.b64encode(image.getvalue()).decode()
