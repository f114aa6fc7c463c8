"""Frontiers, and what a backtest held, risked and earned."""

from collections.abc import Hashable, Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from regimezoo._utils.options import require_choice
from regimezoo._utils.words import counted
from regimezoo.backtesting.racing import POOL, Race
from regimezoo.backtesting.record import Backtest
from regimezoo.backtesting.rivals import GJR
from regimezoo.backtesting.scores import BASELINE
from regimezoo.data.frames import timestamps
from regimezoo.plots import style
from regimezoo.portfolio.allocation import NEGLIGIBLE

_MOST_BARS = 30
_BELIEFS = {"ergodic": ("0.4", ":"), "today": ("black", "-."), BASELINE: ("0.4", "--")}


def frontiers(tables: pd.DataFrame | Mapping[str, pd.DataFrame], *, ax: Axes | None = None) -> Axes:
    """Efficient frontiers, as mean against volatility.

    Args:
        tables: one `portfolio.frontier`, or a dict of them such as `frontiers_by_regime` returns.
        ax: the Matplotlib axes to draw on. Default: a new figure.

    Returns:
        The axes.
    """
    ax = style.one_axes(ax, (7.5, 4.5))
    named = {"today": tables} if isinstance(tables, pd.DataFrame) else tables
    others = [name for name in named if name not in _BELIEFS]
    colours = style.regime_colours(len(others)) if "ergodic" in named else cycle(style.SERIES)
    looks = _BELIEFS | {name: (colour, "-") for name, colour in zip(others, colours, strict=False)}
    lines = []
    for name, table in named.items():
        colour, dashes = looks[name]
        points = table["volatility"], table["mean"]
        lines += ax.plot(*points, color=colour, ls=dashes, marker="o", markevery=[0])
        period = table.attrs.get("period", "period")
        ax.set(xlabel=f"Volatility per {period}", ylabel=f"Mean per {period}")
    if len(named) > 1:
        style.legend(ax, lines, list(named))
    return ax


def holdings(weights: pd.Series, *, ax: Axes | None = None) -> Axes:
    """The weights that are not zero, largest first. Of many, the smallest are added up.

    Args:
        weights: a Series by asset.
        ax: the Matplotlib axes to draw on. Default: a new figure.

    Returns:
        The axes.
    """
    owned = weights[weights.abs() > NEGLIGIBLE]
    large = owned.index.isin(owned.abs().nlargest(_MOST_BARS).index)
    bars, rest = owned[large].sort_values(ascending=False), owned[~large]
    names, sizes = [*map(style.label, bars.index)], [*bars]
    if len(rest):
        names, sizes = [*names, counted(len(rest), "other")], [*sizes, rest.sum()]
    ax = style.one_axes(ax, (7.5, 0.9 + 0.28 * len(names)))
    colours = [style.SERIES[0 if size > 0 else 2] for size in sizes]
    ax.bar_label(ax.barh(range(len(names)), sizes, color=colours), fmt="{:.1%}", padding=3, size=9)
    ax.axvline(0, color="black", lw=0.8)
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="Weight", ylim=(len(names) - 0.4, -0.6), xmargin=0.15)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return ax


def value_at_risk(result: Backtest | Race, *, ax: Axes | None = None) -> Axes:
    """Returns against the forecast value at risk, with breaches marked.

    Beside it stands a backtest's normal benchmark, or a race's GJR-GARCH.

    Args:
        result: from `regimezoo.backtest` or `regimezoo.race`.
        ax: the Matplotlib axes to draw on. Default: a new figure.

    Returns:
        The axes.
    """
    if isinstance(result, Race):
        table, name = result.forecasts[POOL], GJR
        other = result.forecasts[GJR]["value_at_risk"] if GJR in result.forecasts else None
    else:
        table = result.forecasts
        name = "normal VaR"
        other = result.forecasts["normal_value_at_risk"]
    ax = style.one_axes(ax)
    dates, realised = timestamps(table.index), table["realised"]
    breached = (realised < table["value_at_risk"]).to_numpy()
    lines = ax.plot(dates, realised, color="0.7", lw=0.8)
    lines += ax.plot(dates, table["value_at_risk"], color=style.SERIES[0])
    lines += ax.plot(dates[breached], realised[breached], "v", color=style.SERIES[2])
    breaches = f"breached: {breached.sum()} of {(realised - table['value_at_risk']).count()}"
    names = ["return", f"{100 * result.level:g}% VaR", breaches]
    if other is not None:
        lines, names = lines + ax.plot(dates, other, color="black", ls=":", lw=1), [*names, name]
    style.legend(ax, lines, names)
    style.date_ticks(ax)
    ax.set(ylabel=f"Return{style.unit_of(result.units)}")
    return ax


def weights(result: Backtest, strategy: Hashable = None, *, ax: Axes | None = None) -> Axes:
    """One strategy's weights over time, longs above shorts.

    Of many assets, the largest holdings are shown and the rest added up.

    Args:
        result: from `regimezoo.backtest`.
        strategy: its name. Default: the last.
        ax: the Matplotlib axes to draw on. Default: a new figure.

    Returns:
        The axes.
    """
    names = result.returns.columns.tolist()
    strategy = names[-1] if strategy is None else strategy
    require_choice("strategy", strategy, names)
    ax, by_date = style.one_axes(ax), result.weights[strategy]
    largest = by_date.columns.isin(by_date.abs().mean().nlargest(len(style.SERIES)).index)
    labels, colours = by_date.columns[largest].tolist(), list(style.SERIES[: largest.sum()])
    if not largest.all():
        labels, colours = [*labels, f"{(~largest).sum()} others"], [*colours, "0.85"]
    for side in by_date.clip(lower=0).to_numpy(), by_date.clip(upper=0).to_numpy():
        layers = np.vstack([side.T[largest], side.T[~largest].sum(0)])[: len(labels)]
        areas = ax.stackplot(timestamps(by_date.index), layers, colors=colours, lw=0, step="post")
    ax.axhline(0, color="black", lw=0.8)
    style.date_ticks(ax)
    ax.set(ylabel="Weight", xmargin=0)
    ax.set_title(style.label(strategy), loc="left")
    style.legend(ax, areas, labels)
    return ax


def wealth(result: Backtest, *, ax: Axes | None = None) -> Axes:
    """Each strategy's wealth from one, on a log scale. The baseline's is dashed.

    Args:
        result: from `regimezoo.backtest`.
        ax: the Matplotlib axes to draw on. Default: a new figure.

    Returns:
        The axes.
    """
    ax, table, lines, names = style.one_axes(ax), result.wealth, [], []
    for name, colour in zip(result.returns.columns, cycle(style.SERIES)):
        for column, dashes in (name, "-"), (f"{name}, {BASELINE}", "--"):
            if column in table:
                lines += ax.plot(timestamps(table.index), table[column], color=colour, ls=dashes)
                names.append(column)
    style.date_ticks(ax)
    style.log_scale(ax)
    ax.set(ylabel="Wealth (start = 1)")
    style.legend(ax, lines, names)
    return ax
