"""Batches of series, and distributions that vary by date, against a sum over every path."""

from itertools import product

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density
from scipy import stats

import regimezoo as rz
from regimezoo.distributions import HiddenMarkov

SERIES, DATES = 3, 6
pytestmark = pytest.mark.usefixtures("x64")


def by_enumeration(initial, moves, means, series):
    moves, means = np.broadcast_to(moves, (DATES - 1, 2, 2)), np.broadcast_to(means, (DATES, 2))
    densities = np.nan_to_num(stats.norm.pdf(series[:, None], means), nan=1)
    dates = np.arange(DATES)
    paths = map(np.array, product(range(2), repeat=DATES))
    return np.log(
        sum(
            initial[s[0]] * moves[dates[:-1], s[:-1], s[1:]].prod() * densities[dates, s].prod()
            for s in paths
        )
    )


@pytest.mark.parametrize(
    ("moving", "emitting"),
    [
        ((), (SERIES,)),
        ((SERIES,), (DATES,)),
        ((DATES - 1,), (SERIES, DATES)),
        ((SERIES, DATES - 1), (SERIES, 1)),
        ((), ()),
    ],
)
def test_a_plate_of_series_scores_each_as_its_paths_do(moving, emitting):
    random = np.random.default_rng(0)
    initial, moves = np.array([0.3, 0.7]), random.dirichlet([1, 1], (*moving, 2))
    means, series = random.normal(size=(*emitting, 2)), random.normal(size=(SERIES, DATES))
    series[1, 2] = np.nan

    def program(obs):
        with numpyro.plate("series", SERIES):
            return numpyro.sample(
                "y", HiddenMarkov(initial, moves, dist.Normal(means), DATES), obs=obs
            )

    def own(array, leading, number):
        return array[number] if leading[:1] == (SERIES,) else array

    expected = [
        by_enumeration(initial, own(moves, moving, n), own(means, emitting, n), series[n])
        for n in range(SERIES)
    ]
    assert_allclose(jax.jit(lambda y: log_density(program, (y,), {}, {})[0])(series), sum(expected))
    assert jax.eval_shape(numpyro.handlers.seed(program, 0), None).shape == series.shape


@pytest.mark.parametrize("by_date", [False, True])
def test_each_series_is_drawn_from_its_own_distribution(by_date):
    moves, initial = np.array([[0.9, 0.1], [0.3, 0.7]]), np.array([0.0, 1.0])
    means = 10 * np.arange(SERIES)[:, None, None, None] + np.array([[0, 5], [1, 5]])
    means = means + np.arange(DATES)[:, None, None] if by_date else means[:, 0]
    distribution = HiddenMarkov(
        initial, moves, dist.MultivariateNormal(means, 0.01 * np.eye(2)), DATES
    )
    draws = jax.jit(lambda key: distribution.sample(key, (4000,)))(jax.random.key(0))
    chances = np.array([initial @ np.linalg.matrix_power(moves, date) for date in range(DATES)])
    expected = (chances[:, :, None] * (means if by_date else means[:, None])).sum(2)
    assert_allclose(draws.mean(0), expected, atol=0.04)
    assert jax.eval_shape(distribution.log_prob, draws).shape == (4000, SERIES)


def test_an_axis_that_may_be_series_or_dates_must_be_named():
    arguments = np.full(2, 0.5), np.eye(2), dist.Normal(np.zeros((DATES, 2))), DATES
    with numpyro.plate("series", DATES):
        with pytest.raises(rz.InputError, match="by_date"):
            HiddenMarkov(*arguments)
        assert HiddenMarkov(*arguments, by_date=()).batch_shape == (DATES,)
        assert HiddenMarkov(*arguments, by_date=["emission"]).batch_shape == ()


def test_nested_plates_keep_a_groups_values_on_its_own_axis():
    arguments = np.full(2, 0.5), np.eye(2), dist.Normal(np.zeros((SERIES, 1, 2))), DATES
    with numpyro.plate("group", SERIES, dim=-2), numpyro.plate("series", SERIES, dim=-1):
        assert HiddenMarkov(*arguments).batch_shape == (SERIES, 1)
    with pytest.raises(rz.InputError, match="by_date"):
        HiddenMarkov(*arguments)
