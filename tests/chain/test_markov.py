import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from regimezoo import chain


@pytest.mark.parametrize("regimes", [1, 2, 4, 32])
def test_the_ergodic_law_is_the_limit_of_powers(regimes):
    transition = np.random.default_rng(0).dirichlet(np.ones(regimes), (2, 3, regimes))
    limit = np.linalg.matrix_power(transition, 512)[..., 0, :]
    assert_allclose(chain.ergodic(transition), limit, rtol=1e-10)


def test_very_persistent_chains_keep_their_digits():
    exits = np.array([1e-18, 3e-14, 2e-30, 1e-9])
    cycle = np.diag(1 - exits) + np.roll(np.diag(exits), 1, 1)
    assert_allclose(chain.ergodic(cycle), (1 / exits) / (1 / exits).sum(), rtol=1e-13)
    assert_allclose(chain.durations(cycle), 1 / exits, rtol=1e-13)


def test_every_pattern_of_zeros_gives_a_stationary_law_and_a_finite_gradient():
    patterns = np.ones((2**12, 4, 4))
    patterns[:, ~np.eye(4, dtype=bool)] = np.arange(2**12)[:, None] >> np.arange(12) & 1
    weights = patterns * np.random.default_rng(0).uniform(0.1, 1, patterns.shape)
    transition = weights / weights.sum(-1, keepdims=True)
    law, pull_back = jax.vjp(chain.ergodic, transition)
    assert (law >= 0).all()
    assert_allclose(law.sum(-1), 1)
    assert_allclose(np.einsum("ni,nij->nj", law, transition), law, atol=1e-14)
    assert_allclose(law[0], 0.25)
    assert np.isfinite(pull_back(law)[0]).all()


def test_the_ergodic_gradient_has_its_closed_form():
    """d pi = pi dP (I - P + 1 pi)^-1 (Schweitzer's perturbation formula)."""
    transition, other = np.random.default_rng(0).dirichlet(np.ones(4), (2, 4))
    law, change = jax.jvp(chain.ergodic, (transition,), (other - transition,))
    fundamental = np.linalg.inv(np.eye(4) - transition + law)
    assert_allclose(change, law @ (other - transition) @ fundamental, atol=1e-13)


def test_durations():
    assert_allclose(chain.durations([[0.9, 0.1], [0, 1]]), [10, np.inf])


def test_count_transitions():
    path = [0, 0, 2, 2, 2, 0]
    assert_array_equal(chain.count_transitions(path, 3), [[1, 0, 1], [0, 0, 0], [1, 0, 2]])
    cut = jax.jit(lambda length: chain.count_transitions(path, 3, length))(4)
    assert_array_equal(cut, [[1, 0, 1], [0, 0, 0], [0, 0, 1]])
    assert not chain.count_transitions([1], 2).any()
