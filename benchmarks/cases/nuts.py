"""Seconds per effective draw by NUTS, four regimes on the weekly series, compilation included."""

from collections.abc import Iterator
from time import perf_counter

import jax
import numpy as np

import regimezoo as rz
from benchmarks.harness import Row, tidy
from benchmarks.peers import numpyro
from regimezoo.results.convergence import mixing


def run() -> Iterator[Row]:
    jax.config.update("jax_enable_x64", True)
    start = perf_counter()
    fit = rz.fit(
        rz.models.BullBear(prior="paper"),
        tidy("us_market_weekly"),
        "nuts",
        draws=500,
        warmup=400,
        chains=2,
    )
    elapsed, ess = perf_counter() - start, fit.summary()["ess_bulk"].min()
    diverged = fit.posterior.sample_stats["diverging"].mean()
    note = f"2 x 900 iterations: ESS {ess:.0f} in {elapsed:.0f} s, {diverged:.1%} divergent"
    yield Row("An effective draw, our NUTS", elapsed / ess, note=note)

    start = perf_counter()
    draws = numpyro.draws(fit.model.problem(fit.sample), 150, 150)
    elapsed = perf_counter() - start
    ess = np.nanmin(
        mixing(np.concatenate([v.reshape(1, 150, -1) for v in draws.values()], 2)).ess_bulk
    )
    note = f"1 x 300 iterations: ESS {ess:.0f} in {elapsed:.0f} s"
    yield Row("An effective draw, NumPyro's NUTS on a logsumexp scan", elapsed / ess, note=note)
