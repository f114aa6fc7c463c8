"""Tables EC.1 and EC.2, and Figures EC.1 and EC.2."""

from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import regimezoo as rz
from replication.judging import DRAWN, Verdict, judge, published, require_converged
from replication.pages import Picture, Sections, panels
from replication.samples import Samples

FACTORS, MISPRICINGS, MARGINS = ["MKT", "SMB", "HML"], (0, 0.01, np.inf), (np.inf, 5)
SHOWN = [*FACTORS, "S1B1", "S1B4", "S4B1"]  # and the three largest positions in portfolios
SINGLE, BY_FACTORS, BY_ALL = "one regime", "two, dated by factors", "two, dated by all"
_OPTIONS = {SINGLE: {"regimes": 1}, BY_FACTORS: {"dated_by": "factors"}, BY_ALL: {}}
_MONTHS = ("2006-11", "2008-10")
_RECESSIONS = [  # the NBER's peaks and troughs
    ("1969-12", "1970-11"),
    ("1973-11", "1975-03"),
    ("1980-01", "1980-07"),
    ("1981-07", "1982-11"),
    ("1990-07", "1991-03"),
    ("2001-03", "2001-11"),
    ("2007-12", "2008-12"),
]


def fitted(returns: pd.DataFrame, mispricing: float, name: str) -> rz.Fit:
    model = rz.models.FactorSwitching(FACTORS, mispricing, prior="paper", **_OPTIONS[name])
    return rz.fit(model, returns)


def sections(samples: Samples) -> Sections:
    yield """# Tu: portfolio weights

Weights per 100 at risk aversion 10 under `prior="paper"`, with and without the margin limit c = 5.
Only the paper's electronic companion was used, and it does not say which series date the regimes.

Dated by all 28, they follow the 25 residual variances, and the investor's market beta moves
little, or the wrong way. [Dated by the factors](../models/factor.md), it moves as the paper's does,
by about 60% as much. "Beta" is the whole portfolio's on MKT, per 100, under the single-state
covariance for every row."""
    returns, paper, betas, converged = (
        samples.factors_and_portfolios(),
        published("tu/weights", 4),
        {},
        [],
    )
    for number, month in enumerate(_MONTHS, 1):
        rows = {}
        for mispricing in MISPRICINGS:
            fits = {name: fitted(returns[:month], mispricing, name) for name in _OPTIONS}
            distributions = {name: fit.forecast() for name, fit in fits.items()}
            converged += [fit.converged for fit in fits.values()]
            for margin, (name, distribution) in product(MARGINS, distributions.items()):
                ours = 100 * rz.portfolio.mean_variance(
                    distribution, 10, None, False, margin, FACTORS[1:]
                )
                theirs = paper.loc[month, mispricing, margin, 1 if name == SINGLE else 2]
                key, slopes = (f"{mispricing:g}", f"{margin:g}"), distributions[SINGLE].cov["MKT"]
                for source, held in ("ours", ours), ("paper", theirs):
                    rows[*key, name, source] = held.copy()
                    rows[*key, name, source]["beta"] = held @ slopes / slopes["MKT"]
        table = pd.DataFrame(rows).T.rename_axis(["mispricing", "c", "regimes", "source"])
        betas[month] = table["beta"].xs("inf", level="c").unstack(["regimes", "source"], sort=False)
        yield from weights(f"Table EC.{number}", month, table)
    yield require_converged("Tables EC.1 and EC.2", converged)
    yield from timing(betas)
    whole = {name: fitted(returns, 0.01, name) for name in (BY_FACTORS, BY_ALL)}
    early = fitted(returns[:"2006-02"], 0.01, BY_FACTORS)
    yield Picture("Figure EC.1", "The factors' means a year, to 2006-02.", _means(early))
    yield Picture("Figure EC.2", "The bear's probability, and recessions.", _bears(whole))
    fits_converged = [fit.converged for fit in (early, *whole.values())]
    item = "Figures EC.1 and EC.2"
    yield require_converged(item, fits_converged) or Verdict(item, DRAWN)


def weights(item: str, month: str, table: pd.DataFrame) -> Sections:
    ours, paper = (table.xs(source, level="source") for source in ("ours", "paper"))
    shown = ours[[*SHOWN, "beta"]].map("{:.0f}".format) + paper[[*SHOWN, "beta"]].map(
        " ({:.0f})".format
    )
    errors = (ours - paper).drop(columns=[*FACTORS, "beta"])
    yield f"""## {item}: {month}

The factors and the three largest positions, with the paper's in brackets. "Error" is the root mean
square gap over all 25 portfolios."""
    yield shown.assign(error=np.sqrt((errors**2).mean(axis=1)).round(1))
    both = [one.drop(index=BY_ALL, level="regimes").drop(columns="beta") for one in (ours, paper)]
    both[1] = both[1].where(both[1].round() != 0)
    why = (
        "French revises history, and 25 nearly collinear portfolios magnify that: the single-state "
        "weights differ too. Our two regimes also time the market less."
    )
    yield judge(item, *both, 10, "10 per 100, where the paper holds any, dated by the factors", why)


def timing(betas: dict[str, pd.DataFrame]) -> Sections:
    yield "## Market beta, without the margin limit"
    table = pd.concat(betas, names=["month"]).drop(columns=[(BY_ALL, "paper")])
    yield table.round(1)
    signs = np.sign(table[BY_FACTORS, "ours"] - table[SINGLE, "ours"])
    theirs = np.sign(table[BY_FACTORS, "paper"] - table[SINGLE, "paper"])
    rule = "the rule that two regimes raise the beta in 2006-11, and lower it in 2008-10"
    yield judge("Market timing", signs, theirs, 0, rule)


def _means(fit: rz.Fit) -> Figure:
    axes, draws = panels(1, 3, 2.4)[0], fit.draws["annualised_mean"]
    for place, (ax, factor) in enumerate(zip(axes, FACTORS, strict=True)):
        means = draws[..., place].reshape(-1, 2)
        grid = np.linspace(*np.quantile(means, [0.001, 0.999]), 200)
        for own, name, dashes in zip(means.T, ("bear", "bull"), ("--", "-"), strict=True):
            ax.plot(grid, stats.gaussian_kde(own)(grid), dashes, label=name)
        ax.set(xlabel=f"{factor} (%)", yticks=[])
    axes[0].legend(frameon=False)
    return axes[0].figure


def _bears(fits: dict[str, rz.Fit]) -> Figure:
    axes = panels(2, 1, 1.7, sharex=True)[:, 0]
    for ax, (name, fit) in zip(axes, fits.items(), strict=True):
        ax.plot(fit.probabilities()["bear"], lw=0.9)
        for span in _RECESSIONS:
            ax.axvspan(*pd.to_datetime(span), color="0.85", zorder=0)
        ax.set(ylabel=name.removeprefix("two, ").capitalize(), xmargin=0)
    return axes[0].figure
