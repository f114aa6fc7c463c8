"""What each regime looks like: its density, its correlations and its moves."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from regimezoo import chain
from regimezoo._backend.runtime import double_precision, to_numpy
from regimezoo.data.sample import ByLabel, aligned
from regimezoo.distributions.mixture import Mixture
from regimezoo.plots import style
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import pooled

_MOST_TICKS, _MOST_WRITTEN = 20, 8


@double_precision
def densities(fit: Fit, *, weights: ByLabel | None = None, ax: Axes | None = None) -> Axes:
    """Each regime's density of a portfolio's return, over a histogram of the returns seen.

    Thin lines mix the regimes of each market, and all of them, in their long-run shares. With lags
    or regressors, it is that of the regime's shock around its `mean`.

    Args:
        fit: a `Fit`, from `regimezoo.fit`.
        weights: the portfolio, as an array, or a Series or dict by asset. Default: equal weights.
        ax: the Matplotlib axes to draw on. Default: a new figure.

    Returns:
        The axes.
    """
    ax, assets, names = style.one_axes(ax), fit.sample.assets, fit.model.regime_names
    mass = (
        np.full(len(assets), 1 / len(assets))
        if weights is None
        else aligned(weights, assets, "weights")
    )
    distributions = to_numpy(
        fit.model.regime_distributions(pooled(fit.model.free(fit.draws_or_point), 50))
    )
    curves = []
    for regime in range(len(names)):
        if distributions is None:
            parts = [np.ones(1), fit.means["mean"][regime], fit.means["cov"][regime]]
        else:
            parts = [None if part is None else part[:, regime] for part in distributions]
        curves.append(Mixture.of(*parts).project(mass))
    low, high = np.array(
        [[distribution.quantile(p) for p in (0.002, 0.998)] for distribution in curves]
    ).T
    grid = np.unique(np.linspace(low, high, 150))
    groups = {"long run": range(len(names))} | {
        f"{name} market": members for name, members in fit.model.markets.items() if len(members) > 1
    }
    handles, labels = [], list(names)
    for distribution, colour in zip(curves, style.regime_colours(len(names)), strict=True):
        handles += ax.plot(grid, distribution.density(grid), color=colour, lw=2)
    shares = np.asarray(chain.ergodic(fit.means["transition"]))
    heights = np.array([line.get_ydata() for line in handles])
    for (name, members), dashes in zip(groups.items(), cycle([":", "--", "-."])):
        pooled_density = np.average(heights[list(members)], 0, shares[list(members)] + 1e-300)
        handles += ax.plot(grid, pooled_density, color="black", ls=dashes, lw=1)
        labels.append(name)
    if len(seen := fit.returns.dropna(how="all").fillna(0).to_numpy() @ mass):
        bars: Any = ax.hist(seen, 60, range=(grid[0], grid[-1]), density=True, color="0.88")
        handles, labels = [*handles, bars[2][0]], [*labels, "all dates"]
    ax.set(xlabel=style.quantity(fit.units), ylabel="Density")
    style.legend(ax, handles, labels)
    return ax


def transitions(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The probability of each move, from the regime of a row to that of a column.

    Args:
        fit: a `Fit`, from `regimezoo.fit`.
        ax: the Matplotlib axes to draw on. Default: a new figure.

    Returns:
        The axes.
    """
    ax = style.one_axes(ax, (5.5, 4.5))
    image = _heat_map(ax, fit.means["transition"], fit.model.regime_names, "Greys", 0, "{:.3f}")
    ax.figure.colorbar(image, ax=ax, label="Probability")
    ax.set(xlabel="To", ylabel="From")
    return ax


def correlations(fit: Fit, *, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """A heat map of the assets' correlations in each regime, all on one scale.

    Args:
        fit: a `Fit`, from `regimezoo.fit`.
        axes: Matplotlib axes to draw on, one for each panel. Default: a new figure.

    Returns:
        The axes of the panels.
    """
    names = fit.model.regime_names
    columns = min(len(names), 3)
    size = (4.6 * columns + 1, 4.4 * -(-len(names) // columns))
    panels = style.several_axes(axes, len(names), columns, size)
    colours = style.regime_colours(len(names))
    for ax, name, cov, colour in zip(panels, names, fit.means["cov"], colours, strict=True):
        sd = np.sqrt(np.diag(cov))
        image = _heat_map(ax, cov / np.outer(sd, sd), fit.sample.assets, "PuOr", -1, "{:.2f}")
        ax.set_title(name, color=colour, fontweight="bold")
    panels[0].figure.colorbar(image, ax=list(panels), label="Correlation", shrink=0.8)
    return panels


def _heat_map(
    ax: Axes,
    values: np.ndarray,
    names: Sequence[Hashable] | pd.Index,
    colours: str,
    low: float,
    form: str,
) -> AxesImage:
    image = ax.imshow(values, cmap=colours, vmin=low, vmax=1, interpolation="nearest")
    ticks = range(0, len(names), -(-len(names) // _MOST_TICKS))
    labels = [style.label(names[tick]) for tick in ticks]
    ax.set_xticks(ticks, labels, rotation=45, ha="right", rotation_mode="anchor", fontsize=8)
    ax.set_yticks(ticks, labels, fontsize=8)
    if len(names) <= _MOST_WRITTEN:
        for (row, column), value in np.ndenumerate(values):
            ink = "white" if abs(value) > 0.55 else "black"
            ax.text(column, row, form.format(value), ha="center", va="center", color=ink, size=9)
    return image
