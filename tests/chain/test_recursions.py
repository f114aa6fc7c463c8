"""Every recursion against enumeration, and on series too long to enumerate."""

import jax
import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import norm

from regimezoo import chain
from regimezoo.chain import _scaled
from regimezoo.chain._inputs import checked
from tests.chain.cases import CASES, DATES, REGIMES, ordinary
from tests.chain.enumeration import enumerate_chain, path_factors

EXACT = {"rtol": 1e-9, "atol": 1e-9}


def check_forward_backward(*arguments):
    truth, result = enumerate_chain(*arguments), chain.forward_backward(*arguments)
    assert_allclose(result.log_likelihood, truth.log_likelihood, rtol=0, atol=1e-9)
    assert_allclose(result.smoothed, truth.smoothed, **EXACT)
    assert result.transition_counts.shape == arguments[1].shape
    assert_allclose(result.transition_counts, truth.counts, **EXACT)
    return truth


def check_everything(*arguments):
    truth, forward = check_forward_backward(*arguments), chain.forward(*arguments)
    assert_allclose(forward.log_likelihood, truth.log_likelihood, rtol=0, atol=1e-9)
    assert_allclose(forward.terms, truth.terms, **EXACT)
    assert_allclose(forward.filtered, truth.filtered, **EXACT)
    later = (truth.filtered[:-1, :, None] * arguments[1]).sum(1)
    assert_allclose(forward.predicted, np.vstack([arguments[0], later]), **EXACT)
    assert_allclose(chain.leave_one_out(*arguments), truth.leave_one_out, **EXACT)
    best = (truth.paths == np.asarray(chain.viterbi(*arguments))).all(1)
    assert_allclose(truth.path_probabilities[best], truth.path_probabilities.max(), **EXACT)
    return truth


@pytest.mark.parametrize("name", CASES)
def test_equal_to_enumeration(name):
    truth = check_everything(*CASES[name])
    assert_allclose(chain.log_likelihood(*CASES[name]), truth.log_likelihood, rtol=0, atol=1e-9)
    assert_allclose(chain.log_likelihood_terms(*CASES[name]), truth.terms, **EXACT)
    assert_allclose(chain.filter(*CASES[name]), truth.filtered, **EXACT)
    assert_allclose(chain.smooth(*CASES[name]), truth.smoothed, **EXACT)


def test_time_varying_transitions():
    initial, transition, emissions = ordinary(varying=True)
    check_everything(initial, transition, emissions)
    transition[:, :2, 2] = 0
    check_everything(initial, transition, CASES["underflows, then likeliest"][2])


@pytest.mark.parametrize(
    ("dates", "regimes", "varying"), [(1, 2, True), (3, 1, False), (2, 32, False)]
)
def test_extreme_shapes(dates, regimes, varying):
    check_forward_backward(*ordinary(1, dates, regimes, varying))


@pytest.mark.slow
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(("dates", "regimes"), [(1, 1), (1, 3), (4, 1), (2, 9), (2, 32), (2, 40)])
def test_every_recursion_at_extreme_shapes(dates, regimes, varying):
    arguments = ordinary(1, dates, regimes, varying)
    check_everything(*arguments)
    assert chain.sample_path(jax.random.key(0), *arguments).shape == (dates,)


PROBABILITIES = st.sampled_from([0, 0, 1e-200, 1e-20, 0.01, 0.1, 1 / 3])
LOG_DENSITIES = st.floats(-3, 3) | st.floats(-800, 0) | st.sampled_from([-np.inf, -5e3, -700, 2e3])


@settings(
    max_examples=150,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    arrays(float, REGIMES, elements=PROBABILITIES, fill=st.nothing()),
    arrays(float, (REGIMES, REGIMES), elements=PROBABILITIES, fill=st.nothing()),
    arrays(float, (DATES, REGIMES), elements=LOG_DENSITIES, fill=st.nothing()),
    arrays(bool, DATES, fill=st.just(True)),
)
def test_any_possible_chain_equals_enumeration(initial, transition, emissions, mask):
    seen = np.where(mask[:, None], emissions, 0)
    assume(path_factors(initial, transition, seen)[1].sum(1).max() > -np.inf)
    check_everything(initial, transition, emissions, mask)


def test_masked_dates_score_exactly_zero():
    arguments = CASES["masked"]
    assert not chain.log_likelihood_terms(*arguments)[~arguments[3]].any()
    assert not chain.leave_one_out(*arguments)[~arguments[3]].any()


def test_impossible_data_give_minus_infinity_and_no_nan():
    initial, transition, emissions, mask = CASES["ordinary"]
    arguments = (
        initial,
        transition,
        np.where(np.arange(DATES)[:, None] == 2, -np.inf, emissions),
        mask,
    )
    assert chain.log_likelihood(*arguments) == -np.inf
    results = chain.forward(*arguments), chain.forward_backward(*arguments)
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(results))


def test_an_observed_nan_is_not_hidden():
    initial, transition, emissions, mask = CASES["masked"]
    assert np.isnan(chain.log_likelihood(initial, transition, emissions, np.ones_like(mask)))


@pytest.mark.parametrize("name", ["rows under one", "underflows, then likeliest"])
@pytest.mark.parametrize("length", [1, 4, DATES])
def test_padding_changes_nothing(name, length):
    initial, transition, emissions, mask = CASES[name]
    truth = enumerate_chain(initial, transition, emissions[:length], mask[:length])
    padded = np.where(np.arange(DATES)[:, None] < length, emissions, np.nan)
    result = chain.forward_backward(initial, transition, padded, mask, length=length)
    assert_allclose(result.log_likelihood, truth.log_likelihood, **EXACT)
    assert_allclose(result.smoothed[:length], truth.smoothed, **EXACT)
    assert not result.smoothed[length:].any()
    assert_allclose(result.transition_counts, truth.counts, **EXACT)


def bull_bear_with_a_crash(dates):
    transition = np.array(
        [
            [0.92, 0.07, 0, 0.01],
            [0.015, 0.965, 0, 0.02],
            [0.01, 0, 0.94, 0.05],
            [0.001, 0, 0.039, 0.96],
        ]
    )
    returns = np.random.default_rng(0).normal(0, 2.4, dates)
    returns[dates // 2] = -15 * 2.4
    emissions = norm.logpdf(returns[:, None], [-0.9, 0.2, -0.1, 0.3], [6, 2.6, 2.2, 1.3])
    return np.full(4, 0.25), transition, emissions


def test_ordinary_work_stays_on_the_fast_path():
    is_fast = jax.jit(lambda *arrays: _scaled.forward(checked(*arrays, None)).exact)
    initial, transition, emissions = bull_bear_with_a_crash(500)
    assert is_fast(initial, transition, emissions)
    many_assets = 2000 * np.random.default_rng(0).normal(size=emissions.shape)
    assert is_fast(initial, 0.99 * transition + 0.0025, many_assets)
    assert not is_fast(initial, transition, many_assets)


@pytest.mark.parametrize("in_logs", [False, True])
def test_float32_holds_up_over_a_long_series(in_logs):
    initial, transition, emissions = bull_bear_with_a_crash(200_000)
    emissions[100_000] = [0, -100, -100, -100] if in_logs else 0
    precise = chain.forward_backward(initial, transition, emissions)
    rough = chain.forward_backward(
        *(np.float32(array) for array in (initial, transition, emissions))
    )
    assert all(leaf.dtype == np.float32 for leaf in rough)
    assert_allclose(precise.transition_counts.sum(), len(emissions) - 1, rtol=1e-12)
    assert_allclose(rough.log_likelihood, precise.log_likelihood, rtol=1e-5)
    assert_allclose(rough.smoothed, precise.smoothed, atol=2e-5)
    assert_allclose(rough.transition_counts, precise.transition_counts, rtol=1e-4)


def test_a_regime_fading_for_thousands_of_dates_comes_back():
    """With no moves, the likelihood is a mixture over the starting regime."""
    emissions = np.zeros((4000, 2))
    emissions[:2000, 0], emissions[2000:, 1] = -1, -1.001
    totals = np.log([0.3, 0.7]) + emissions.sum(0)
    result = chain.forward_backward(np.array([0.3, 0.7]), np.eye(2), emissions)
    assert_allclose(result.log_likelihood, logsumexp(totals), rtol=0, atol=1e-9)
    assert_allclose(
        result.smoothed, np.tile(np.exp(totals - logsumexp(totals)), (4000, 1)), **EXACT
    )
