"""The associative scans against enumeration and the sequential recursions."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from regimezoo import chain
from regimezoo.chain import parallel
from tests.chain.cases import CASES, ordinary
from tests.chain.enumeration import enumerate_chain

EXACT = {"rtol": 1e-9, "atol": 1e-9}


@pytest.mark.parametrize("name", CASES)
def test_equal_to_enumeration(name):
    arguments, key = CASES[name], jax.random.key(0)
    truth = enumerate_chain(*arguments)
    assert_allclose(parallel.log_likelihood(*arguments), truth.log_likelihood, rtol=0, atol=1e-9)
    assert_allclose(parallel.filter(*arguments), truth.filtered, **EXACT)
    assert_allclose(parallel.smooth(*arguments), truth.smoothed, **EXACT)
    assert_array_equal(parallel.sample_path(key, *arguments), chain.sample_path(key, *arguments))


@pytest.mark.parametrize(
    ("dates", "varying"),
    [
        (4, True),
        pytest.param(1, True, marks=pytest.mark.slow),
        pytest.param(1001, False, marks=pytest.mark.slow),
    ],
)
def test_value_and_gradient_equal_the_sequential_ones(dates, varying):
    initial, transition, emissions = ordinary(0, dates, varying=varying)
    transition[..., 0, 2] = 0
    ours, sequential = (
        jax.jit(jax.value_and_grad(module.log_likelihood, (0, 1, 2)))(
            initial, transition, emissions
        )
        for module in (parallel, chain)
    )
    jax.tree.map(lambda *pair: assert_allclose(*map(np.asarray, pair), **EXACT), ours, sequential)
