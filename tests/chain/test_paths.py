"""Path draws, the chain's own distribution, and the associative scans."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from regimezoo import InputError, chain
from tests.chain.cases import CASES, DATES, REGIMES, ordinary
from tests.chain.enumeration import enumerate_chain

DRAWS = 20_000
PLACE_VALUES = REGIMES ** np.arange(DATES)[::-1]
draw_paths = jax.jit(jax.vmap(chain.sample_path, (0, None, None, None, None)))


def assert_frequencies(paths, probabilities):
    counts = np.bincount(np.asarray(paths) @ PLACE_VALUES, minlength=len(probabilities))
    assert not counts[probabilities == 0].any()
    low, high = stats.binom.interval(1 - 1e-7, DRAWS, np.clip(probabilities, 1e-30, 1))
    assert ((low <= counts) & (counts <= high)).all()


@pytest.mark.parametrize("name", CASES)
def test_path_draws_have_the_enumerated_distribution(name):
    paths = draw_paths(jax.random.split(jax.random.key(0), DRAWS), *CASES[name])
    assert_frequencies(paths, enumerate_chain(*CASES[name]).path_probabilities)


def test_simulated_paths_follow_varying_transitions():
    initial, transition, emissions = ordinary(varying=True)
    keys = jax.random.split(jax.random.key(1), DRAWS)
    paths = jax.vmap(lambda key: chain.simulate_path(key, initial, transition, DATES))(keys)
    assert_frequencies(
        paths, enumerate_chain(initial, transition, 0 * emissions).path_probabilities
    )


@pytest.mark.parametrize("name", CASES)
def test_associative_scans_equal_enumeration(name):
    truth = enumerate_chain(*CASES[name])
    assert_allclose(chain.parallel.log_likelihood(*CASES[name]), truth.log_likelihood, 0, 1e-9)
    assert_allclose(chain.parallel.filter(*CASES[name]), truth.filtered, 0, 1e-9)
    assert_allclose(chain.parallel.smooth(*CASES[name]), truth.smoothed, 0, 1e-9)


def test_a_batch_mixing_easy_and_hard_cases_is_exact():
    batch = [np.stack(arrays) for arrays in zip(*CASES.values(), strict=True)]
    expected = [enumerate_chain(*case).log_likelihood for case in CASES.values()]
    assert_allclose(jax.jit(jax.vmap(chain.log_likelihood))(*batch), expected, 0, 1e-9)


def test_ergodic_distribution_and_durations():
    transition = ordinary(regimes=5)[1]
    distribution = chain.ergodic(transition)
    assert_allclose(distribution @ transition, distribution, 1e-13)
    assert_allclose(chain.ergodic(np.array([[1 - 1e-15, 1e-15], [3e-15, 1 - 3e-15]])), [0.75, 0.25])
    assert_allclose(chain.ergodic(np.array([[1.0, 0.0], [0.5, 0.5]])), [1, 0], atol=1e-15)
    assert_allclose(chain.durations(np.array([[0.9, 0.1], [0.5, 0.5]])), [10, 2])


def test_counts_stop_at_the_padding():
    assert chain.count_transitions(np.array([0, 0, 1, 0, 1]), 2, 4).tolist() == [[1, 1], [1, 0]]


def test_numpy_float64_keeps_its_precision_with_x64_off():
    with jax.enable_x64(False):
        total = chain.log_likelihood(*CASES["zeros"])
    assert_allclose(total, enumerate_chain(*CASES["zeros"]).log_likelihood, 1e-13)


def test_a_wrong_shape_is_named():
    with pytest.raises(InputError, match="transition must have shape"):
        chain.smooth(np.ones(3) / 3, np.eye(2), np.zeros((5, 3)))
