from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import regimezoo as rz
from regimezoo import portfolio
from regimezoo.distributions.scenarios import centred_on
from tests.kit.forecasts import COVS, MEANS, forecast_of

FORECAST = forecast_of()
MEAN, COV, ONES = FORECAST.mean.to_numpy() / 100, FORECAST.cov.to_numpy() / 1e4, np.ones(3)
SAFEST = np.linalg.solve(COV, ONES) / np.linalg.solve(COV, ONES).sum()
OPTIMISERS = {
    "mean-variance": partial(portfolio.mean_variance, risk_aversion=3),
    "variance": portfolio.minimum_variance,
    "sharpe": portfolio.maximum_sharpe,
    "shortfall": portfolio.minimum_shortfall,
    **{
        f"{utility} {method}": partial(
            portfolio.expected_utility, risk_aversion=3, utility=utility, method=method, draws=5000
        )
        for utility in ("cara", "crra")
        for method in ("exact", "draws", "taylor")
    },
}


def best_fully_invested(objective):
    """By a derivative-free search, which shares nothing with the code under test."""
    found = optimize.minimize(
        lambda free: -objective(np.append(free, 1 - free.sum())),
        SAFEST[:2],
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-15},
    )
    return np.append(found.x, 1 - found.x.sum())


def expectation(function, weights, reach=np.inf):
    nodes, masses = np.polynomial.hermite_e.hermegauss(30)
    masses = masses * (abs(nodes) < reach)
    values = [
        function(((mean @ weights + np.sqrt(weights @ cov @ weights) * nodes) / 100).clip(-0.99))
        for mean, cov in zip(MEANS, COVS, strict=True)
    ]
    return FORECAST.probabilities.to_numpy() @ values @ masses / masses.sum()


def test_quadratic_optimisers_equal_their_closed_forms():
    tangent = np.linalg.solve(COV, MEAN - 0.001)
    assert_allclose(portfolio.mean_variance(FORECAST, 4, None, riskless=0.1), tangent / 4, 1e-8)
    invested = tangent / 4 + (1 - tangent.sum() / 4) * SAFEST
    assert_allclose(portfolio.mean_variance(FORECAST, 4), invested, 1e-8)
    assert_allclose(portfolio.minimum_variance(FORECAST), SAFEST, 1e-8)
    assert_allclose(portfolio.maximum_sharpe(FORECAST, riskless=0.1), tangent / tangent.sum(), 1e-7)


def test_a_margin_binds_with_spreads_counted_twice_at_the_optimality_conditions():
    forecast = forecast_of(means=MEANS * [1, -1, 1])
    weights = portfolio.mean_variance(forecast, 1, None, margin=3, spreads=["b"]).to_numpy()
    counts, held = np.array([1, 2, 1]), abs(weights) > 1e-7
    assert counts @ abs(weights) == pytest.approx(3)
    gains = (forecast.mean.to_numpy() / 100 - forecast.cov.to_numpy() @ weights / 1e4) / counts
    assert held[1]
    assert_allclose((gains * np.sign(weights))[held], abs(gains).max(), 1e-6)


def test_long_only_weights_meet_the_optimality_conditions():
    weights = portfolio.mean_variance(forecast_of((0.4, 0.6)), 2, long_only=True).to_numpy()
    forecast = forecast_of((0.4, 0.6))
    gains = forecast.mean.to_numpy() / 100 - 2 * forecast.cov.to_numpy() @ weights / 1e4
    assert 0 <= weights.min() < 1e-8
    assert_allclose(gains[weights > 1e-6], gains.max(), 1e-6)


@pytest.mark.parametrize("aversion", [1, 6])
@pytest.mark.parametrize("utility", ["cara", "crra"])
def test_expected_utility_matches_a_direct_search(utility, aversion):
    def derivative(order, r):
        if utility == "cara":
            return -((-aversion) ** order) * np.exp(-aversion * r)
        if order == 0:
            return np.log1p(r) if aversion == 1 else (1 + r) ** (1 - aversion) / (1 - aversion)
        return np.prod(-aversion - np.arange(order - 1)) * (1 + r) ** (1 - aversion - order)

    def expansion(weights):
        centre = MEAN @ weights
        moments = [expectation(lambda r, n=n: (r - centre) ** n, weights) for n in range(5)]
        return sum(derivative(n, centre) * moments[n] / [1, 1, 2, 6, 24][n] for n in range(5))

    choose = partial(portfolio.expected_utility, FORECAST, aversion, utility=utility)
    exact = best_fully_invested(partial(expectation, partial(derivative, 0), reach=7))
    assert_allclose(choose(), exact, atol=2e-4)
    assert_allclose(choose(method="taylor"), best_fully_invested(expansion), atol=2e-4)
    assert_allclose(choose(method="draws"), exact, atol=0.02)
    draws = centred_on(FORECAST.sample(2000).to_numpy() / 100, MEAN, 1)
    averaged = best_fully_invested(lambda weights: derivative(0, draws @ weights).mean())
    assert_allclose(choose(method="draws", draws=2000), averaged, atol=2e-4)


def test_a_bold_crra_investor_stops_short_of_ruin():
    draws = centred_on(FORECAST.sample(2000).to_numpy() / 100, MEAN, 1)
    options = {"utility": "crra", "method": "draws", "draws": 2000}
    weights = portfolio.expected_utility(FORECAST, 0.3, None, **options).to_numpy()
    assert weights.sum() > 1
    assert (1 + draws @ weights).min() > -0.01


def test_crra_compounds_log_returns():
    draws = np.exp(FORECAST.sample(2000).to_numpy() / 100)
    gross = np.exp(MEANS / 100 + np.diagonal(COVS, axis1=1, axis2=2) / 2e4)
    draws *= FORECAST.probabilities.to_numpy() @ gross / draws.mean(0)
    chosen = portfolio.expected_utility(replace(FORECAST, log=True), 4, utility="crra", draws=2000)
    assert_allclose(chosen, best_fully_invested(lambda w: -((draws @ w) ** -3.0).mean()), atol=2e-4)


@pytest.mark.parametrize("tails", [None, 5])
def test_minimum_shortfall_matches_a_direct_search(tails):
    forecast = forecast_of(tails=tails)
    weights = portfolio.minimum_shortfall(forecast, 0.02).to_numpy()
    assert_allclose(
        weights, best_fully_invested(partial(forecast.expected_shortfall, 0.02)), atol=1e-4
    )
    distributions = [
        stats.t(tails or 1e9, m @ weights, np.sqrt(weights @ c @ weights))
        for m, c in zip(MEANS, COVS, strict=True)
    ]
    limit = forecast.value_at_risk(0.02, weights)
    below = integrate.quad(
        lambda r: r * (0.2 * distributions[0].pdf(r) + 0.8 * distributions[1].pdf(r)),
        -np.inf,
        limit,
    )
    assert forecast.expected_shortfall(0.02, weights) == pytest.approx(below[0] / 0.02, 1e-5)
    assert portfolio.minimum_shortfall(forecast, target=0.9) @ forecast.mean == pytest.approx(0.9)


@pytest.mark.parametrize("name", OPTIMISERS)
def test_every_optimiser_keeps_limits_ignores_units_and_reports_the_infeasible(name):
    choose, limits = OPTIMISERS[name], {"bounds": (-0.02, {"a": 0.3, "b": 0.5}), "margin": 1.2}
    weights = choose(FORECAST, spreads="a", **limits)
    assert weights.sum() == pytest.approx(1)
    assert (weights <= [0.3, 0.5, np.inf]).all()
    assert weights.abs() @ [2, 1, 1] < 1.2 + 1e-7
    assert_allclose(choose(forecast_of(scale=0.01), spreads="a", **limits), weights, atol=1e-5)
    with pytest.raises(rz.InputError, match="infeasible"):
        choose(FORECAST, bounds=(0, 0.3))


def test_unbounded_problems_are_reported():
    with pytest.raises(rz.InputError, match="unbounded"):
        portfolio.maximum_sharpe(FORECAST, riskless=0.7)
    with pytest.raises(rz.InputError, match="unbounded"):
        portfolio.minimum_shortfall(forecast_of(means=MEANS + np.array([90, 0, 0])))
    with pytest.raises(rz.InputError, match="unbounded"):
        portfolio.mean_variance(replace(FORECAST, cov=0 * FORECAST.cov + 1), 2)
    with pytest.raises(rz.InputError, match="infeasible"):
        portfolio.maximum_sharpe(FORECAST, long_only=True, riskless=5)
    with pytest.raises(rz.InputError, match="Student t"):
        portfolio.expected_utility(forecast_of(tails=5), 2, method="exact")


def test_the_certainty_equivalent_loss_is_quadratic_in_the_error():
    error = np.array([0.2, -0.1, 0.3])
    held = portfolio.mean_variance(FORECAST, 5, None) + error
    loss = portfolio.certainty_equivalent_loss(FORECAST, held, 5, budget=None)
    assert loss == pytest.approx(100 * 5 / 2 * error @ COV @ error)


def test_the_frontier_is_mertons_parabola():
    table, basis = portfolio.frontier(FORECAST), np.column_stack([100 * MEAN, ONES])
    curve = np.linalg.inv(basis.T @ np.linalg.solve(1e4 * COV, basis))
    points = np.column_stack([table["mean"], np.ones(len(table))])
    assert_allclose(table["volatility"] ** 2, (points @ curve * points).sum(1), 1e-8)
    assert_allclose(table.iloc[0, 2:], SAFEST, atol=1e-8)
    long = portfolio.frontier(FORECAST, long_only=True)
    assert_allclose(long.iloc[-1, 2:], [0, 0, 1], atol=1e-7)
    assert (
        long["volatility"] >= portfolio.frontier(FORECAST, long["mean"])["volatility"] - 1e-9
    ).all()
    with pytest.raises(rz.InputError, match="infeasible"):
        portfolio.frontier(FORECAST, [5.0], long_only=True)


def test_regimes_frontiers_meet_the_ergodic_one_at_long_horizons():
    values = {"mean": MEANS, "cov": COVS, "transition": [[0.8, 0.2], [0.05, 0.95]]}
    fit = rz.from_parameters(rz.models.SwitchingVAR(), **values)
    near, far = (portfolio.frontiers_by_regime(fit, horizon, targets=[0.8]) for horizon in (1, 120))
    assert_allclose(near["ergodic"], portfolio.frontier(FORECAST, [0.8]), atol=1e-8)
    assert_allclose(near["regime 1"], portfolio.frontier(forecast_of((0.8, 0.2)), [0.8]), atol=1e-8)
    assert_allclose(far["regime 1"], near["ergodic"], atol=1e-6)


def test_a_portfolios_moments():
    centre = MEAN @ SAFEST
    second, third, fourth = (
        expectation(lambda r, n=n: (r - centre) ** n, SAFEST) for n in (2, 3, 4)
    )
    expected = [100 * centre, 100 * second**0.5, third / second**1.5, fourth / second**2]
    assert_allclose(FORECAST.moments(SAFEST), expected)
    assert forecast_of((1, 0), tails=6).moments()["kurtosis"] == pytest.approx(
        3 + stats.t(6).stats("k")
    )
