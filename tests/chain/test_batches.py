"""Batch members side by side, and dates in parallel, against enumeration and against one batch
member in turn.
"""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from regimezoo import chain
from regimezoo.chain import _questions
from regimezoo.chain._inputs import checked
from regimezoo.chain.linear import Accumulating, linear_states
from tests.chain.cases import CASES, ordinary
from tests.chain.enumeration import enumerate_chain

HARD = [np.array(arrays) for arrays in zip(*CASES.values(), strict=True)]
likelihoods = jax.jit(jax.vmap(chain.log_likelihood))


def members_of(count, **options):
    chains = [ordinary(seed, **options) for seed in range(count)]
    return [np.array(arrays) for arrays in zip(*chains, strict=True)]


def test_hard_members_side_by_side_equal_enumeration():
    truth = [enumerate_chain(*case).log_likelihood for case in CASES.values()]
    assert np.isfinite(truth).all()
    for rows in np.arange(3, 7), np.arange(140) % len(truth):  # few, and two groups
        found = likelihoods(*(array[rows] for array in HARD))
        assert_allclose(found, np.take(truth, rows), rtol=0, atol=1e-9)


@pytest.mark.parametrize(("dates", "varying"), [(1, False), (64, False), (65, True), (211, False)])
def test_members_equal_one_in_turn_whatever_the_blocks(dates, varying):
    members = members_of(13, dates=dates, varying=varying)
    in_turn = [chain.log_likelihood(*one) for one in zip(*members, strict=True)]
    assert_allclose(likelihoods(*members), in_turn, rtol=1e-12)


def test_only_the_member_that_underflows_is_done_again():
    initial, transition, emissions = members_of(13, dates=211)
    transition[4], emissions[4, 100, 2] = CASES["underflows, then likeliest"][1], -2000
    emissions[4, 150, :2], emissions[7, 30, 0], emissions[9, 30] = -3000, np.nan, -np.inf
    chains = jax.vmap(checked)(initial, transition, emissions, None)
    exact = _questions._side_by_side_filtered(chains).exact
    assert np.flatnonzero(~exact).tolist() == [4, 9]
    found = likelihoods(initial, transition, emissions)
    assert_allclose(found[4], chain.log_likelihood(initial[4], transition[4], emissions[4]), 1e-12)
    assert np.isnan(found[7])
    assert found[9] == -np.inf


def test_single_precision_nesting_shared_arguments_and_gradients():
    initial, transition, emissions = (array.astype("f4") for array in members_of(4, dates=211))
    over_moves = jax.vmap(chain.log_likelihood, (None, 0, None))
    grid = jax.vmap(over_moves, (None, None, 0))(initial[0], transition, emissions)
    assert grid.dtype == np.float32
    assert_allclose(grid[3, 1], chain.log_likelihood(initial[0], transition[1], emissions[3]), 1e-5)
    slopes = jax.grad(lambda logs: likelihoods(initial, transition, logs).sum())(emissions)
    assert_allclose(slopes[2], chain.smooth(initial[2], transition[2], emissions[2]), atol=1e-5)


@pytest.mark.parametrize("filled", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["filtering", "smoothing", "deleted", "path"])
def test_an_accelerators_algorithms_equal_the_cpus(name, filled, monkeypatch):
    monkeypatch.setattr(_questions, "_FILLING_WORK", 0 if filled else 1 << 18)
    length = np.arange(len(CASES)) % 2 + 4 if name == "smoothing" else None
    chains = jax.vmap(lambda *arrays: checked(*arrays).blanked())(*HARD, length)
    more = [np.random.default_rng(0).random(HARD[3].shape)] * (name == "path")
    members = jax.jit(_questions.Asking(getattr(_questions, name)).in_batch, static_argnums=1)
    there, here = (jax.tree.leaves(members((chains, *more), on_cpu)) for on_cpu in (False, True))
    for found, expected in zip(there, here, strict=True):
        assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


def test_a_linear_recursion_and_its_derivatives_equal_the_plain_loop():
    random = np.random.default_rng(0)
    arguments = random.normal(size=2), random.normal(size=(9, 2)), random.random((9, 1))

    def plain(first, news, decays):
        states = [first]
        for new, decay in zip(news, decays, strict=True):
            states.append(new + decay * states[-1])
        return jax.numpy.stack(states)

    def curvature(function):
        return jax.jit(jax.hessian(lambda *a: (function(*a) ** 3).sum(), (0, 1, 2)))(*arguments)

    assert_allclose(linear_states(*arguments), plain(*arguments), rtol=1e-12)
    jax.tree.map(assert_allclose, curvature(linear_states), curvature(plain))
    for recursion in map(Accumulating, (False, True)):
        members = tuple(array[None] for array in arguments[1:])
        assert_allclose(
            recursion.in_batch(members, False), recursion.in_batch(members, True), 1e-12
        )
