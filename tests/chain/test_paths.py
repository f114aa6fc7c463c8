"""Path samplers against the exact probability of every path."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from regimezoo.chain._paths import choose
from scipy.stats import binom

from regimezoo import chain
from tests.chain.cases import CASES, DATES, REGIMES, ordinary
from tests.chain.enumeration import enumerate_chain

DRAWS = 20_000
draw_many = jax.jit(jax.vmap(chain.sample_path_and_likelihood, (0, None, None, None, None)))


def keys():
    return jax.random.split(jax.random.key(0), DRAWS)


def frequencies_match(paths, probabilities):
    """Each path's count is within its binomial range, at a joint level of one in 100,000."""
    codes = np.ravel_multi_index(np.asarray(paths).T, (REGIMES,) * DATES)
    counts = np.bincount(codes, minlength=len(probabilities))
    tails = np.minimum(
        binom.cdf(counts, DRAWS, probabilities), binom.sf(counts - 1, DRAWS, probabilities)
    )
    return tails.min() > 1e-5 / (2 * len(counts))


@pytest.mark.parametrize("name", CASES)
def test_posterior_path_frequencies(name):
    truth = enumerate_chain(*CASES[name])
    paths, totals = draw_many(keys(), *CASES[name])
    assert paths.dtype == np.int32
    assert frequencies_match(paths, truth.path_probabilities)
    assert_allclose(totals, truth.log_likelihood, rtol=0, atol=1e-9)


def test_the_frequency_check_notices_a_slightly_wrong_chain():
    initial, transition, emissions, mask = CASES["ordinary"]
    paths, _ = draw_many(keys(), initial, 0.9 * transition + 0.1 / REGIMES, emissions, mask)
    assert not frequencies_match(paths, enumerate_chain(*CASES["ordinary"]).path_probabilities)


def test_a_draw_does_not_depend_on_its_batch():
    paths, _ = draw_many(keys(), *CASES["zeros"])
    for index in (0, 1, DRAWS - 1):
        assert_array_equal(chain.sample_path(keys()[index], *CASES["zeros"]), paths[index])


@pytest.mark.parametrize("varying", [False, True])
def test_simulated_path_frequencies(varying):
    initial, transition, emissions = ordinary(varying=varying)
    transition[..., 0, :] = [0.4, 0.6, 0]
    paths = jax.jit(jax.vmap(lambda key: chain.simulate_path(key, initial, transition, DATES)))(
        keys()
    )
    assert paths.dtype == np.int32
    assert frequencies_match(
        paths, enumerate_chain(initial, transition, 0 * emissions).path_probabilities
    )


@pytest.mark.parametrize("regimes", [4, 12])
def test_a_zero_weight_is_never_chosen(regimes):
    weights = np.r_[0, np.full(regimes - 2, 0.1), 0]
    chosen = jax.jit(jax.vmap(choose, (None, 0)))(weights, np.array([0.0, 1.0]))
    assert_array_equal(chosen, [1, regimes - 2])
