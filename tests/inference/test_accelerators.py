"""What can be proved without a GPU: what each engine's step is for CUDA, and that it is right."""

import re
import warnings
from functools import partial

import jax
import numpy as np
import pytest
from jax import export
from numpy.testing import assert_allclose

import regimezoo as rz
from benchmarks.cases.devices import beside_the_cpu
from regimezoo import chain
from regimezoo._backend.runtime import stacked
from regimezoo.data.sample import as_sample
from regimezoo.inference.driver import placement
from regimezoo.inference.driver.chunks import Chunk, run_chunk
from regimezoo.inference.fitting import device_for
from regimezoo.inference.optimisers import objective
from regimezoo.models import (
    BullBear,
    FactorSwitching,
    MixtureSwitching,
    Multifractal,
    MultivariateSwitching,
    SwitchingCorrelation,
    SwitchingGARCH,
    SwitchingVAR,
    target,
)
from tests.chain.cases import ordinary
from tests.inference.kernels import first_advance
from tests.kit.devices import as_on_an_accelerator
from tests.kit.series import several_assets, simulate

DATES = 311  # no other size in a program is near it
RETURNS = simulate(several_assets(2, 3), DATES)[0]
slow = pytest.mark.slow


def lowered_for_cuda(function, *arguments, platform="cuda"):
    # Flat arrays spare the export from serialising their containers.
    leaves, layout = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*layout.unflatten(leaves))))
    return export.export(flat, platforms=[platform])(*leaves).mlir_module()


def loops_over_dates(text):
    """The conditions of loops that count to about the length of the series."""
    bounds = []
    for loop in re.finditer(r"cond \{.*?compare +LT, \S+, (%\w+).*?\} do \{", text, re.DOTALL):
        constant = rf"{loop[1]} = stablehlo.constant dense<(\d+)>"
        function = text[text.rindex("func.func", 0, loop.start()) : loop.end()]
        bounds += map(int, re.findall(constant, function)[-1:])
    return [bound for bound in bounds if abs(bound - DATES) < 3]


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
    assert calls_to_the_host(text) == loops_over_dates(text) == []


@pytest.mark.parametrize(
    "model", [SwitchingGARCH(), Multifractal(), SwitchingCorrelation()], ids=str
)
@slow
def test_the_gradient_of_a_volatility_model_has_no_loop_over_dates_for_cuda(model, x64):
    returns = RETURNS if isinstance(model, SwitchingCorrelation) else RETURNS.iloc[:, :1]
    model, _, prior, data = model.problem(as_sample(returns))
    block = np.zeros((16, target.dimension(model, prior, data))), np.ones(16, bool), np.array(True)
    text = lowered_for_cuda(partial(objective._gradients, model), block, prior, data)
    assert calls_to_the_host(text) == loops_over_dates(text) == []


def test_the_device_and_the_members_choose_between_a_loop_and_a_scan(x64):
    arrays = ordinary(dates=DATES)
    crowd = [np.broadcast_to(array, (20_000, *array.shape)) for array in arrays]
    assert not loops_over_dates(lowered_for_cuda(chain.smooth, *arrays))
    assert loops_over_dates(lowered_for_cuda(chain.smooth, *arrays, platform="cpu"))
    assert loops_over_dates(lowered_for_cuda(jax.vmap(chain.smooth), *crowd))


@slow
def test_an_accelerator_makes_no_more_calls_for_many_series_than_for_few(monkeypatch):
    calls, program = [], placement._call_on_stack

    def counted(*arguments):
        calls.append(None)
        return program(*arguments)

    monkeypatch.setattr(placement, "takes_members_in_turn", lambda device: False)
    monkeypatch.setattr(placement, "core_count", lambda: 1)
    monkeypatch.setattr(placement, "_call_on_stack", counted)
    series, counts = [RETURNS.iloc[:100, 0]] * 256, []
    for count in 16, 256:
        calls.clear()
        with pytest.warns(rz.ConvergenceWarning):
            fits = rz.fit_many(BullBear(2), series[:count], draws=20, warmup=10)
        counts.append(len(calls))
    monkeypatch.undo()
    with pytest.warns(rz.ConvergenceWarning):
        in_turn = rz.fit_many(BullBear(2), series[:1], draws=20, warmup=10)[0]
    assert 0 < counts[1] <= counts[0]
    assert_allclose(fits[255].draws["mean"], in_turn.draws["mean"], rtol=1e-7)


@slow
@pytest.mark.parametrize(
    ("model", "method"),
    [(BullBear(), rz.inference.Gibbs(draws=20, warmup=100)), (SwitchingGARCH(1, "gjr"), "em")],
    ids=["gibbs", "garch"],
)
def test_a_fit_by_an_accelerators_programs_equals_the_cpus(model, method, monkeypatch):
    def fit():
        with warnings.catch_warnings(action="ignore"):
            return rz.fit(model, RETURNS.iloc[:, 0], method).estimates["volatility"]

    usual = fit()
    monkeypatch.setattr(placement, "takes_members_in_turn", lambda device: False)
    with as_on_an_accelerator():
        assert_allclose(fit(), usual, rtol=1e-4)


def test_a_small_fit_stays_on_the_cpu_unless_asked(monkeypatch):
    small, large = (as_sample(simulate(several_assets(n), 600)[0]) for n in (3, 300))
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert (device_for(small), device_for(large)) == (jax.devices("cpu")[0], None)
    with jax.default_device("cpu"):
        assert device_for(large) == "cpu"


@slow
def test_the_gradient_that_finishes_em_lowers_for_cuda(x64):
    model, _, prior, data = SwitchingVAR(lags=1).problem(as_sample(RETURNS))
    vectors = np.zeros((2, target.dimension(model, prior, data)))
    block = vectors, np.ones(2, bool), np.array(False)
    text = lowered_for_cuda(partial(objective._gradients, model), block, prior, data)
    assert calls_to_the_host(text) == []


@slow
def test_a_vectorised_batch_lowers_for_cuda(x64):
    problem = SwitchingVAR().problem(as_sample(RETURNS))
    kernel, states, _, settings, _ = first_advance(problem, "em")
    member = Chunk(states[0], settings(0), np.array([0, 20, 1])), problem.prior, problem.data
    text = lowered_for_cuda(jax.vmap(partial(run_chunk, kernel)), *stacked([member] * 3))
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
