"""Batching, precision, compilation and refusals."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from regimezoo import chain
from regimezoo.chain import _dispatch
from regimezoo.errors import InputError
from tests.chain.cases import CASES, DATES, ordinary
from tests.chain.enumeration import enumerate_chain


def test_a_nested_batch_mixes_easy_and_hard_chains():
    cases = list(CASES.values())[:14]
    batch = [np.reshape(arrays, (2, 7, *arrays[0].shape)) for arrays in zip(*cases, strict=True)]
    result = jax.jit(jax.vmap(jax.vmap(chain.forward_backward)))(*batch)
    truths = [enumerate_chain(*case) for case in cases]
    assert_allclose(
        result.log_likelihood.ravel(), [truth.log_likelihood for truth in truths], rtol=1e-12
    )
    assert_allclose(
        result.smoothed.reshape(14, DATES, -1), [truth.smoothed for truth in truths], atol=1e-9
    )


def test_a_batch_pays_for_logs_only_where_it_needs_them():
    runs = []

    def exact(value):
        jax.debug.callback(runs.append, value)
        return -value

    recursion = _dispatch._recursion(exact, lambda value: (value != 2, value))
    assert jax.vmap(recursion)(jnp.arange(4)).tolist() == [0, 1, -2, 3]
    jax.effects_barrier()
    assert runs == [2]


def test_numpy_float64_stays_float64_while_x64_is_off():
    initial, transition, emissions, mask = CASES["ordinary"]
    expected = enumerate_chain(*CASES["ordinary"])
    with jax.enable_x64(False):
        smoothed = chain.smooth(initial.tolist(), transition, pd.DataFrame(emissions), mask)
        inside_jit = jax.jit(lambda x: x * chain.log_likelihood(*CASES["ordinary"]))(1.0)
        single = chain.log_likelihood(*map(jnp.asarray, CASES["ordinary"]))
        assert not jax.config.jax_enable_x64
    assert isinstance(smoothed, np.ndarray)
    assert_allclose(smoothed, expected.smoothed, rtol=1e-12)
    assert single.dtype == inside_jit.dtype == np.float32
    assert_allclose([single, inside_jit], expected.log_likelihood, rtol=1e-5)


def test_new_values_of_the_same_shape_compile_nothing(caplog):
    def compilations(*arguments, length):
        caplog.clear()
        with jax.log_compiles():
            chain.forward_backward(*arguments, length=length)
            chain.sample_path(jax.random.key(length), *arguments)
        return len(caplog.records)

    assert compilations(*ordinary(0, 7, 2), length=7) > 0
    assert compilations(*ordinary(1, 7, 2), length=3) == 0


def test_lowers_for_cuda_with_no_callback_or_cpu_mark():
    def everything(key, *arrays):
        slopes = jax.grad(chain.log_likelihood, (0, 1, 2))(*arrays)
        return (
            slopes,
            chain.sample_path(key, *arrays),
            chain.viterbi(*arrays),
            chain.ergodic(arrays[1]),
        )

    batch = jax.tree.map(lambda array: jnp.stack([array] * 2), (jax.random.key(0), *CASES["zeros"]))
    for function, arguments in (
        (jax.vmap(everything), batch),
        (everything, [array[0] for array in batch]),
    ):
        text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
        assert "stablehlo.while" in text
        assert "callback" not in text.replace("no_callback", "")
        assert "xla_cpu" not in text


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(("dates", "regimes"), [(1_000_000, 2), (100_000, 5), (3_000, 32)])
def test_large_problems_compile_and_agree_with_themselves(dates, regimes, varying, dtype):
    """XLA treats large arrays differently, and loops marked as one kernel must survive that."""
    arrays = [dtype(array) for array in ordinary(0, dates, regimes, varying)]
    forward, both = chain.forward(*arrays), chain.forward_backward(*arrays)
    path, drawn = chain.sample_path_and_likelihood(jax.random.key(0), *arrays)
    assert_allclose([both.log_likelihood, drawn], forward.log_likelihood, rtol=1e-5)
    assert_allclose(both.smoothed[-1], forward.filtered[-1], rtol=1e-4)
    assert_allclose(chain.leave_one_out(*arrays)[-1], forward.terms[-1], atol=1e-4)
    assert_allclose(np.bincount(path) / dates, both.smoothed.mean(0), atol=3 / np.sqrt(dates))
    assert chain.viterbi(*arrays).shape == (dates,)


INITIAL, TRANSITION, EMISSIONS = ordinary()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: chain.smooth(INITIAL[:2], TRANSITION, EMISSIONS), "initial"),
        (lambda: chain.smooth(INITIAL, TRANSITION, EMISSIONS.T), "column of log_emissions"),
        (lambda: chain.smooth(INITIAL, TRANSITION[:2], EMISSIONS), "transition"),
        (lambda: chain.smooth(INITIAL, [TRANSITION] * DATES, EMISSIONS), r"\(4, 3, 3\)"),
        (lambda: chain.smooth(INITIAL, TRANSITION, EMISSIONS[:0]), "at least one"),
        (lambda: chain.smooth(INITIAL, TRANSITION, EMISSIONS[None]), "vmap"),
        (lambda: chain.smooth(INITIAL, TRANSITION, EMISSIONS, [True]), "mask"),
        (lambda: chain.smooth(INITIAL, [[1.0], [0.5, 0.5]], EMISSIONS), "array of numbers"),
        (lambda: chain.smooth("uniform", TRANSITION, EMISSIONS), "array of numbers"),
        (lambda: chain.forward_backward(INITIAL, TRANSITION, EMISSIONS, length=2.5), "length"),
        (lambda: chain.ergodic(EMISSIONS), "transition"),
        (lambda: chain.durations(INITIAL), "transition"),
        (lambda: chain.simulate_path(jax.random.key(0), INITIAL, TRANSITION, 0), "length"),
        (lambda: chain.count_transitions([0.5, 1.0], 2), "path"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
