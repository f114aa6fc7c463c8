"""The joint density of several assets, beside DCC's."""

import numpy as np

import regimezoo as rz
from benchmarks import tables
from benchmarks.league.scoring import (
    FITTED,
    MEANING,
    SCORED,
    TITLES,
    ahead,
    read,
    rival_ahead,
)
from regimezoo.backtesting.rival_models import Correlations
from regimezoo.data.sample import as_sample


def panels(seed: int) -> dict[str, str]:
    rows = []
    for name, returns in read(True):
        returns = returns[-FITTED - SCORED :]
        fit, later = (
            rz.fit(rz.models.SwitchingCorrelation(), returns[:FITTED], seed=seed, **MEANING),
            returns.values[FITTED:],
        )
        runs = {
            "DCC": rival_ahead(Correlations.fitted, returns, FITTED, 1),
            "SwitchingCorrelation": ahead(fit, as_sample(returns, **MEANING), 1),
        }
        means, volatilities = [], []
        for forecasts in runs.values():
            scores, earned = [], []
            for forecast, outcome in zip(forecasts, later, strict=True):
                weights = np.linalg.solve(forecast.cov, np.ones(len(outcome)))
                scores.append(forecast.log_density(outcome))
                earned.append(weights @ outcome / weights.sum())
            means.append(1000 * np.mean(scores))
            volatilities.append(f"{np.sqrt(252) * np.std(earned):.2f}")
        title = TITLES.get(name, name) + ("" if fit.converged else " (not converged)")
        rows.append([title, f"{means[1] - means[0]:.0f}", *reversed(volatilities)])
    heads = (
        "Panel",
        "`SwitchingCorrelation`'s gain",
        "Its portfolio's volatility, % a year",
        "DCC's",
    )
    return {"": tables.markdown(heads, rows)}
