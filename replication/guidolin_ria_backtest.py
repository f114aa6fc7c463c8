"""Guidolin and Ria's recursive exercise: Tables 4 to 6."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd

import regimezoo as rz

ROWS = [
    f"{limit}{model}" for limit in ("long only", "short sales") for model in (", single state", "")
]
MEASURES = ["mean", "volatility", "corrected_sharpe", "sortino", "skewness", "kurtosis"]
# By horizon, in the order of ROWS; the performance ends with 1/N.
TABLE_4 = {
    1: [
        [0.006, 0, 0.064, 0.055, 0.874],
        [0.233, 0.181, 0.036, 0.18, 0.37],
        [-0.362, -1.089, 0.474, 0.602, 1.374],
        [0.733, 0.476, -0.292, -0.91, 0.994],
    ],
    12: [
        [0.006, 0, 0.066, 0.049, 0.878],
        [0.329, 0.167, 0.013, 0.141, 0.35],
        [-0.376, -1.13, 0.503, 0.605, 1.398],
        [1.04, 0.604, -2.628, -0.292, 2.277],
    ],
    120: [
        [0.008, 0, 0.072, 0.029, 0.891],
        [0.381, 0.206, 0.012, 0.13, 0.271],
        [-0.534, -1.651, 0.692, 0.782, 1.712],
        [1.245, 0.786, -3.281, -1.086, 3.336],
    ],
}
TABLES_5_AND_6 = {
    1: [
        [6.91, 16.61, 0.051, 0.069, -0.57, 3.31],
        [8.03, 17.81, 0.066, 0.089, -0.42, 4],
        [16.1, 37.92, 0.092, 0.164, 0.84, 4.49],
        [16.25, 55.58, 0.064, 0.125, 1.13, 7.83],
        [8.26, 16.99, 0.073, 0.1, -0.23, 3.89],
    ],
    12: [
        [5.99, 20.68, 0.099, 0.167, -0.37, 2.45],
        [10.57, 22.6, 0.307, 0.464, -0.46, 2.76],
        [-11.94, 35.48, -0.445, -1.011, 0.54, 2.75],
        [3.19, 46.75, -0.016, 0.033, 1.28, 5.89],
        [9.45, 22.91, 0.239, 0.419, -0.01, 2.85],
    ],
    120: [
        [3.45, 13.47, -0.114, -0.404, 0.84, 2.1],
        [6.04, 18.8, 0.369, 0.884, 1.8, 6.72],
        [-9.53, 4.94, -8.42, -16.41, 3.51, 13.68],
        [3.6, 69.94, -0.017, -0.337, 5.12, 28.38],
        [7.92, 15.49, 0.793, 2.925, 0.54, 1.68],
    ],
}


def beside(ours: pd.DataFrame, paper: list[list[float]]) -> pd.DataFrame:
    """Each cell as ours, then the paper's in brackets."""
    cells = [
        [f"{mine:.2f} ({theirs:.2f})" for mine, theirs in zip(row, other, strict=True)]
        for row, other in zip(ours.to_numpy(), paper, strict=True)
    ]
    return pd.DataFrame(cells, ours.index, ours.columns)


def sections(read: Callable[[str], pd.DataFrame]) -> Iterator[Any]:
    returns = read("msci_regions_monthly")
    yield """# Guidolin and Ria: the recursive exercise

MSIH(2,0) and the single-state model are refitted every month from 1998-01 to 2010-09, for a
mean-variance investor with risk aversion 5. The paper's figures are in brackets. Means and
volatilities are in percent a year, scaled from the holding period, and ratios are per holding
period, as in the paper.

The paper maps risk aversion 5 to a mean-variance coefficient that it does not report, and its
positions are larger than 5 gives here. It does not name its riskless rate; the T-bill is used. The
two-regime likelihood has several maxima in every window, and the paper's full-sample one is not the
highest, so the regimes themselves differ. Its value-weighted row and Jensen's alpha need
capitalisations that are not public, so alpha here is against 1/N rebalanced monthly.

Even its 1/N row, which needs no model, differs from these returns' own, so it dates or compounds
them in some other way. At 120 months all the holding periods overlap, and the intervals are too
narrow."""
    choose = partial(rz.portfolio.mean_variance, risk_aversion=5)
    strategies = {
        "long only": partial(choose, long_only=True),
        "short sales": choose,
        "1/N": "equal",
    }
    for horizon, performance in TABLES_5_AND_6.items():
        result = rz.backtest(
            rz.models.SwitchingVAR(),
            returns,
            "1998-01",
            strategies,
            horizon=horizon,
            riskless=rz.datasets.riskless(),
        )
        yield f"## {horizon}-month horizon\n\nMean weights, Table 4:"
        yield beside(
            result.weight_statistics()["mean"].unstack().loc[ROWS, returns.columns],
            TABLE_4[horizon],
        )
        yearly, table = result.summary(), result.summary(annualise=False)
        # The paper scales each holding return to a year without taking its compounding out.
        table["mean"] *= 12 / horizon
        table["volatility"] *= (12 / horizon) ** 0.5
        bounds = result.intervals(annualise=False).xs("corrected_sharpe", level="measure")
        yield f"Performance over {len(result.returns)} holding periods, Tables 5 and 6:"
        yield beside(table.loc[[*ROWS, "1/N"], MEASURES], performance).assign(
            alpha=yearly["alpha"].round(2) + 0.0,
            **{"Sharpe, 90%": bounds.apply(lambda row: "{:.2f} to {:.2f}".format(*row), axis=1)},
        )
        yield f"The best Sharpe ratio is that of: {table['corrected_sharpe'].idxmax()}."
        if horizon == 1:
            crisis = result.between("2007-09", "2009-08").summary(annualise=False)["sharpe"]
            yield "Sharpe ratios in the crisis, 2007-09 to 2009-08 (section 4.3):"
            yield beside(crisis[ROWS].to_frame(), [[-0.21], [-0.09], [-0.38], [0.067]])
            yield result.scores().round(3)
