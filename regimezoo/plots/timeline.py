"""The price over time: its past shaded by regime, and the fan of its future."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from regimezoo._options import require_count
from regimezoo.data.sample import UNITS, timestamps
from regimezoo.plots import style
from regimezoo.results.fit import Fit

_FAN_LEVELS, _FAN_POINTS = (0.9, 0.5), 6


def regimes(
    fit: Fit, *, kind: str = "smoothed", axes: Sequence[Axes] | None = None
) -> Sequence[Axes]:
    """The price, shaded by each date's likeliest regime, with the probabilities beneath.

    Several assets are drawn as their equally weighted index. `axes` is the pair to draw on.
    """
    probabilities = fit.probabilities(kind)
    panels = style.several_axes(axes, 2, 1, (10, 5.5), sharex=True, height_ratios=(3, 1))
    top, bottom = panels
    dates, colours = timestamps(fit.sample.dates), style.regime_colours(probabilities.shape[1])

    returns = fit.returns.mean(axis=1).fillna(0).to_numpy() / UNITS[fit.units]
    growth = np.log1p(np.maximum(returns, -0.999)) if fit.sample.log is False else returns
    top.plot(dates, 100 * np.exp(np.clip(growth.cumsum(), -300, 300)), color="black", lw=0.9)
    style.log_scale(top)
    limits = top.get_ylim()
    likeliest = probabilities.to_numpy().argmax(1)
    shading: dict[str, Any] = {
        "cmap": ListedColormap(colours),
        "vmin": -0.5,
        "vmax": len(colours) - 0.5,
    }
    top.pcolormesh(dates, limits, [likeliest] * 2, alpha=0.45, zorder=0, rasterized=True, **shading)
    top.set(ylim=limits, ylabel="Price (start = 100)")
    assets = fit.sample.assets
    name = style.label(assets[0]) if len(assets) == 1 else f"{len(assets)} assets, equally weighted"
    top.set_title(f"{name}: likeliest regime", loc="left")

    bottom.stackplot(dates, probabilities.T, colors=colours, labels=probabilities.columns, lw=0)
    bottom.set(ylim=(0, 1), ylabel=f"{kind.capitalize()}\nprobability")
    style.date_ticks(bottom)
    bottom.margins(x=0)
    bottom.legend(loc="upper center", bbox_to_anchor=(0.5, -0.25), ncols=5, frameon=False)
    return panels


def fan(
    fit: Fit, horizon: int = 12, *, weights: Any = None, exog: Any = None, ax: Axes | None = None
) -> Axes:
    """The median and central 50% and 90% of a portfolio's return summed over the coming dates."""
    require_count("horizon", horizon)
    steps = np.unique(np.geomspace(1, horizon, _FAN_POINTS).round().astype(int)).tolist()
    levels = [0.5, *((1 + sign * level) / 2 for level in _FAN_LEVELS for sign in (-1, 1))]
    laws = (fit.forecast(step, True, exog=None if exog is None else exog[:step]) for step in steps)
    rows = [[law.value_at_risk(level, weights) for level in levels] for law in laws]
    median, *edges = np.vstack([np.zeros(len(levels)), rows]).T
    ax, steps, colour = style.one_axes(ax), [0, *steps], style.SERIES[0]
    handles: list[Any] = [
        ax.fill_between(steps, low, high, color=colour, alpha=alpha, lw=0)
        for low, high, alpha in zip(edges[::2], edges[1::2], (0.18, 0.35), strict=True)
    ]
    handles += ax.plot(steps, median, color=colour)
    ax.axhline(0, color="black", lw=0.6)
    ax.set(xlabel="Periods ahead", ylabel=f"Cumulative return{style.unit_of(fit.units)}", xmargin=0)
    style.legend(ax, handles, [*(f"{level:.0%}" for level in _FAN_LEVELS), "median"])
    return ax
