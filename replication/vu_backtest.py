"""Vu's 100-period exercise on the 40 industries: Table 18."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import regimezoo as rz

COLUMNS = [
    "MSFE",
    "log score",
    "minimum variance",
    "Sharpe",
    "mean",
    "sd",
    "fee, threshold",
    "fee, proportional",
]
TABLE_18 = {
    "normal": [2582.1, -79.352, 33.389, 0.213, 0.955, 4.483, -0.005, 0.001],
    "student": [2603.2, -76.971, 36.506, 0.192, 0.745, 3.875, 0.001, -0.002],
}


def textbook_tangency(forecast: rz.Forecast) -> np.ndarray:
    """The paper's formula, which is the lowest Sharpe ratio in a month with no highest."""
    weights = np.linalg.solve(forecast.cov, forecast.mean)
    return weights / weights.sum()


def sections(read: Callable[[str], pd.DataFrame]) -> Iterator[Any]:
    returns, rows = read("industries_40_monthly"), {}
    yield """# Vu: out of sample on the 40 industries

VI with the default prior, refitted in each of the last 100 months, in percent a month. "Minimum
variance" is that portfolio's realised variance. The Sharpe ratio, mean and sd are those of the
paper's tangency formula, and of 1/N in its row. Fees are against 1/N, as decimals, at risk
aversion 2.

The paper's returns leave out dividends. Our log score is the joint density of all 40 percent
returns; the paper's is on a scale that we could not reproduce, so compare only within a source.

Regimes improve the log score and the minimum variance portfolio on the single-state model's. They
lose to 1/N in both timing rules, and badly in the tangency formula, which levers up whenever a
likely bear market brings the weights' sum near zero."""
    strategies = ["equal", "threshold", "proportional", "minimum_variance", textbook_tangency]
    for errors, published in TABLE_18.items():
        result = rz.backtest(
            rz.models.MultivariateSwitching(errors=errors), returns, -100, strategies, rivals=False
        )
        scores, table = result.scores(), result.summary(annualise=False)

        def row(model: str, suffix: str, scores: Any = scores, table: Any = table) -> list[float]:
            safest, tangent = (
                table.loc[n + suffix] for n in ("minimum_variance", "textbook_tangency")
            )
            accuracy = scores.loc[model, ["msfe", "log_score"]]
            return [
                *accuracy,
                safest["volatility"] ** 2,
                *tangent[["sharpe", "mean", "volatility"]],
            ]

        fees = table.loc[["threshold", "proportional"], "performance_fee"] / 100
        rows |= {errors: [*row("model", ""), *fees], f"{errors}, paper": published}
    rows["single state"] = [*row("single state", ", single state"), np.nan, np.nan]
    rows["1/N"] = [*[np.nan] * 3, *table.loc["equal", ["sharpe", "mean", "volatility"]], 0, 0]
    yield pd.DataFrame(rows, COLUMNS).T.round(3)
