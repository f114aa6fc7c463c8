"""The recursive exercise: Tables 4 to 6, and Figure 3."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import regimezoo as rz
from replication.judging import DRAWN, Verdict, beside, judge, published, require_converged
from replication.pages import Picture, Sections, panels
from replication.samples import Samples

HORIZONS = (1, 12, 120)
READINGS = {"simple": False, "as if log": True}
ROWS = [
    f"{limit}{model}" for limit in ("long only", "short sales") for model in (", single state", "")
]
_WHY = (
    "The paper's mean-variance coefficient is not reported, and its positions are larger "
    "than a risk aversion of 5 gives. Its regimes are those of a lower maximum."
)


def exercise(returns: pd.DataFrame, horizon: int, log: bool) -> rz.portfolio.Backtest:
    choose = partial(rz.portfolio.mean_variance, risk_aversion=5)
    strategies = {
        "long only": partial(choose, long_only=True),
        "short sales": choose,
        "1/N": "equal",
    }
    options = {"horizon": horizon, "riskless": rz.datasets.riskless(), "log": log, "rivals": False}
    return rz.backtest(rz.models.SwitchingVAR(), returns, "1998-01", strategies, **options)


def sections(samples: Samples) -> Sections:
    yield """# Guidolin and Ria: the recursive exercise

MSIH(2,0) and the single-state model are refitted every month from 1998-01 to 2010-09, for a
mean-variance investor with risk aversion 5. The paper's figures are in brackets. Means and
volatilities are in percent a year, scaled from the holding period, and ratios are per holding
period, as in the paper.

The returns are simple ones, but the paper appears to compound them as if they were logs: only then
does its 1/N row, which needs no model, come near. So both readings are shown, and the second is
judged. Its value-weighted row and Jensen's alpha need capitalisations that are not public. At 120
months all the holding periods overlap, so every interval is too narrow."""
    returns = samples.regions()
    with warnings.catch_warnings(action="ignore", category=rz.DataWarning):
        runs = {
            (horizon, name): exercise(returns, horizon, log)
            for horizon in HORIZONS
            for name, log in READINGS.items()
        }
        converged = [run.forecasts["converged"].all() for run in runs.values()]
        yield require_converged("Tables 4 to 6", converged)
        yield from weights(runs)
        yield from performance(runs)
    crisis = {
        name: runs[1, name].between("2007-09", "2009-08").summary(annualise=False)["sharpe"][ROWS]
        for name in READINGS
    }
    yield "Monthly Sharpe ratios in the crisis, 2007-09 to 2009-08 (section 4.3):"
    yield pd.DataFrame(crisis).round(2).assign(paper=[-0.21, -0.09, -0.38, 0.067])
    yield Picture("Figure 3", "Long-only weights for one month.", _weights(runs[1, "simple"]))
    yield Verdict("Figure 3", DRAWN)


def weights(runs: dict[tuple[int, str], rz.portfolio.Backtest]) -> Sections:
    paper = published("guidolin_ria/weights", 3)
    ours = {
        name: pd.concat({h: runs[h, name].weight_statistics() for h in HORIZONS}).loc[paper.index]
        for name in READINGS
    }
    yield "## Table 4: weights\n\nMeans over the months, under each reading:"
    assets, rows = paper.index.unique(2), paper.index.droplevel(2).unique()
    theirs = paper["mean"].unstack().loc[rows, assets]
    for name, table in ours.items():
        shown = beside(table["mean"].unstack().loc[rows, assets], theirs)
        yield shown.rename_axis([f"{name}: horizon", "strategy"])
    yield judge(
        "Table 4", ours["as if log"]["mean"], paper["mean"], 0.1, "0.1 (mean weights)", _WHY
    )


def performance(runs: dict[tuple[int, str], rz.portfolio.Backtest]) -> Sections:
    paper, tables = published("guidolin_ria/performance", 3), {}
    measures = list(paper.index.unique(2))
    for (horizon, name), run in runs.items():
        table = run.summary(annualise=False).loc[[*ROWS, "1/N"], measures]
        # The paper scales each holding return to a year without taking its compounding out.
        table["mean"] *= 12 / horizon
        table["volatility"] *= (12 / horizon) ** 0.5
        bounds = run.intervals(annualise=False).xs("corrected_sharpe", level="measure")
        tables[horizon, name] = table
        theirs = paper["value"][horizon].unstack()
        yield f"## Tables 5 and 6: horizon {horizon}, {name}"
        yield beside(table.drop(columns="sharpe"), theirs).assign(
            **{"Sharpe, 90%": bounds.apply(lambda row: "{:.2f} to {:.2f}".format(*row), axis=1)}
        )
    ours = pd.concat({h: tables[h, "as if log"].stack() for h in HORIZONS}).loc[paper.index]
    reach = ((paper["upper"] - paper["lower"]) / 2).fillna(np.fmax(paper["value"].abs() / 4, 0.5))
    first = paper.index.get_level_values(2).isin(measures[:4])
    rule = "half the width of the paper's 90% interval"
    for item, rows, more in ("Table 5", first, ""), ("Table 6", ~first, ", or else 25% or 0.5"):
        yield judge(item, ours[rows], paper["value"][rows], reach[rows], rule + more, _WHY)


def _weights(run: rz.portfolio.Backtest) -> Figure:
    axes = panels(2, 1, 2.1, sharex=True)[:, 0]
    for ax, result, title in zip(axes, (run, run.baseline), ("Two regimes", "One"), strict=True):
        rz.plots.weights(result, "long only", ax=ax).set_title(title, loc="left")
    return axes[0].figure
