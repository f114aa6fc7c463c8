"""Holdings, costs, turnover and groups, against CVXPY."""

from unittest.mock import Mock

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import regimezoo as rz
from regimezoo import portfolio
from regimezoo.distributions.mixture import Mixture
from regimezoo.portfolio.allocation import OBJECTIVES
from regimezoo.results.forecast import Forecast
from tests.kit.backtests import RETURNS
from tests.kit.forecasts import forecast_of

AVERSION, SHARES = 4.0, np.array([0.25, 0.75])


class Problem:
    """Seeded. The holdings meet the limits, so that there is a solution."""

    def __init__(self, seed, shares=SHARES):
        random = np.random.default_rng(seed)
        count = int(random.integers(3, 13))
        self.names, self.shares = [f"x{n}" for n in range(count)], shares
        roots = random.normal(0, 0.03, (len(shares), count, count + 3)) / np.sqrt(count)
        self.means, self.covs = random.normal(0.006, 0.004, (len(shares), count)), roots @ roots.mT
        self.mean = shares @ self.means
        gaps = self.means - self.mean
        self.cov = np.tensordot(shares, self.covs, 1) + gaps.T * shares @ gaps
        self.held, self.cost = random.dirichlet(np.ones(count)), random.uniform(0, 0.003, count)
        self.group = random.permutation(count)[: count // 2]
        inside = self.held[self.group].sum()
        self.sides = inside - random.uniform(0, 0.1), inside + random.uniform(0, 0.1)
        self.turnover = [None, random.uniform(0.05, 0.6)][seed % 2]
        self.long_only, self.margin = seed % 3 == 0, [None, 1.3, 2][seed % 3]
        self.cap = self.held.max() + 0.1

    def solved_by(self, optimiser, **options):
        forecast = Forecast(
            pd.Series(self.mean, self.names),
            pd.DataFrame(self.cov, self.names, self.names),
            pd.Series(self.shares),
            Mixture.of(self.shares, self.means, self.covs),
            1,
            False,
            "decimal",
        )
        return optimiser(
            forecast,
            current=pd.Series(self.held, self.names)[::-1],
            cost=dict(zip(self.names, self.cost, strict=True)),
            max_turnover=self.turnover,
            groups={"some": ([self.names[n] for n in self.group], *self.sides)},
            long_only=self.long_only,
            margin=self.margin,
            bounds=(None, self.cap),
            **options,
        ).to_numpy()

    def solved_by_cvxpy(self, gain):
        """The best weights for gain(weights) less the costs, and what they reach."""
        w = cp.Variable(len(self.names))
        inside, trades = cp.sum(w[self.group]), cp.abs(w - self.held)
        limits = [cp.sum(w) == 1, w <= self.cap, inside >= self.sides[0], inside <= self.sides[1]]
        limits += [w >= 0] if self.long_only else [cp.norm1(w) <= self.margin]
        limits += [] if self.turnover is None else [cp.sum(trades) <= self.turnover]
        problem = cp.Problem(cp.Maximize(1000 * (gain(w) - self.cost @ trades)), limits)
        problem.solve(solver="CLARABEL")
        return w.value, problem.value / 1000

    def paid(self, weights):
        return self.cost @ np.abs(weights - self.held)

    def volatility(self, w):
        return cp.norm(np.linalg.cholesky(self.cov).T @ w)


@pytest.mark.parametrize("seed", range(12))
def test_the_quadratic_optima_are_those_of_cvxpy(seed):
    problem = Problem(seed)
    for optimiser, mean in (portfolio.mean_variance, 1), (portfolio.minimum_variance, 0):
        theirs, _ = problem.solved_by_cvxpy(
            lambda w, mean=mean: (
                mean * problem.mean @ w - AVERSION / 2 * cp.quad_form(w, problem.cov)
            )
        )
        assert_allclose(problem.solved_by(optimiser, risk_aversion=AVERSION), theirs, atol=2e-4)


@pytest.mark.parametrize("seed", range(12))
def test_no_allowed_portfolio_has_a_better_net_sharpe_ratio(seed):
    problem = Problem(seed)
    ours = problem.solved_by(portfolio.maximum_sharpe)
    ratio = (problem.mean @ ours - problem.paid(ours)) / np.sqrt(ours @ problem.cov @ ours)
    theirs, excess = problem.solved_by_cvxpy(
        lambda w: problem.mean @ w - ratio * problem.volatility(w)
    )
    assert excess == pytest.approx(0, abs=1e-8)
    assert_allclose(ours, theirs, atol=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_cara_utility_and_shortfall_are_those_of_cvxpy(seed):
    problem = Problem(seed)

    def certainty_equivalent(w):
        exponents = [
            np.log(share) - AVERSION * mean @ w + AVERSION**2 / 2 * cp.quad_form(w, cov)
            for share, mean, cov in zip(SHARES, problem.means, problem.covs, strict=True)
        ]
        return -cp.log_sum_exp(cp.hstack(exponents)) / AVERSION

    ours = problem.solved_by(portfolio.expected_utility, risk_aversion=AVERSION)
    assert_allclose(ours, problem.solved_by_cvxpy(certainty_equivalent)[0], atol=1e-3)
    normal, depth = Problem(seed, np.ones(1)), stats.norm.pdf(special.ndtri(0.05)) / 0.05
    theirs, _ = normal.solved_by_cvxpy(lambda w: normal.mean @ w - depth * normal.volatility(w))
    assert_allclose(normal.solved_by(portfolio.minimum_shortfall), theirs, atol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_no_allowed_step_improves_crra_utility(seed):
    problem = Problem(seed)
    ours = problem.solved_by(portfolio.expected_utility, risk_aversion=AVERSION, utility="crra")
    nodes, chances = special.roots_hermitenorm(15)

    def log_growth(w):
        wealth = 1 + (problem.means @ w)[:, None] + np.sqrt(problem.covs @ w @ w)[:, None] * nodes
        return np.log(SHARES @ wealth ** (1 - AVERSION) @ chances) / (1 - AVERSION)

    steps = 1e-5 * np.eye(len(ours))
    slope = np.array([log_growth(ours + step) - log_growth(ours - step) for step in steps]) / 2e-5
    best = problem.solved_by_cvxpy(lambda w: slope @ w)[1]
    assert best - (slope @ ours - problem.paid(ours)) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("limits", "named", "innocent"),
    [
        (
            {"groups": {"p": (["a"], 0.7, None), "q": (["b"], 0.6, 2), "r": ("c", None, 0.9)}},
            ["the budget of 1", "long only", "'p' at least 0.7", "'q' at least 0.6"],
            ["'r'", "at most 2"],
        ),
        (
            {"current": [1, 0, 0], "max_turnover": 0.2, "bounds": (None, 0.5), "margin": 3},
            ["upper bounds", "turnover of at most 0.2", "need a turnover of 1"],
            ["margin", "long only"],
        ),
        ({"max_turnover": 0.2}, ["budget", "from no current weights"], ["long only"]),
    ],
)
def test_only_the_limits_in_conflict_are_named(limits, named, innocent):
    for optimiser in portfolio.maximum_sharpe, portfolio.minimum_shortfall:
        with pytest.raises(rz.InputError, match="infeasible") as refusal:
            optimiser(forecast_of(), long_only=True, **limits)
        assert [text for text in named + innocent if text in str(refusal.value)] == named


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": {"g": (["z"], 0, 1)}}, "the group 'g' names 'z'"),
        ({"groups": {"g": (["a"], 0.6, 0.4)}}, "at least 0.6 and at most 0.4"),
        ({"groups": {"g": ["a", "b"]}}, r"\(assets, lower, upper\)"),
        ({"cost": [0.001, 0.5, 0]}, "not 0.5 for 'b'"),
        ({"current": {"z": 1}}, "current names 'z'"),
        ({"max_turnover": -1}, "max_turnover"),
    ],
)
def test_bad_terms_are_named(options, message):
    with pytest.raises(rz.InputError, match=message):
        portfolio.mean_variance(forecast_of(), 5, **options)


@pytest.fixture(scope="module")
def fit():
    return rz.fit(rz.models.SwitchingVAR(), RETURNS[:154] + 2, rz.inference.EM(starts=4))


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_an_allocation_lists_its_trades_and_is_net_of_their_cost(fit, objective):
    free = portfolio.allocate(fit, objective)
    held = free.weights + np.array([0.5, -0.5])
    chosen = portfolio.allocate(fit, objective, current=held, cost=1e-5, max_turnover=0.2)
    assert_allclose(chosen.trades["trade"], [-0.1, 0.1], atol=1e-6)
    assert_allclose(chosen.trades["cost"], 100 * 1e-5 * 0.1, rtol=1e-4)
    gross = chosen.weights @ fit.forecast(compound=True).mean
    assert chosen.outlook["mean"] == pytest.approx(gross - 2e-4, abs=1e-7)
    assert "2 trades, with a turnover of 20% of wealth" in repr(chosen)
    near = portfolio.allocate(
        fit, objective, current=free.weights + np.array([0.01, -0.01]), cost=0.005
    )
    assert "No trade is needed" in repr(near)


def test_a_plan_that_rebalances_takes_groups_but_no_costs(fit):
    options = {"horizon": 2, "rebalance": True}
    chosen = portfolio.allocate(fit, "crra", groups={"g": ("asset 0", 0.2, 0.2)}, **options)
    assert_allclose(chosen.weights, [0.2, 0.8], atol=1e-6)
    with pytest.raises(rz.InputError, match="free and unlimited"):
        portfolio.allocate(fit, "crra", cost=0.001, **options)


def test_crra_weights_that_one_draw_decides_warn_and_ruin_is_named(recwarn, monkeypatch):
    values = {"mean": [[1.0, 0.5]], "cov": [9 * np.eye(2)], "transition": [[1]]}
    fit = rz.from_parameters(rz.models.MultivariateSwitching(1), RETURNS, log=True, **values)
    portfolio.allocate(fit, "crra", 12, long_only=True)
    assert not [one for one in recwarn if "one simulated outcome" in str(one.message)]
    with pytest.warns(rz.DataWarning, match="one simulated outcome decides"):
        portfolio.allocate(fit, "crra", 12, cash=True, risk_aversion=2)
    trapped = {"current": [-1, 2], "max_turnover": 0.1}
    with pytest.warns(rz.DataWarning, match="still loses all wealth in"):
        portfolio.allocate(fit, "crra", 120, **trapped)
    monkeypatch.setattr("regimezoo.portfolio.utility.solve_smooth", Mock(side_effect=rz.FitError))
    with pytest.raises(rz.FitError, match="even the least volatile portfolio"):
        portfolio.allocate(fit, "crra", 120, **trapped)
