"""Fragments of HTML in which users' text stays text."""

from html import escape

import pandas as pd

from regimezoo._utils.tables import formatted


def element(tag: str, text: object, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{escape(str(text))}</{tag}>"


def table(frame: pd.DataFrame, max_rows: int = 30) -> str:
    cells = formatted(frame).set_axis(frame.columns, axis=1)
    return cells.to_html(max_rows=max_rows, max_cols=20, border=0)


def card(description: object, frame: pd.DataFrame | None = None) -> str:
    """For a notebook: the first line of `description` in bold, its other lines, and a table."""
    title, *lines = str(description).splitlines()
    parts = [element("strong", title), *(element("div", line) for line in lines)]
    # Jupyter would otherwise read dollar signs in names as mathematics.
    body = "".join(parts) + ("" if frame is None else table(frame))
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
