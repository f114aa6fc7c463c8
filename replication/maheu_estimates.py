"""Maheu, McCurdy and Song's Tables 3 to 7 and 9."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import regimezoo as rz

PARAMETERS = {
    2: [-0.46, 0.20, 4.42, 1.64, 0.94, 0.99],
    4: [-0.94, 0.23, -0.13, 0.30, 6.01, 2.63, 2.18, 1.30, 0.921, 0.966, 0.939, 0.960],
}
REGIMES = [0.070, 13.5, -12.4, 0.157, 31.2, 7.10, 0.304, 17.9, -2.13, 0.469, 27.2, 7.88]
MARKETS = [0.227, -0.13, 4.04, 77.8, -9.94, 0.31, 16.1, -0.42, 5.12]
MARKETS += [0.773, 0.13, 1.71, 256.0, 33.0, 0.04, 2.89, 0.04, 3.77]
ENDINGS = [0.0658, 0.9342, 0.8663, 0.1337]
DATED = [29, 63.1, -45.0, -0.71, 3.16, 28, 166.7, 66.4, 0.40, 2.53]
SIMULATED = [31.7, 55.9, -43.4, -0.80, 3.15, 31.4, 158.5, 60.2, 0.39, 2.42]


def sections(read: Callable[[str], pd.DataFrame]) -> Iterator[Any]:
    returns, shown = read("us_market_weekly"), ["mean", "sd", "lower", "upper"]
    yield """# Maheu, McCurdy and Song: estimates

`prior="paper"`, with 95% intervals. The series is a reconstruction from Schwert's and Yahoo's data
where the paper used CRSP, so figures differ a little. The posterior also has a long tail in which
the two bull regimes alternate quickly. The paper's sampler seldom enters it, which fits its higher
and narrower stay probabilities for those two.

The paper's bull-market skewness is positive, which its own estimates do not imply: the calmer of
the two regimes has the higher mean. Table 9's volatilities here pool all the dates of a market; the
paper does not define its own."""
    for regimes, published in PARAMETERS.items():
        fit = rz.fit(rz.models.BullBear(regimes, "paper"), returns)
        table, names = fit.summary(), fit.model.regime_names
        rows = [*table.index[: 2 * regimes], *(f"transition[{name}, {name}]" for name in names)]
        yield f"## {regimes} regimes"
        yield f"Worst R-hat {table.r_hat.max():.3f}; least bulk ESS {table.ess_bulk.min():.0f}."
        yield table.loc[rows, shown].round(3).assign(paper=published)
    yield "## Tables 5 to 7"
    table = rz.analysis.regime_statistics(fit)[shown]
    wanted = np.isin(
        table.index.get_level_values(1), ["probability", "duration", "cumulative return"]
    )
    yield table[wanted].round(3).assign(paper=REGIMES)
    yield rz.analysis.market_statistics(fit)[shown].round(3).assign(paper=MARKETS)
    yield "## The regime in which each market ends"
    yield rz.analysis.market_endings(fit)[shown].round(3).assign(paper=ENDINGS)
    yield "## Table 9\n\nThe data, and 1,000 simulations with 70% intervals."
    table = rz.analysis.dating_check(fit)[["data", "mean", "lower", "upper"]].round(2)
    yield table.assign(**{"paper's data": DATED, "paper's mean": SIMULATED})
