"""Impulse responses and variance decompositions."""

from collections.abc import Sequence
from itertools import cycle, product

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from regimezoo import limits
from regimezoo._utils.options import require_choice
from regimezoo._utils.words import sentence
from regimezoo.analysis.responses import PATHS, SWITCHES
from regimezoo.errors import InputError
from regimezoo.plots import style

_MOST_SERIES = 8


def impulse_responses(
    table: pd.DataFrame, path: str = "switches", *, axes: Sequence[Axes] | None = None
) -> Sequence[Axes]:
    """Impulse responses, with a row for each series and a column for each shock.

    Args:
        table: from `analysis.impulse_responses`.
        path: whether the regime of the shock "stays" or "switches".
        axes: Matplotlib axes to draw on, one for each panel. Default: a new figure.

    Returns:
        The axes of the panels.
    """
    table, (regimes, shocks, responses) = _along(table, path)
    panels = _grid(axes, len(responses), len(shocks), table)
    for ax, (response, shock) in zip(panels, product(responses, shocks), strict=True):
        lines = []
        for regime, colour in zip(regimes, style.regime_colours(len(regimes)), strict=True):
            curve = table.xs((regime, shock, response))
            lines += ax.plot(curve["estimate"], color=colour)
            if "lower" in curve:
                ax.fill_between(
                    curve.index, curve["lower"], curve["upper"], color=colour, alpha=0.2, lw=0
                )
        ax.axhline(0, color="black", lw=0.6)
        numbered = shock not in responses and str(shock).startswith("shock ")
        cause = shock if numbered else f"a shock to {style.label(shock)}"
        ax.set_title(f"{style.label(response)} after {cause}", fontsize=9)
    if len(regimes) > 1:
        style.legend(panels[len(shocks) - 1], lines, regimes)
    return panels


def variance_decomposition(
    table: pd.DataFrame, path: str = "switches", *, axes: Sequence[Axes] | None = None
) -> Sequence[Axes]:
    """Shares of forecast variance, with a row for each regime and a column for each series.

    Args:
        table: from `analysis.variance_decomposition`.
        path: whether the first regime "stays" or "switches".
        axes: Matplotlib axes to draw on, one for each panel. Default: a new figure.

    Returns:
        The axes of the panels.
    """
    table, (regimes, shocks, responses) = _along(table, path)
    shares = table["estimate"].unstack("shock")[shocks]
    shares = shares.loc[:, shares.max() > 0]
    colours = ["0.75" if n == SWITCHES else c for n, c in zip(shares, cycle(style.SERIES))]
    panels = _grid(axes, len(regimes), len(responses), table)
    for ax, (regime, response) in zip(panels, product(regimes, responses), strict=True):
        own = shares.xs((regime, response))
        areas = ax.stackplot(own.index, own.T, colors=colours, lw=0)
        ax.set_ylim(0, 1)
        ax.set_title(f"{style.label(response)}, from {regime}", fontsize=9)
    style.legend(panels[len(responses) - 1], areas, shares.columns)
    return panels


def _along(table: pd.DataFrame, path: str) -> tuple[pd.DataFrame, list[pd.Index]]:
    if not isinstance(table, pd.DataFrame) or table.index.names[:2] != ["path", "regime"]:
        raise InputError("this draws a table from impulse_responses or variance_decomposition")
    require_choice("path", path, PATHS)
    table = table[table.index.get_level_values("path") == path].droplevel("path")
    labels = [table.index.unique(level) for level in ("regime", "shock", "response")]
    limits.require_at_most(len(labels[2]), _MOST_SERIES, "series", "draw some rows of the table")
    return table.sort_index(), labels


def _grid(
    axes: Sequence[Axes] | None, rows: int, columns: int, table: pd.DataFrame
) -> Sequence[Axes]:
    size = (max(2.9 * columns, 5) + 1.3, 2.1 * rows + 0.6)
    panels = style.several_axes(axes, rows * columns, columns, size, sharex=True)
    for ax in panels:
        ax.margins(x=0)
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    for ax in panels[-columns:]:
        ax.set_xlabel(f"{sentence(table.attrs.get('period', 'period'))}s ahead")
    return panels
