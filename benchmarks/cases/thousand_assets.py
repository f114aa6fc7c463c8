"""A default variational fit of 1,000 assets and 2,000 dates, with its forecast."""

from collections.abc import Iterator
from time import perf_counter

import regimezoo as rz
from benchmarks.harness import Row
from tests.kit.series import several_assets, simulate


def run() -> Iterator[Row]:
    returns, regimes = simulate(several_assets(1000, 1.5), 2000)
    start = perf_counter()
    fit = rz.fit(rz.models.MultivariateSwitching(), returns)
    fit.forecast().value_at_risk()
    right = (fit.probabilities().to_numpy().argmax(1) == regimes).mean()
    note = f"{right:.1%} of dates right; converged: {fit.converged}"
    yield Row("VI fit and forecast, N = 1000, T = 2000", cold=perf_counter() - start, note=note)
