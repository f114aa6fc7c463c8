"""Pareto smoothing, against ArviZ's."""

import arviz
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from regimezoo.inference.pareto import RELIABLE_SHAPE, smooth_log_weights


def by_arviz(logs):
    if arviz.__version__.startswith("0."):
        return arviz.psislw(logs.copy())
    from arviz_stats.base import array_stats

    return array_stats.psislw(-logs)  # it takes log likelihoods


@pytest.mark.parametrize(
    ("count", "shape"), [(100, 0.3), (3600, 0.1), (3600, 0.9), (4000, 0.1), (4000, 0.9)]
)
def test_the_weights_and_the_shape_are_arvizs(count, shape):
    if count == 4000 and not arviz.__version__.startswith("0."):
        pytest.skip("ArviZ 1 differs slightly where the tail is not a whole number of draws")
    logs = shape * np.random.default_rng(0).standard_exponential(count)
    found, expected = smooth_log_weights(logs), by_arviz(logs)
    assert_allclose(found[0], expected[0] - logsumexp(expected[0]), 1e-9)
    assert found[1] == pytest.approx(expected[1], rel=1e-9)


def test_one_weight_that_holds_everything_is_not_reliable():
    logs, shape = smooth_log_weights(np.append(0, np.full(999, -np.inf)))
    assert logs[0] == 0
    assert shape > RELIABLE_SHAPE
