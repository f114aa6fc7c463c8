"""Forecasts against sums over every path of regimes."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import regimezoo as rz
from regimezoo.distributions.mixture import ScalarMixture
from regimezoo.models.forecasting import regime_only
from tests.kit.series import FOUR_REGIMES

START = np.array([0.1, 0.2, 0.3, 0.4])


@pytest.fixture(scope="module")
def given():
    return rz.from_parameters(rz.models.BullBear(), **FOUR_REGIMES)


def enumerated(horizon, cumulative):
    paths = np.array(list(product(range(4), repeat=horizon + 1)))
    weights = START[paths[:, 0]] * FOUR_REGIMES["transition"][paths[:, :-1], paths[:, 1:]].prod(1)
    counted = paths[:, 1:] if cumulative else paths[:, -1:]
    variances = (FOUR_REGIMES["volatility"][counted, 0] ** 2).sum(1)
    return weights, stats.norm(FOUR_REGIMES["mean"][counted, 0].sum(1), np.sqrt(variances))


@pytest.mark.parametrize(("horizon", "cumulative"), [(1, False), (4, False), (4, True)])
def test_equal_to_enumeration(given, horizon, cumulative):
    forecast, (weights, distributions) = (
        given.forecast(horizon, cumulative, START),
        enumerated(horizon, cumulative),
    )
    mean, risk = weights @ distributions.mean(), forecast.value_at_risk(0.01)
    assert_allclose(forecast.mean, mean)
    assert_allclose(
        forecast.cov, weights @ (distributions.var() + distributions.mean() ** 2) - mean**2
    )
    assert_allclose(forecast.log_density(-3.0), np.log(weights @ distributions.pdf(-3.0)))
    assert_allclose(weights @ distributions.cdf(risk), 0.01)
    tail = integrate.quad(lambda x: x * weights @ distributions.pdf(x), -np.inf, risk)[0]
    assert_allclose(forecast.expected_shortfall(0.01), tail / 0.01, 1e-6)
    draws = forecast.sample(2000, seed=1).to_numpy()
    assert stats.kstest(distributions.cdf(draws) @ weights, "uniform").pvalue > 1e-4


def test_simulated_paths_agree_with_listed_ones(given, monkeypatch):
    listed = given.forecast(12, True, START)
    monkeypatch.setattr(regime_only, "_MAX_LISTED_COMPONENTS", 0)
    simulated = given.forecast(12, True, START)
    assert len(simulated.mixture.weights) > len(listed.mixture.weights)
    assert simulated.value_at_risk(0.05) == pytest.approx(listed.value_at_risk(0.05), rel=0.02)


def test_student_tails():
    distribution, mixture = (
        stats.t(4, 0.3, 2),
        ScalarMixture(*np.array([[1.0], [0.3], [2.0], [4.0]])),
    )
    assert_allclose(mixture.quantile(0.01), distribution.ppf(0.01))
    assert_allclose(
        mixture.tail_mean(0.01),
        distribution.expect(ub=distribution.ppf(0.01), conditional=True),
        1e-6,
    )


def test_start_by_name_and_bad_options(given):
    assert_allclose(given.forecast(start="bear").probabilities, FOUR_REGIMES["transition"][0])
    for options, cause in [
        ({"start": "boom"}, "boom"),
        ({"start": [1, 1, 0, 0]}, "sum to 1"),
        ({"horizon": 0}, "horizon"),
    ]:
        with pytest.raises(rz.InputError, match=cause):
            given.forecast(**options)
    with pytest.raises(rz.InputError, match="level"):
        given.forecast().value_at_risk(5)
    with pytest.raises(rz.InputError, match="unknown"):
        given.forecast().value_at_risk(0.05, pd.Series({"unknown": 1.0}))


def test_the_distribution_function_is_that_of_all_the_paths(given):
    forecast = given.forecast(3, start=START)
    weights, normals = enumerated(3, cumulative=False)
    assert_allclose(forecast.cdf(-2), weights @ normals.cdf(-2))
    assert_allclose(forecast.held.cdf(forecast.held.quantile(0.01, [-1]), [-1]), 0.01)
