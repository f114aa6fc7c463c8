"""Tu's Tables EC.1 and EC.2."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import regimezoo as rz

FACTORS = ["MKT", "SMB", "HML"]
SHOWN = [*FACTORS, "S1B1", "S1B4", "S4B1"]  # and the three largest positions in portfolios
# By month, mispricing and margin: the single-state weights, then the two-regime ones less those.
PAPER = {
    "2006-11": {
        (0, None): ([42, 29, 88, 0, 0, 0], [37, 13, 24, 0, 0, 0]),
        (0.01, None): (
            [-13.8, 24.3, 64.2, -76, 67.8, 68.7],
            [87.1, 73.8, 19.6, -2.4, -27.6, -21.1],
        ),
        (0.01, 5): ([1.2, 0.1, 1.3, -80.1, 71.8, 55.7], [33.5, 0, 13.9, 5.8, -29.6, -22]),
        (np.inf, None): (
            [-59.9, 22, 49.4, -142.8, 127.4, 129],
            [136.5, 162.6, 42.6, -25.3, -34.3, -18],
        ),
        (np.inf, 5): ([0, 0, 0, -117.4, 114.4, 65], [0, 0, 0, -2, -36.6, -25.8]),
    },
    "2008-10": {
        (0, None): ([33, 28, 80, 0, 0, 0], [-46, -21, -31, 0, 0, 0]),
        (0.01, None): (
            [-14.1, 25.1, 50.1, -75.2, 69.9, 69.5],
            [-40.4, -57.8, -23.9, 40.4, -25.5, -29],
        ),
        (0.01, 5): ([0, -0.1, 7.8, -76.4, 68.8, 57.3], [-54.6, -32.6, 18.4, 41.5, -24.5, -16.8]),
        (np.inf, None): (
            [-51.6, 23.8, 30.2, -137.7, 128, 127.2],
            [-136.5, -154.2, -0.8, 22.7, 42.4, 30.2],
        ),
        (np.inf, 5): ([0, 0, 0, -113.6, 109.6, 65.2], [-1.9, 0, 0, 12.7, 6.4, 12.9]),
    },
}


def sections(read: Callable[[str], pd.DataFrame]) -> Iterator[Any]:
    yield """# Tu: portfolio weights

Weights per 100 at risk aversion 10 under `prior="paper"`, on the factors and on the three
portfolios with the largest positions. "Margin used" counts SMB and HML twice. "Market" is the whole
portfolio's beta on MKT, in the same units. "Loss" is what the two-regime investor would lose by
holding the single-state weights, in percent a year.

French revises history between releases, and with 25 nearly collinear portfolios that moves single
weights by tens of points. At zero mispricing the paper holds exactly none of the portfolios in
either model. With loadings that switch, they hedge a change of regime and get weight, so that row
is shown twice: fitted to the factors alone, and to all 28 series. With all 28, the weight on MKT
alone says little, since the portfolios carry market risk too; read the "market" column."""
    for number, (month, published) in enumerate(PAPER.items(), 1):
        returns, rows, forecasts = read("factors_and_25_portfolios_monthly")[:month], {}, {}
        for key in [(0, "factors"), (0, None), (0.01, None), (np.inf, None)]:
            data = returns[FACTORS] if key[1] else returns
            models = [rz.models.FactorSwitching(FACTORS, key[0], k, "paper") for k in (1, 2)]
            forecasts[key] = [rz.fit(model, data) for model in models]
        for mispricing, margin in [(0, "factors"), *published]:
            alone = margin == "factors"
            fits = forecasts[mispricing, margin if alone else None]
            limits = {"budget": None, "margin": None if alone else margin, "spreads": FACTORS[1:]}
            laws = [fit.forecast() for fit in fits]
            held = [rz.portfolio.mean_variance(law, 10, **limits) for law in laws]
            label = f"{mispricing:g}" + (
                ", factors alone" if alone else f", c = {margin or np.inf}"
            )
            for k, name in enumerate(["one regime", "two regimes"]):
                weights, cov = 100 * held[k], laws[k].cov["MKT"]
                row = weights.reindex(SHOWN, fill_value=0).to_dict()
                row["margin used"] = weights.abs().sum() + weights[FACTORS[1:]].abs().sum()
                row["market"] = weights @ cov / cov["MKT"]
                if k:
                    row["loss"] = 12 * rz.portfolio.certainty_equivalent_loss(
                        laws[1], held[0], 10, **limits
                    )
                rows[f"{label}, {name}" + " (not converged)" * (not fits[k].converged)] = row
                if not alone:
                    paper = np.sum(published[mispricing, margin][: k + 1], axis=0)
                    rows[f"{label}, {name}, paper"] = dict(zip(SHOWN, paper, strict=True))
        yield f"## Table EC.{number}: {month}"
        yield pd.DataFrame(rows).T.round(1).rename_axis("mispricing, margin, model") + 0.0
