"""Prices over time, shaded by regime."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from regimezoo.data.sample import UNITS, timestamps
from regimezoo.errors import InputError

if TYPE_CHECKING:
    from regimezoo.results.fit import Fit

# Okabe and Ito's colour-blind-safe palette, from the most turbulent regime to the calmest.
_WARM, _COOL = ("#D55E00", "#E69F00", "#CC79A7", "#F0E442"), ("#0072B2", "#56B4E9", "#009E73")


def regime_colours(count: int) -> list[Any]:
    if count > len(_WARM + _COOL):
        return list(colormaps["cividis_r"](np.linspace(0, 1, count)))
    return [*_WARM[: (count + 1) // 2], *_COOL[: count // 2][::-1]]


def regimes(
    fit: "Fit", *, kind: str = "smoothed", axes: Sequence[Axes] | None = None
) -> Sequence[Axes]:
    """The price, shaded by each date's likeliest regime, with the probabilities beneath.

    Several assets are drawn as their equally weighted index. `axes` is the pair to draw on.
    """
    probabilities = fit.probabilities(kind)
    if axes is None:
        from matplotlib import pyplot

        _, axes = pyplot.subplots(
            2, sharex=True, figsize=(10, 5.5), height_ratios=(3, 1), layout="constrained"
        )
    if axes is None or np.shape(np.asarray(axes, dtype=object)) != (2,):
        raise InputError("axes must be a pair: one for the price and one for the probabilities")
    top, bottom = axes
    dates, colours = timestamps(fit.sample.dates), regime_colours(probabilities.shape[1])

    returns = fit.returns.mean(axis=1).fillna(0).to_numpy() / UNITS[fit.units]
    growth = np.log1p(np.maximum(returns, -0.999)) if fit.sample.log is False else returns
    top.semilogy(dates, 100 * np.exp(np.clip(growth.cumsum(), -300, 300)), color="black", lw=0.9)
    top.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    top.yaxis.set_minor_formatter(ticker.LogFormatter(minor_thresholds=(1.5, 0.6)))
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
    name = str(assets[0])[:60] if len(assets) == 1 else f"{len(assets)} assets, equally weighted"
    top.set_title(f"{name}: likeliest regime", loc="left", parse_math=False)

    bottom.stackplot(dates, probabilities.T, colors=colours, labels=probabilities.columns, lw=0)
    bottom.set(ylim=(0, 1), ylabel=f"{kind.capitalize()}\nprobability")
    bottom.margins(x=0)
    bottom.legend(loc="upper center", bbox_to_anchor=(0.5, -0.25), ncols=5, frameon=False)
    return axes
