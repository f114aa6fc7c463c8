"""Over time: the price shaded by regime, the fitted volatility, and the fan of the future."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from regimezoo._utils.options import require_count
from regimezoo._utils.types import Table
from regimezoo.data.frames import timestamps
from regimezoo.data.sample import ByLabel
from regimezoo.data.units import UNITS
from regimezoo.errors import InputError
from regimezoo.plots import style
from regimezoo.results.fit import Fit

_FAN_LEVELS, _FAN_POINTS = (0.9, 0.5), 6
_DASHES, _MOST_PANELS = ("-", "--", ":", "-."), 8


def regimes(
    fit: Fit, *, kind: str = "smoothed", axes: Sequence[Axes] | None = None
) -> Sequence[Axes]:
    """The price, shaded by each date's likeliest regime, with the probabilities beneath.

    Several assets are drawn as their equally weighted index. Series that are not returns are drawn
    as they are, the first eight each on its own axis.

    Args:
        fit: of any model.
        kind: which probabilities, as in `Fit.probabilities`.
        axes: a pair to draw on. Up to four such series then share the upper one, with a scale each.

    Returns:
        The uppermost axes, and those of the probabilities.
    """
    probabilities, frame = fit.probabilities(kind), fit.sample.frame
    count = 1 if fit.sample.is_return or axes is not None else min(frame.shape[1], _MOST_PANELS)
    heights = [3 if count == 1 else 1.5] * count + [1]
    size = 10, 1.1 * sum(heights) + 1.1
    panels = style.several_axes(axes, count + 1, 1, size, sharex=True, height_ratios=heights)
    *upper, bottom = panels
    dates, colours = timestamps(fit.sample.dates), style.regime_colours(probabilities.shape[1])
    name = style.label(fit.sample.title)
    if fit.sample.is_return:
        _draw_price(fit, upper[0])
        name += ", equally weighted" * (frame.shape[1] > 1)
    else:
        drawn = _draw_series(frame, upper)
        name = name if drawn == frame.shape[1] else f"The first {drawn} of {name}"
    for ax in upper if fit.identified else ():
        _shade(ax, dates, probabilities.to_numpy().argmax(1), colours)
    shown = "likeliest regime" if fit.identified else "the data cannot tell the regimes apart"
    upper[0].set_title(f"{name}: {shown}", loc="left")

    bottom.stackplot(dates, probabilities.T, colors=colours, labels=probabilities.columns, lw=0)
    bottom.set(ylim=(0, 1), ylabel=f"{kind.capitalize()}\nprobability")
    style.date_ticks(bottom)
    bottom.margins(x=0)
    bottom.legend(loc="upper center", bbox_to_anchor=(0.5, -0.25), ncols=5, frameon=False)
    return panels[[0, -1]]


def _draw_price(fit: Fit, ax: Axes) -> None:
    returns = fit.returns / UNITS[fit.units]
    simple = (returns.apply(np.expm1) if fit.log else returns).mean(axis=1).fillna(0).to_numpy()
    prices = 100 * np.exp(np.clip(np.log1p(np.maximum(simple, -0.999)).cumsum(), -300, 300))
    ax.plot(timestamps(fit.sample.dates), prices, color="black", lw=0.9)
    style.log_scale(ax)
    ax.set_ylabel("Price (start = 100)")


def _draw_series(frame: pd.DataFrame, panels: list[Axes]) -> int:
    """One to a panel, or on twins of a single one. Returns how many were drawn."""
    twins = [panels[0].twinx() for _ in frame.columns[1 : len(_DASHES)] if len(panels) == 1]
    lines, dashes = [], _DASHES if twins else "-" * len(panels)
    for ax, (name, values), dash in zip([*panels, *twins], frame.items(), dashes, strict=False):
        lines += ax.plot(timestamps(frame.index), values.to_numpy(), dash, color="black", lw=0.9)
        ax.set_ylabel(textwrap.fill(style.label(name), 20))
    for place, twin in enumerate(twins):
        twin.spines["right"].set_position(("outward", 50 * place))
    if twins:
        twins[-1].legend(lines, [f" {style.label(name)}" for name in frame.columns[: len(lines)]])
    return len(lines)


def _shade(ax: Axes, dates: pd.Index, regimes: np.ndarray, colours: list[Any]) -> None:
    limits, scale = ax.get_ylim(), {"vmin": -0.5, "vmax": len(colours) - 0.5}
    shading: dict[str, Any] = scale | {"alpha": 0.45, "zorder": 0, "rasterized": True}
    ax.pcolormesh(dates, limits, [regimes] * 2, cmap=ListedColormap(colours), **shading)
    ax.set_ylim(limits)


def fitted(fit: Fit, *, asset: Hashable = None, ax: Axes | None = None) -> Axes:
    """An asset's returns, with a band of two volatilities around each one-step forecast.

    Args:
        fit: a `Fit`, from `regimezoo.fit`.
        asset: its name. Default: the first.
        ax: the Matplotlib axes to draw on. Default: a new figure.

    Returns:
        The axes.
    """
    assets, table = fit.sample.assets, fit.fitted()
    if asset is not None and asset not in assets:
        raise InputError(f"there is no asset {asset!r}; the first is {assets[0]!r}")
    asset = assets[0] if asset is None else asset
    ax, dates, colour = style.one_axes(ax), timestamps(fit.sample.dates), style.SERIES[0]
    mean, reach = table["mean", asset], 2 * table["volatility", asset]
    band = ax.fill_between(dates, mean - reach, mean + reach, color=colour, alpha=0.25, lw=0)
    returns = ax.plot(dates, fit.sample.frame[asset], ".", color="0.25", ms=2)
    line = ax.plot(dates, mean, color=colour, lw=1)
    ax.set(ylabel=style.quantity(fit.units), xmargin=0)
    ax.set_title(
        f"{style.label(asset if len(assets) > 1 else fit.sample.title)}: one step ahead", loc="left"
    )
    style.date_ticks(ax)
    style.legend(ax, [*returns, *line, band], ["observed", "mean", "two volatilities"])
    return ax


def fan(
    fit: Fit,
    horizon: int = 12,
    *,
    weights: ByLabel | None = None,
    exog: Table | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The median and central 50% and 90% of a portfolio's return, held over the coming dates.

    Of series that are not returns it shows the coming values: by default, the first one's.

    Args:
        fit: a `Fit`, from `regimezoo.fit`.
        horizon: how many periods ahead it runs.
        weights: the portfolio, as an array, or a Series or dict by asset. Default: equal weights.
        exog: the regressors of the coming dates, for a model that has any.
        ax: the Matplotlib axes to draw on. Default: a new figure.

    Returns:
        The axes.
    """
    require_count("horizon", horizon)
    compound, name = fit.sample.is_return, f"Cumulative return{style.unit_of(fit.units)}"
    if not compound and weights is None:
        weights, name = np.eye(len(fit.sample.assets))[0], style.label(fit.sample.assets[0])
    elif not compound:
        name = "Weighted sum"
    steps = np.unique(np.geomspace(1, horizon, _FAN_POINTS).round().astype(int)).tolist()
    levels = [0.5, *((1 + sign * level) / 2 for level in _FAN_LEVELS for sign in (-1, 1))]
    distributions = (
        fit.forecast(step, compound=compound, exog=None if exog is None else exog[:step])
        for step in steps
    )
    rows = [
        [distribution.quantile(level) for level in levels]
        for distribution in (one.portfolio(weights) for one in distributions)
    ]
    if compound:
        steps, rows = [0, *steps], [[0.0] * len(levels), *rows]
    ax, colour, (median, *edges) = style.one_axes(ax), style.SERIES[0], np.transpose(rows)
    handles: list[Artist] = [
        ax.fill_between(steps, low, high, color=colour, alpha=alpha, lw=0)
        for low, high, alpha in zip(edges[::2], edges[1::2], (0.18, 0.35), strict=True)
    ]
    handles += ax.plot(steps, median, color=colour)
    ax.axhline(0, color="black", lw=0.6)
    ax.set(xlabel=f"{fit.sample.period.capitalize()}s ahead", ylabel=name, xmargin=0)
    style.legend(ax, handles, [*(f"{level:.0%}" for level in _FAN_LEVELS), "median"])
    return ax
