"""Tu's 20,000 sweeps on 28 series and Qian's 3 x 3 model, one chain, beside plain NumPy."""

from collections.abc import Iterator
from time import perf_counter

import numpy as np

import regimezoo as rz
from benchmarks.harness import Row, tidy
from benchmarks.peers import numpy
from regimezoo.results.convergence import mixing

CASES = {
    "Tu": (
        rz.models.FactorSwitching(["MKT", "SMB", "HML"]),
        "factors_and_25_portfolios_monthly",
        numpy.factor_sweep,
        20_000,
        3,
    ),
    "Qian": (rz.models.MixtureSwitching(), "world_indices_daily", numpy.mixture_sweep, 5000, 10),
}
PEER_SWEEPS = 2000


def run() -> Iterator[Row]:
    for name, (model, data, sweep, sweeps, target) in CASES.items():
        returns, start = tidy(data), perf_counter()
        warm = rz.fit(model, returns, draws=1, warmup=500, chains=1)
        cold, start = perf_counter() - start, perf_counter()
        fit = rz.fit(model, returns, draws=sweeps, warmup=0, chains=1, start=warm)
        ours, start = perf_counter() - start, perf_counter()
        stays = numpy.chain_of(sweep, warm.estimates, PEER_SWEEPS, fit.prior, returns.to_numpy())
        theirs = perf_counter() - start
        own = fit.draws["transition"].diagonal(0, 2, 3)
        rates = [mixing(own).ess_bulk.min() / ours, mixing(stays[None]).ess_bulk.min() / theirs]
        note = (
            f"{sweeps:,} sweeps in {ours:.1f} s; {sweeps / ours:.0f} against "
            f"{PEER_SWEEPS / theirs:.0f} a second; stay probabilities "
            f"{np.round(own.mean((0, 1)), 2)} against {stays.mean(0).round(2)}, with ESS "
            f"{rates[0]:.1f} against {rates[1]:.1f} a second"
        )
        yield Row(
            f"A sweep of {name}'s sampler",
            ours / sweeps,
            cold,
            "NumPy",
            theirs / PEER_SWEEPS,
            target,
            note=note,
        )
