"""What can be proved without a GPU: each engine's step lowers for CUDA, with no host callback."""

import re
from importlib import import_module

import jax
import numpy as np
import pytest
from jax import export

import regimezoo as rz
from benchmarks.cases.devices import beside_the_cpu
from regimezoo.data.sample import as_sample
from regimezoo.inference import em
from regimezoo.models import (
    BullBear,
    FactorSwitching,
    MixtureSwitching,
    MultivariateSwitching,
    SwitchingVAR,
)
from tests.kit.series import several_assets, simulate

RETURNS = simulate(several_assets(2, 3), 100)[0]
slow = pytest.mark.slow


class Lowered(Exception):
    pass


def lowered_for_cuda(function, *arguments):
    text = export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "stablehlo.while" in text
    return text


def calls_to_the_host(text):
    return re.findall(r"custom_call @\w*(?:callback|lapack)\w*|stablehlo\.(?:send|outfeed)", text)


@pytest.mark.parametrize(
    ("model", "engine", "step"),
    [
        (BullBear(), "gibbs", "_sweeps"),
        pytest.param(FactorSwitching("asset 0"), "gibbs", "_sweeps", marks=slow),
        pytest.param(MixtureSwitching(), "gibbs", "_sweeps", marks=slow),
        pytest.param(MultivariateSwitching(errors="student"), "gibbs", "_sweeps", marks=slow),
        pytest.param(MultivariateSwitching(errors="student"), "vi", "_ascend", marks=slow),
        pytest.param(SwitchingVAR(lags=1), "em", "_cycles", marks=slow),
        pytest.param(SwitchingVAR(lags=1), "em", "_height", marks=slow),
        pytest.param(BullBear(), "nuts", "_advance", marks=slow),
        pytest.param(BullBear(), "svi", "_ascend", marks=slow),
        pytest.param(BullBear(2), "smc", "_temper", marks=slow),
    ],
    ids=str,
)
def test_an_engines_step_lowers_for_cuda(model, engine, step, monkeypatch):
    module = import_module(f"regimezoo.inference.{engine}")
    compiled = getattr(module, step)

    def lower(*arguments):
        # The arrays become constants, which spares the export from serialising their containers.
        raise Lowered(lowered_for_cuda(lambda: jax.tree.leaves(compiled(*arguments))))

    monkeypatch.setattr(module, step, lower)
    with pytest.raises(Lowered) as caught:
        rz.fit(model, RETURNS.iloc[:, :1] if isinstance(model, BullBear) else RETURNS, engine)
    assert calls_to_the_host(str(caught.value)) == []


@slow
def test_a_vectorised_batch_lowers_for_cuda(x64):
    model, _, prior, data = SwitchingVAR().problem(as_sample(RETURNS))

    def search(keys, values):
        return em._search(model, keys, 50, prior, jax.device_put(data)._replace(values=values))

    batch = np.zeros((3, 2, 2), np.uint32), np.stack([data.values] * 3)
    assert calls_to_the_host(lowered_for_cuda(jax.vmap(search), *batch)) == []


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
