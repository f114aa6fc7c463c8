"""Qian's Tables 3 to 5, and the checks of its Figures 1 and 2."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

import regimezoo as rz

TABLE_3 = {
    "mean": [0.020, 0.034, 0.016, 0.032, 0.071, 0.036],
    "variance": [1.567, 1.407, 2.246, 2.342, 2.800, 2.621],
    "gain": [0.505, 0.511, 0.506, 0.512, 0.518, 0.509],
}
WEIGHTS = {
    "Table 4: with short sales": {
        1: [40.5, 83.3, -33.5, -17.0, 6.9, 19.7],
        3: [39.5, 87.8, -30.0, -22.5, 1.2, 24.1],
        5: [38.3, 90.2, -31.5, -22.4, 0.8, 24.7],
        7: [37.1, 92.4, -33.5, -21.9, 1.3, 24.6],
        9: [35.9, 94.7, -35.5, -21.3, 2.0, 24.2],
        11: [34.7, 97.0, -37.7, -20.6, 2.9, 23.8],
    },
    "Table 5: long only": {
        1: [33.4, 44.9, 0, 0, 4.6, 17.1],
        3: [29.3, 52.7, 0, 0, 2.2, 15.8],
        5: [26.6, 54.8, 0, 0.9, 0.6, 17.1],
        7: [26.3, 55.7, 0, 0, 0.2, 17.8],
        9: [25.6, 56.2, 0, 0.1, 0, 18.2],
        11: [24.5, 55.9, 0, 1.1, 1.2, 17.3],
    },
}


def sections(read: Callable[[str], pd.DataFrame]) -> Iterator[Any]:
    returns = read("world_indices_daily")
    fit = rz.fit(rz.models.MixtureSwitching(), returns)
    forecast = fit.forecast()
    yield f"""# Qian: predictive law and portfolios

Three regimes of three components with one shared covariance. The paper states no hyperparameters,
so the prior is `"auto"`.

With a shared covariance, only the components' means can produce turbulence, and there are many ways
to place them. The chains settle in different modes, and the fit says so:
"{"; ".join(fit.problems)}".
The paper reports one chain. Predictive variances are alike across modes; predictive means, which
are a few hundredths of a standard deviation, are not.

## Table 3"""
    ours, rows = forecast.summary().assign(variance=forecast.volatility**2), {}
    for name, values in TABLE_3.items():
        rows |= {name: ours[name].to_numpy().round(3), f"{name}, paper": values}
    yield pd.DataFrame(rows, returns.columns).T

    for title, published in WEIGHTS.items():
        rows, long_only = {}, "long" in title
        for aversion, values in published.items():
            weights = rz.portfolio.expected_utility(
                forecast, 100 * aversion, long_only=long_only, method="taylor"
            )
            rows |= {aversion: (100 * weights.to_numpy()).round(1), f"{aversion}, paper": values}
        yield f"## {title}"
        yield pd.DataFrame(rows, returns.columns).T.rename_axis("risk aversion")
    yield """Risk aversion applies to percent returns, as in the paper, so
`risk_aversion` is 100 times it. The fourth-order term here has 1/24 where the paper prints 1/6, and
the moments are exact where the paper's
are of simulated returns. At these aversions the weights turn on the fourth moment, which
rests on the rare extreme components that differ between modes.

## Residual check and frontier"""
    rows = {}
    for name, checked in {
        "one normal law": rz.fit(rz.models.MixtureSwitching(1, 1), returns),
        "shared covariance": fit,
        "a covariance per regime": rz.fit(
            rz.models.MixtureSwitching(covariance="regime"), returns, draws=2000
        ),
    }.items():
        statistics = rz.analysis.kolmogorov_smirnov_check(checked)
        rows[name] = statistics.median().to_numpy()
    rows["1% critical value"] = statistics.attrs["critical_value"]
    yield pd.DataFrame(rows, returns.columns).T.round(3).rename_axis("median KS statistic")
    laws = {"Bayesian": forecast, "plug-in": rz.portfolio.plug_in(returns)}
    safest = {name: rz.portfolio.frontier(law).iloc[0, :2] for name, law in laws.items()}
    yield pd.DataFrame(safest).T.round(3).rename_axis("minimum variance portfolio")
