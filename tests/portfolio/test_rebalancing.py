from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import regimezoo as rz
from regimezoo.models import MultivariateSwitching
from regimezoo.portfolio import rebalancing

MEANS, SCALES = np.array([-2.0, 3.0]), np.array([6.0, 5.0])
MOVES, TODAY = np.array([[0.95, 0.05], [0.05, 0.95]]), np.array([0.5, 0.5])


def given(means=MEANS, scales=SCALES, moves=MOVES):
    values = {"mean": means[:, None], "cov": scales[:, None, None] ** 2, "transition": moves}
    model = MultivariateSwitching(len(means), restricted=False)
    return rz.from_parameters(model, units="percent", log=True, **values)


def brute_force(belief, dates, aversion, nodes=10):
    """The least E[W^(1 - a)] and the first weight, over a whole tree of Gauss-Hermite returns."""
    points, masses = np.polynomial.hermite_e.hermegauss(nodes)
    returns, ahead = (MEANS[:, None] + SCALES[:, None] * points).ravel(), belief @ MOVES
    chances = np.outer(ahead, masses / masses.sum()).ravel()
    if dates > 1:
        joint = ahead * stats.norm.pdf(returns[:, None], MEANS, SCALES)
        chances *= [brute_force(row / row.sum(), dates - 1, aversion)[0] for row in joint]
    best = optimize.minimize_scalar(
        lambda weight: chances @ (1 + weight * np.expm1(returns / 100)) ** (1 - aversion),
        bounds=(-2.5, 3),
        options={"xatol": 1e-7},
    )
    return best.fun, best.x


def test_three_dates_match_a_search_of_the_whole_tree():
    plan = rebalancing(given(), 3, 5, None, start=TODAY)
    values, weights = np.transpose([brute_force(TODAY, dates, 5) for dates in (1, 2, 3)])
    assert abs(weights[2] - weights[0]) > 0.05
    assert_allclose(plan.by_horizon.iloc[:, 0], weights, atol=0.004)
    growth = 100 * np.log(values[2]) / (1 - 5) / 3
    assert plan.certainty_equivalent["dynamic"] == pytest.approx(growth, rel=0.02)
    assert plan.certainty_equivalent["dynamic"] > plan.certainty_equivalent["myopic"]


@pytest.mark.parametrize(("moves", "aversion"), [(MOVES, 1), (np.full((2, 2), 0.5), 5)])
def test_nothing_is_hedged_under_log_utility_or_without_persistence(moves, aversion):
    plan = rebalancing(given(moves=moves), 12, aversion, None, bounds=(-2.5, 2.5), start=TODAY)
    assert_allclose(plan.hedging, 0, atol=1e-4)


def test_a_mixture_is_held_to_its_estimated_moments():
    values = {
        "weights": [[0.3, 0.7]],
        "component_mean": [[[-2.0, 0.0], [2.0, 0.5]]],
        "component_cov": np.diag([25.0, 16.0]),
        "transition": [[1.0]],
    }
    fit = rz.from_parameters(rz.models.MixtureSwitching(1, 2), units="percent", **values)
    moments = {"mean": np.array([[0.2, 0.6]]), "cov": np.array([[[30.0, 5], [5, 20]]])}
    fit = replace(fit, posterior=replace(fit.posterior, estimates=fit.estimates | moments))
    weights = 100 * np.linalg.solve(moments["cov"][0], moments["mean"][0]) / 10
    assert_allclose(rebalancing(fit, 1, 10, None).weights, weights, atol=0.005)


def test_a_regime_split_in_two_changes_nothing():
    moves = np.array([[0.95, 0.025, 0.025], [0.05, 0.6, 0.35], [0.05, 0.35, 0.6]])
    three = given(MEANS[[0, 1, 1]], SCALES[[0, 1, 1]], moves)
    found = rebalancing(three, 3, 5, None, start=[0.5, 0.25, 0.25], draws=1024)
    assert_allclose(found.weights, rebalancing(given(), 3, 5, None, start=TODAY).weights, atol=0.01)
