"""Colours, labels and axes that the figures share."""

import textwrap
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, dates, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from regimezoo.data.units import OTHER
from regimezoo.errors import InputError

# Okabe and Ito's colour-blind-safe palette, from the most turbulent regime to the calmest.
_WARM, _COOL = ("#D55E00", "#E69F00", "#CC79A7", "#F0E442"), ("#0072B2", "#56B4E9", "#009E73")
# Tol's muted palette, for what is not a regime.
SERIES = ("#332288", "#44AA99", "#CC6677", "#999933", "#88CCEE", "#882255", "#DDCC77", "#117733")
_LONGEST_LABEL, _PHONE_WIDTH = 40, 4.2  # characters; inches


def regime_colours(count: int) -> list[Any]:
    if count > len(_WARM + _COOL):
        return list(colormaps["cividis_r"](np.linspace(0, 1, count)))
    return [*_WARM[: (count + 1) // 2], *_COOL[: count // 2][::-1]]


def label(name: Hashable) -> str:
    """A name as matplotlib will print it: short, on one line, and not read as mathematics."""
    text = " ".join(str(name).split())
    text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
    return text.replace("$", r"\$")


def one_axes(ax: Axes | None, size: tuple[float, float] = (9, 4)) -> Axes:
    return several_axes(None if ax is None else [ax], 1, 1, size)[0]


def several_axes(
    axes: Sequence[Axes] | np.ndarray | None,
    count: int,
    columns: int,
    size: tuple[float, float],
    **grid: Any,
) -> Any:
    """`axes` checked for their number, or that many on a new figure."""
    if axes is None:
        from matplotlib import pyplot

        shape = -(-count // columns), columns
        made = pyplot.subplots(*shape, figsize=size, layout="constrained", squeeze=False, **grid)
        for spare in made[1].flat[count:]:
            spare.remove()
        return made[1].ravel()[:count]
    flat = np.ravel(np.asarray(axes, dtype=object))
    if len(flat) != count or not all(isinstance(ax, Axes) for ax in flat):
        raise InputError(f"this figure is drawn on {count} matplotlib axes")
    return flat


def legend(ax: Axes, handles: Sequence[Artist], names: Iterable[Hashable]) -> None:
    """Beside the axes, where it hides no data."""
    texts = [f" {label(name)}" for name in names]  # the space keeps a leading underscore visible
    ax.legend(handles, texts, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)


def fit_to_phone(figure: Figure) -> bool:
    """Narrow a figure of one column, with its legends beneath. Returns whether it could."""
    if len({ax.get_subplotspec().colspan.start for ax in figure.axes}) > 1:  # type: ignore[union-attr]
        return False
    handles: list[Any] = []
    names: list[str] = []
    for ax in figure.axes:
        if (beside := ax.get_legend()) is not None:
            handles += beside.legend_handles
            names += [text.get_text() for text in beside.get_texts()]
            beside.remove()
        ax.set_title(textwrap.fill(ax.get_title("left"), 40), loc="left", fontsize=10)
    columns = 1 if max(map(len, names), default=0) > 18 else 2
    if handles:
        figure.legend(handles, names, loc="outside lower center", ncols=columns, frameon=False)
    height = min(figure.get_figheight(), max(0.8 * figure.get_figheight(), 3.2))
    figure.set_size_inches(_PHONE_WIDTH, height + 0.22 * -(-len(names) // columns))
    for ax in figure.axes:
        if isinstance(locator := ax.xaxis.get_major_locator(), dates.AutoDateLocator):
            locator.minticks, locator.maxticks = 2, dict.fromkeys(locator.maxticks, 6)
    return True


def date_ticks(ax: Axes) -> None:
    """Short labels, which do not run into each other."""
    if isinstance(locator := ax.xaxis.get_major_locator(), dates.AutoDateLocator):
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))


def log_scale(ax: Axes) -> None:
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    low, high = ax.get_ylim()
    if high < 30 * low:  # too few powers of ten to go by
        ax.yaxis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5)) if high > 5 * low else ticker.AutoLocator()
        )
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def quantity(units: str) -> str:
    return "Value" if units == OTHER else f"Return{unit_of(units)}"


def unit_of(units: str) -> str:
    return " (%)" if units == "percent" else ""
