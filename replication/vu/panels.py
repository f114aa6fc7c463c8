"""What the paper reports of each of its four panels."""

from collections.abc import Generator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import regimezoo as rz
from replication import pages
from replication.judging import DRAWN, Verdict, beside, judge_roughly, published
from replication.pages import Picture
from replication.vu import methods
from replication.vu.methods import METHODS

COLUMNS = f"""Out of sample means the last {methods.FORECASTS} months. VI is refitted in
each, and MCMC in every {methods.MCMC_REFIT_EVERY}th, with the regime filtered in between.
"Least variance" is that of the minimum variance portfolio, as forecast. "Sharpe", "mean" and "sd"
are of the returns to the paper's tangency formula. A fee is what an investor with risk aversion 2
would pay, as a decimal, to leave a timing rule for the equally weighted index. Rule 2 holds the
index if a bull market is likelier than not, and rule 3 in proportion to its probability. The log
score leaves out the normal distribution's constant, as the paper's appears to."""
# Its row of Table 8, its table out of sample, and its figures of correlations and of forecasts.
ITEMS = {
    "EW34": ([34, 1155, 0.113, 1.237, 1391.9], 11, 14, 5),
    "EW59": ([59, 1093, 0.115, 1.209, 3080.4], 16, 15, 18),
    "EW103": ([103, 855, 0.107, 0.967, 2234.8], 17, 16, 19),
    "IP40": ([40, 1156, 1.033, 8.609, 2795.9], 18, 17, 20),
}
_DATA = "The paper's release of the data is earlier, and leaves out dividends."


def study(name: str, returns: pd.DataFrame) -> Generator[object, None, dict[str, methods.Exercise]]:
    described, table, correlations, forecasts = ITEMS[name]
    ours = description(returns).to_frame(name).T
    paper = pd.DataFrame([described], ours.index, ours.columns)
    yield f"## Table 8: {name}"
    yield beside(ours, paper, 3)
    yield judge_roughly(f"Table 8, {name}", ours, paper, 0.001, _DATA)

    fits, paper = (
        {n: method.fit(returns) for n, method in METHODS.items()},
        published("vu/regimes", 2).loc[name],
    )
    averages = {
        n: np.column_stack([fit.estimates[part].mean(1) for part in ("mean", "volatility")]).ravel()
        for n, fit in fits.items()
    }
    ours = pd.DataFrame(averages, paper.columns).T
    yield f"## Table 10: {name}'s regimes, averaged over assets"
    yield beside(ours, paper, 3)
    why = (
        "Normal VI's volatilities agree. The paper's own engines disagree widely, and our t fits "
        "reach degrees of freedom near 2, which inflates a volatility."
    )
    yield judge_roughly(f"Table 10, {name}", ours, paper, 0.001, why)
    yield Picture(f"Figure {correlations}", "Correlations by regime.", _correlations(fits))

    runs = methods.exercises(dict.fromkeys(("normal", "student"), returns))
    ours, paper = methods.table_of(runs), published("vu/out_of_sample", 2).loc[name]
    ours["log score"] += returns.shape[1] * np.log(2 * np.pi) / 2
    yield f"## Table {table}: {name} out of sample"
    yield beside(ours, paper, 3)
    why = "The forecast errors agree. The industries' page has what was tried for the rest."
    yield judge_roughly(f"Table {table}", ours, paper, 0.001, why)
    yield Picture(f"Figure {forecasts}", "Out of sample.", methods.cumulative_figure(runs))
    yield Verdict("Figures {} and {}".format(*sorted([correlations, forecasts])), DRAWN)
    return runs


def description(returns: pd.DataFrame) -> pd.Series:
    centred, (dates, assets) = (returns - returns.mean()).to_numpy(), returns.shape
    distances = (centred @ np.linalg.inv(centred.T @ centred / dates) * centred).sum(1)
    mardia = (distances**2).mean() - assets * (assets + 2)
    values = [assets, dates, returns.mean().mean(), returns.std().mean(), mardia]
    return pd.Series(values, ["assets", "months", "mean", "sd", "Mardia's excess kurtosis"])


def _correlations(fits: dict[str, rz.Fit]) -> Figure:
    axes = pages.panels(2, len(fits), 1.2)
    for column, (name, fit) in zip(axes.T, fits.items(), strict=True):
        for ax, cov in zip(column, fit.estimates["cov"], strict=True):
            sd = np.sqrt(np.diag(cov))
            image = ax.imshow(cov / np.outer(sd, sd), vmin=0, vmax=1, interpolation="nearest")
            ax.set(xticks=[], yticks=[])
        column[0].set_title(name, fontsize=8)
    for ax, regime in zip(axes[:, 0], ("bear", "bull"), strict=True):
        ax.set_ylabel(regime)
    axes[0, 0].figure.colorbar(image, ax=axes, shrink=0.8)
    return axes[0, 0].figure
