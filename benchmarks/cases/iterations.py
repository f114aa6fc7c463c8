"""One iteration of VI and of EM, with two regimes, beside hmmlearn's."""

from collections.abc import Iterator
from functools import partial

import jax

from benchmarks.harness import Row, raced, timer
from benchmarks.peers import hmmlearn
from regimezoo.data.sample import as_sample
from regimezoo.inference.optimisers.accelerated_em import em_step
from regimezoo.models import MultivariateSwitching, SwitchingVAR
from tests.kit.series import several_assets, simulate


def run() -> Iterator[Row]:
    jax.config.update("jax_enable_x64", True)
    key = jax.random.key(0)
    for assets, dates in (30, 1000), (103, 855):
        sample, size = (
            as_sample(simulate(several_assets(assets), dates)[0]),
            f"N = {assets}, T = {dates}",
        )
        model, _, *arguments = MultivariateSwitching().problem(sample)
        arguments = jax.device_put(arguments)
        state = jax.jit(model.variational_start)(key, 0, *arguments)
        ours = timer(jax.jit(model.variational_step), state, *arguments)
        peer = partial(hmmlearn.iteration_time, sample.values, variational=True)
        yield raced(f"VI iteration, {size}", ours, "hmmlearn", peer, 10)

        model, _, *arguments = SwitchingVAR().problem(sample)
        arguments = jax.device_put(arguments)
        start = jax.jit(model.start)(key, *arguments)
        ours = timer(jax.jit(partial(em_step, model)), start, *arguments)
        peer = partial(hmmlearn.iteration_time, sample.values, variational=False)
        yield raced(f"EM iteration, {size}", ours, "hmmlearn", peer, 4)
