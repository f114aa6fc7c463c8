"""Whether an engine settled, and how models rank."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from regimezoo.errors import InputError
from regimezoo.plots import style
from regimezoo.results.fit import Fit


def elbo(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The evidence lower bound at each iteration of a variational fit.

    Args:
        fit: by the engine "vi" or "svi".
        ax: the Matplotlib axes to draw on. Default: a new figure.

    Returns:
        The axes.
    """
    if fit.elbo is None:
        raise InputError(f"a fit by {fit.method!r} has no ELBO; plot its traces instead")
    ax, bounds = style.one_axes(ax), fit.elbo
    ax.plot(
        np.arange(1, len(bounds) + 1),
        bounds,
        color=style.SERIES[0],
        marker="." * (len(bounds) < 60),
    )
    if len(bounds) > 200:  # a stochastic start would flatten all the rest
        low, high = np.nanquantile(bounds, [0.05, 1])
        ax.set_ylim(low, high + 0.05 * (high - low))
    ax.set(xlabel="Iteration", ylabel="ELBO")
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def traces(fit: Fit, *, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Each regime's mean and volatility, averaged over assets, and its chance of staying.

    The chains stand side by side, so one that sits elsewhere shows as a step.

    Args:
        fit: one with posterior draws.
        axes: Matplotlib axes to draw on, one for each panel. Default: a new figure.

    Returns:
        The axes of the panels.
    """
    if not fit.draws:
        raise InputError(f"a fit by {fit.method!r} has no draws to trace")
    panels, names = style.several_axes(axes, 3, 1, (9, 6), sharex=True), fit.model.regime_names
    series = {
        "Mean": fit.draws["mean"].mean(-1),
        "Volatility": fit.draws["volatility"].mean(-1),
        "Stay probability": fit.draws["transition"].diagonal(0, 2, 3),
    }
    chains, length = series["Mean"].shape[:2]
    for ax, (title, draws) in zip(panels, series.items(), strict=True):
        ax.set_prop_cycle(color=style.regime_colours(len(names)))
        lines = ax.plot(draws.reshape(-1, len(names)), lw=0.5, alpha=0.85)
        for chain in range(1, chains):
            ax.axvline(chain * length, color="black", lw=0.8)
        ax.set(ylabel=title, xlim=(0, chains * length))
    panels[-1].set_xlabel("Draw, chain after chain")
    style.legend(panels[0], lines, names)
    for line in panels[0].get_legend().get_lines():
        line.set_linewidth(2)
    return panels


def comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """How far each model of `regimezoo.compare`'s table is behind the best, with two errors.

    Args:
        table: from `regimezoo.compare`.
        ax: the Matplotlib axes to draw on. Default: a new figure.

    Returns:
        The axes.
    """
    if not isinstance(table, pd.DataFrame) or "difference" not in table:
        raise InputError("comparison draws the table that regimezoo.compare returns")
    ax, rows = style.one_axes(ax, (8, 1.2 + 0.4 * len(table))), np.arange(len(table))
    errors = table.get("difference_se", table.get("se"))
    reach = None if errors is None else 2 * errors
    ax.errorbar(table["difference"], rows, xerr=reach, fmt="o", color=style.SERIES[0], capsize=3)
    ax.axvline(0, color="0.6", lw=0.8, zorder=0)
    ax.set_yticks(rows, [style.label(name) for name in table.index])
    ax.set(xlabel=f"Distance behind the best, by {table.columns[0]}", ylim=(len(table) - 0.5, -0.5))
    return ax
