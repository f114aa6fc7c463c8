"""A default four-regime maximum likelihood fit of the weekly series, beside statsmodels'."""

from collections.abc import Iterator
from time import perf_counter

import regimezoo as rz
from benchmarks.harness import Row, measure, tidy
from benchmarks.peers import statsmodels


def run() -> Iterator[Row]:
    returns = tidy("us_market_weekly")
    ours = measure(lambda: rz.fit(rz.models.SwitchingVAR(4), returns))
    start = perf_counter()
    height = statsmodels.maximum(returns.to_numpy()[:, 0], 4)  # once: it has nothing to warm up
    elapsed = perf_counter() - start
    note = f"log likelihood {ours.result.log_likelihood:.3f} against {height:.3f}"
    yield Row(
        "EM fit, four regimes, weekly", ours.warm, ours.cold, "statsmodels", elapsed, 20, note=note
    )
