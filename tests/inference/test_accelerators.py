"""What can be proved without a GPU: each engine's step lowers for CUDA, with no host callback."""

import re
from functools import partial

import jax
import numpy as np
import pytest
from jax import export

from benchmarks.cases.devices import beside_the_cpu
from regimezoo.data.sample import as_sample
from regimezoo.inference.driver.chunks import Chunk, run_chunk
from regimezoo.inference.engines import em
from regimezoo.inference.schedule import stacked
from regimezoo.models import (
    BullBear,
    FactorSwitching,
    MixtureSwitching,
    MultivariateSwitching,
    SwitchingVAR,
    target,
)
from tests.inference.kernels import first_advance
from tests.kit.series import several_assets, simulate

RETURNS = simulate(several_assets(2, 3), 100)[0]
slow = pytest.mark.slow


def lowered_for_cuda(function, *arguments):
    # Flat arrays spare the export from serialising their containers.
    leaves, layout = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*layout.unflatten(leaves))))
    text = export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    assert "stablehlo.while" in text
    return text


def calls_to_the_host(text):
    return re.findall(r"custom_call @\w*(?:callback|lapack)\w*|stablehlo\.(?:send|outfeed)", text)


@pytest.mark.parametrize(
    ("model", "engine"),
    [
        (BullBear(), "gibbs"),
        pytest.param(FactorSwitching("asset 0"), "gibbs", marks=slow),
        pytest.param(MixtureSwitching(), "gibbs", marks=slow),
        pytest.param(MultivariateSwitching(errors="student"), "gibbs", marks=slow),
        pytest.param(MultivariateSwitching(errors="student"), "vi", marks=slow),
        pytest.param(SwitchingVAR(lags=1), "em", marks=slow),
        pytest.param(BullBear(), "nuts", marks=slow),
        pytest.param(BullBear(), "svi", marks=slow),
        pytest.param(BullBear(2), "smc", marks=slow),
    ],
    ids=str,
)
def test_an_engines_step_lowers_for_cuda(model, engine, x64):
    returns = RETURNS.iloc[:, :1] if isinstance(model, BullBear) else RETURNS
    problem = model.problem(as_sample(returns))
    kernel, states, steps, settings, thin = first_advance(problem, engine)
    chunk = Chunk(states[0], settings(0), np.array([0, steps, thin]))
    text = lowered_for_cuda(partial(run_chunk, kernel), chunk, problem.prior, problem.data)
    assert calls_to_the_host(text) == []


@slow
def test_the_gradient_that_finishes_em_lowers_for_cuda(x64):
    model, _, prior, data = SwitchingVAR(lags=1).problem(as_sample(RETURNS))
    vector = np.zeros(target.dimension(model, prior, data))
    text = lowered_for_cuda(partial(em._height, model), vector, prior, data)
    assert calls_to_the_host(text) == []


@slow
def test_a_vectorised_batch_lowers_for_cuda(x64):
    problem = SwitchingVAR().problem(as_sample(RETURNS))
    kernel, states, _, settings, _ = first_advance(problem, "em")
    lane = Chunk(states[0], settings(0), np.array([0, 20, 1])), problem.prior, problem.data
    text = lowered_for_cuda(jax.vmap(partial(run_chunk, kernel)), *stacked([lane] * 3))
    assert calls_to_the_host(text) == []


def test_the_check_sees_a_host_callback():
    text = jax.jit(lambda x: jax.debug.print("{}", x)).lower(1.0).as_text()
    assert calls_to_the_host(text)


@slow
def test_the_accelerator_benchmark_runs():
    before = jax.config.jax_enable_x64
    try:
        assert all(row.warm > 0 for row in beside_the_cpu("cpu", size=4))
    finally:
        jax.config.update("jax_enable_x64", before)
