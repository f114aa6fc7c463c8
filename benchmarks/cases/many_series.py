"""500 series of 600 to 1,200 dates by `fit_many`, beside a sample of statsmodels fits."""

from collections.abc import Iterator
from time import perf_counter

import numpy as np

import regimezoo as rz
from benchmarks.harness import Row, measure
from benchmarks.peers import statsmodels
from tests.kit.series import TWO_REGIMES, simulate

SERIES, SAMPLED = 500, 25


def run() -> Iterator[Row]:
    lengths = np.random.default_rng(0).integers(600, 1201, SERIES)
    series = [simulate(TWO_REGIMES, length, seed)[0] for seed, length in enumerate(lengths)]
    statsmodels.maximum(series[0].to_numpy()[:, 0], 2)  # imports it
    start = perf_counter()
    heights = [statsmodels.maximum(returns.to_numpy()[:, 0], 2) for returns in series[:SAMPLED]]
    elapsed = (perf_counter() - start) * SERIES / SAMPLED
    for label, engine in {
        "one start, as the peer": rz.inference.EM(starts=1),
        "default": None,
    }.items():
        ours = measure(rz.fit_many, rz.models.SwitchingVAR(), series, engine, repeats=1, seconds=0)
        gap = min(ours.result[n].log_likelihood - height for n, height in enumerate(heights))
        note = f"peer timed on {SAMPLED}; our log likelihood less its own is at least {gap:+.4f}"
        yield Row(
            f"{SERIES} series, {label}", ours.warm, ours.cold, "statsmodels", elapsed, 20, note=note
        )
