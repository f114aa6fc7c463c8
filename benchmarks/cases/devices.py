"""An accelerator beside this machine's CPU: the recursions, a large VI fit and a batch."""

from collections.abc import Iterator
from functools import partial

import jax

import regimezoo as rz
from benchmarks.cases.chain import arrays
from benchmarks.harness import Row, Skip, measure
from regimezoo import chain
from tests.kit.series import TWO_REGIMES, several_assets, simulate


def run() -> Iterator[Row]:
    if jax.default_backend() == "cpu":
        raise Skip("JAX sees no accelerator")
    yield from beside_the_cpu(jax.default_backend())


def beside_the_cpu(kind: str, size: int = 500) -> Iterator[Row]:
    jax.config.update("jax_enable_x64", True)
    there, here = (jax.device_put(arrays(200 * size), jax.devices(k)[0]) for k in (kind, "cpu"))
    peer = measure(jax.jit(chain.log_likelihood), *here)
    ours = measure(jax.jit(chain.log_likelihood), *there)
    yield Row(f"Likelihood, T = {200 * size:,}", ours.warm, ours.cold, "CPU", peer.warm)

    wide = simulate(several_assets(size), 2000)[0]
    series = [simulate(TWO_REGIMES, 1000, seed)[0] for seed in range(size)]
    for task, call in {
        f"VI fit, N = {size}": partial(rz.fit, rz.models.MultivariateSwitching(), wide),
        f"{size} series": partial(rz.fit_many, rz.models.SwitchingVAR(), series),
    }.items():
        ours, peer = (measure(partial(call, device=k), repeats=1) for k in (kind, "cpu"))
        yield Row(task, ours.warm, ours.cold, "CPU", peer.warm)
