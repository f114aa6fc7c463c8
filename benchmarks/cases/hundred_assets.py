"""A default `SwitchingCorrelation` fit and forecasts, on 100 simulated assets and 2,000 dates."""

from collections.abc import Iterator
from time import perf_counter

import numpy as np

import regimezoo as rz
from benchmarks.harness import Row

ASSETS, DATES = 100, 2000


def run() -> Iterator[Row]:
    model, ones = rz.models.SwitchingCorrelation(), np.ones(ASSETS)
    truth = {
        "transition": 0.94 * np.eye(3) + 0.02,
        "degrees_of_freedom": [8, 10, 12],
        "leading_multiple": [2.0, 0.8, 0.5],
        "rest_multiple": [1.3, 0.6, 1.0],
        "mean": np.zeros((3, ASSETS)),
        "correlation": 0.6 * np.eye(ASSETS) + 0.4,
        "correlation_news": 0.005,
        "correlation_decay": 0.98,
    } | {"omega": 0.05 * ones, "alpha": 0.03 * ones, "gamma": 0.08 * ones, "beta": 0.88 * ones}
    returns, regimes = model.simulate(truth, DATES)
    start = perf_counter()
    fit = rz.fit(model, returns, units="percent")
    right = (fit.probabilities().to_numpy().argmax(1) == regimes).mean()
    note = f"converged: {fit.converged}; {right:.0%} of dates classified rightly"
    yield Row(f"Fit, {ASSETS} assets", cold=perf_counter() - start, note=note)
    for horizon in 1, 10:
        start = perf_counter()
        forecast = fit.forecast(horizon, compound=True)
        rz.portfolio.minimum_variance(forecast), forecast.value_at_risk()
        yield Row(f"Forecast and portfolio, horizon {horizon}", cold=perf_counter() - start)
