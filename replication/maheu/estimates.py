"""Tables 1 to 7 and 9, and Figures 1 to 7."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import regimezoo as rz
from regimezoo.plots.style import regime_colours
from replication.judging import DRAWN, Verdict, beside, judge, published, require_converged
from replication.pages import Picture, Sections, panels
from replication.samples import Samples

SIMULATIONS = 10_000
_REBUILT = "The series is a reconstruction."
_TAIL = (
    "The posterior has a long tail in which the two bull regimes alternate quickly. The paper's "
    "sampler seldom enters it."
)
_EPISODES = {4: ("1927", "1939"), 5: ("1980", "1985"), 6: ("1985", "1990"), 7: ("2006", "2010")}


def sections(samples: Samples) -> Sections:
    returns = samples.weekly_market()
    yield """# Maheu, McCurdy and Song: estimates

`prior="paper"`, with 95% intervals, and the paper's figures in brackets. The series is a
reconstruction from Schwert's and Yahoo's data, where the paper used CRSP."""
    yield from description(returns)
    yield from turning_points(returns)
    two, four = (rz.fit(rz.models.BullBear(count, "paper"), returns) for count in (2, 4))
    yield require_converged("Tables 3 to 7", [two.converged, four.converged])
    yield from posterior_tables(two, four)
    yield from simulated_markets(four)
    yield Picture(
        "Figures 1 and 2", "Densities by regime and market.", rz.plots.densities(four).figure
    )
    yield Picture("Figure 3", "Bull markets by three methods.", _bull_markets(two, four))
    for number, (first, last) in _EPISODES.items():
        yield Picture(f"Figure {number}", f"{first} to {last}.", _episode(four, first, last))
    yield Verdict("Figures 1 to 7", DRAWN, "Without the realised volatility of Figures 4 to 7.")


def description(returns: pd.DataFrame) -> Sections:
    names = ["mean", "volatility", "skewness", "kurtosis", "jarque_bera"]
    ours = rz.analysis.describe_returns(returns)[names]
    ours.insert(0, "weeks", len(returns))
    paper = pd.DataFrame([[6498, 0.085, 2.4, -0.49, 11.2, 18475.5]], ours.index, ours.columns)
    yield "## Table 1"
    yield beside(ours, paper, 3)
    yield judge("Table 1", ours, paper, paper.abs() / 20, "5%", _REBUILT)


def turning_points(returns: pd.DataFrame) -> Sections:
    yield "## Table 2: turning points\n\nThe paper's first trough, 1985-02, is read as 1885-02."
    paper, gaps, rows = published("maheu/turning_points", 2), [], {}
    for name, rule in ("BB", rz.analysis.pagan_sossounov), ("LT", rz.analysis.lunde_timmermann):
        bull = rule(returns, log=True)
        for kind, rising in ("troughs", False), ("peaks", True):
            turns = bull.index[(bull == rising) & (bull.shift(-1, fill_value=rising) != rising)]
            # The paper also counts the sample's ends as turns.
            ends = bull.index[[0, -1]][[bull.iloc[0] != rising, bull.iloc[-1] == rising]]
            ours = turns.union(ends).to_period("M")
            theirs = pd.PeriodIndex(paper.loc[(name, kind), "months"].split(), freq="M")
            apart = np.abs(ours.asi8[:, None] - theirs.asi8)
            gaps += [*apart.min(0), *apart.min(1)[apart.min(1) > 1]]
            rows[f"{name} {kind}"] = {
                "in both, within a month": ", ".join(map(str, ours[apart.min(1) <= 1])),
                "ours alone": ", ".join(map(str, ours[apart.min(1) > 1])),
                "the paper's alone": ", ".join(map(str, theirs[apart.min(0) > 1])),
            }
    yield pd.DataFrame(rows).T
    why = f"{_REBUILT} A turn near a rule's threshold then comes or goes."
    yield judge(
        "Table 2", gaps, np.zeros(len(gaps)), 1, "a month of a turn in the other's list", why
    )


def posterior_tables(two: rz.Fit, four: rz.Fit) -> Sections:
    def statistics(fit: rz.Fit) -> pd.DataFrame:
        parts = {
            " market": rz.analysis.market_statistics(fit),
            "": rz.analysis.regime_statistics(fit),
        }
        named = [
            part.set_axis([f"{name}{kind} {what}" for name, what in part.index])
            for kind, part in parts.items()
        ]
        return pd.concat([fit.summary(), *named])

    ours = pd.concat({2: statistics(two), 4: statistics(four)}, names=["regimes", "quantity"])
    paper, shown = published("maheu/posterior", 3), ["mean", "lower", "upper"]
    for number, theirs in paper.groupby(level="table"):
        theirs = theirs.droplevel("table")
        mine = ours.loc[theirs.index, shown]
        yield f"## Table {number}"
        yield beside(mine, theirs, 3)
        why = _TAIL
        if number == 6:
            why = "The paper's bull skewness is positive, which its own estimates do not imply."
        reach = (theirs["upper"] - theirs["lower"]).fillna(0) / 2
        rule = "half the width of the paper's 95% interval"
        yield judge(f"Table {number}", mine["mean"], theirs["mean"], reach, rule, why)
    endings = rz.analysis.market_endings(four)[shown]
    yield "## The regime in which each market ends (section 6.3)"
    yield beside(
        endings, pd.DataFrame({"mean": [0.0658, 0.9342, 0.8663, 0.1337]}, endings.index), 3
    )


def simulated_markets(fit: rz.Fit) -> Sections:
    yield f"""## Table 9

The data, and {SIMULATIONS:,} simulations with 70% intervals. A volatility is the average of each
phase's own."""
    ours = rz.analysis.dating_check(fit, simulations=SIMULATIONS)
    paper = published("maheu/simulated_markets", 2)
    yield beside(ours[paper.columns], paper)
    both, reach = ["data", "mean"], (paper["upper"] - paper["lower"]).to_numpy()[:, None] / 4
    rule = "a quarter of the width of the paper's interval"
    yield judge("Table 9", ours[both], paper[both], reach, rule, _REBUILT)


def _bull_markets(two: rz.Fit, four: rz.Fit) -> Figure:
    axes, prices = panels(3, 1, 1.6, sharex=True)[:, 0], four.returns.iloc[:, 0].cumsum() / 100
    bull = rz.analysis.lunde_timmermann(four.returns, log=True)
    axes[0].plot(prices, color="black", lw=0.8)
    axes[0].fill_between(prices.index, prices.min(), prices, where=bull, color="0.8", lw=0)
    axes[0].set(ylabel="Log price,\nLT's bulls shaded")
    for ax, fit, name in zip(axes[1:], (four, two), ("four", "two"), strict=True):
        ax.plot(fit.probabilities(by="market")["bull"], lw=0.6)
        ax.set(ylabel=f"Bull market,\n{name} regimes", xmargin=0)
    return axes[0].figure


def _episode(fit: rz.Fit, first: str, last: str) -> Figure:
    axes, chances = panels(3, 1, 1.3, sharex=True)[:, 0], fit.probabilities()[first:last]
    axes[0].plot(fit.returns.cumsum()[first:last] / 100, color="black", lw=0.9)
    axes[1].stackplot(chances.index, chances.T, colors=regime_colours(4), labels=chances.columns)
    axes[2].plot(fit.probabilities(by="market")["bull"][first:last])
    for ax, label in zip(axes, ("Log price", "Regimes", "Bull market"), strict=True):
        ax.set(ylabel=label, xmargin=0)
    axes[0].figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return axes[0].figure
