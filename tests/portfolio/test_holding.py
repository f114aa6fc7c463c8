"""Holding returns: their distribution, and decisions that do not depend on their form."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import regimezoo as rz
from regimezoo import portfolio
from regimezoo.distributions.holding import Holding
from regimezoo.distributions.mixture import Mixture
from regimezoo.distributions.scenarios import cut_tails
from regimezoo.models import MultivariateSwitching, SwitchingVAR
from regimezoo.portfolio.projection import held_mixture
from tests.kit.forecasts import COVS, MEANS

MOVES = np.array([[0.9, 0.1], [0.03, 0.97]])
VALUES = {"mean": MEANS[:, :2], "cov": COVS[:, :2, :2], "transition": MOVES}
SLOPES = np.array([[0.3, 0.1], [-0.1, 0.2]])
CHOICES = {
    "mean-variance": partial(portfolio.mean_variance, risk_aversion=5, budget=None),
    "variance": portfolio.minimum_variance,
    "sharpe": partial(portfolio.maximum_sharpe, long_only=True),
    "shortfall": portfolio.minimum_shortfall,
    "cara": partial(portfolio.expected_utility, risk_aversion=5, budget=None),
    "crra": partial(portfolio.expected_utility, risk_aversion=5, utility="crra", long_only=True),
    "taylor": partial(portfolio.expected_utility, risk_aversion=5, method="taylor"),
    "frontier": portfolio.frontier,
    "loss": partial(portfolio.certainty_equivalent_loss, weights=[0.5, 0.5], risk_aversion=5),
}


def given(kind, log, values=VALUES):
    if kind == "lags":
        history = np.array([[0.0, 0.0], [3.0, -2.0]])
        own = {"intercept": values["mean"], "lag_coefficients": np.stack([SLOPES[None]] * 2)}
        rest = {name: values[name] for name in ("cov", "transition")}
        model = SwitchingVAR(lags=1)
        return rz.from_parameters(model, history, units="percent", log=log, **own, **rest)
    tails = {"degrees_of_freedom": [6, 6]} if kind == "student" else {}
    model = MultivariateSwitching(errors=kind, restricted=False)
    return rz.from_parameters(model, log=log, **values, **tails)


def held_by_hand(kind, log, horizon, paths=400_000):
    """From the second regime, date by date."""
    random, roots = np.random.default_rng(1), np.linalg.cholesky(VALUES["cov"])
    regime, last, growth = np.ones(paths, int), np.array([3.0, -2.0]), 1
    for _ in range(horizon):
        regime = (random.random(paths) > MOVES[regime, 0]).astype(int)
        shocks = np.einsum("pij,pj->pi", roots[regime], random.standard_normal((paths, 2)))
        if kind == "student":
            shocks *= np.sqrt(4 / random.chisquare(6, (paths, 1)))
        last = VALUES["mean"][regime] + shocks + (last @ SLOPES.T if kind == "lags" else 0)
        growth = growth * (np.exp(last / 100) if log else 1 + last / 100)
    return 100 * (growth - 1)


@pytest.mark.parametrize("horizon", [1, 24])
@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("kind", ["normal", "student", "lags"])
def test_a_compounded_forecast_is_the_distribution_of_holding(kind, log, horizon):
    forecast = given(kind, log).forecast(horizon, True, "regime 2", compound=True)
    held = held_by_hand(kind, log, horizon)
    assert (forecast.log, forecast.compound) == (False, True)
    assert (abs(forecast.mean - held.mean(0)) < 0.008 * held.std(0)).all()
    assert_allclose(forecast.cov, np.cov(held.T), 0.03)
    assert_allclose(forecast.sample(100_000).std(), held.std(0), 0.02)
    for weights in [1, 0], [0.7, 0.6], [0, -1]:
        returns = held @ weights
        edge, slack = np.quantile(returns, 0.05), 0.035 * returns.std()
        assert forecast.value_at_risk(0.05, weights) == pytest.approx(edge, abs=slack)
        shortfall = forecast.expected_shortfall(0.05, weights)
        assert shortfall == pytest.approx(returns[returns < edge].mean(), abs=2 * slack)
    near = (abs(held - np.median(held, 0)) < 0.1 * held.std(0)).all(1)
    density = near.mean() / np.prod(0.2 * held.std(0))
    assert np.exp(forecast.log_density(np.median(held, 0))) == pytest.approx(density, rel=0.08)


def test_one_regime_of_log_returns_compounds_to_a_lognormal_distribution():
    fit = rz.from_parameters(SwitchingVAR(1), log=True, mean=[[0.5]], volatility=[[5.0]])
    forecast = fit.forecast(60, compound=True)
    distribution = stats.lognorm(0.05 * 60**0.5, -100, 100 * np.exp(0.3))
    edge = distribution.ppf(0.01)
    assert_allclose([forecast.mean.item(), forecast.cov.squeeze()], distribution.stats())
    assert forecast.value_at_risk(0.01) == pytest.approx(edge)
    below = integrate.quad(lambda r: r * distribution.pdf(r), -100, edge)[0]
    assert forecast.expected_shortfall(0.01) == pytest.approx(below / 0.01)
    assert_allclose(forecast.log_density([10.0, -150.0]), distribution.logpdf([10, -150]))
    assert forecast.summary()["gain"].item() == pytest.approx(distribution.sf(0))


def wild(volatility):
    values = {"intercept": [[0.0], [1.0]], "lag_coefficients": np.zeros((2, 1, 1, 1))}
    values |= {"volatility": [[volatility], [15.0]], "transition": MOVES}
    return rz.from_parameters(
        SwitchingVAR(lags=1), np.zeros(2), units="percent", log=True, **values
    )


@pytest.mark.filterwarnings("error::regimezoo.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(3))
def test_wild_log_returns_with_lags_compound_to_their_exact_moments(seed):
    means, variances = np.array([0, 0.01]), np.array([0.45, 0.15]) ** 2
    first, second = (
        np.linalg.matrix_power(MOVES * np.exp(k * means + k**2 * variances / 2), 12)[0].sum()
        for k in (1, 2)
    )
    held = wild(45.0).forecast(12, start="regime 1", compound=True, seed=seed)
    exact = 100 * (first - 1), 100 * np.sqrt(second - first**2)
    assert_allclose([held.mean.item(), held.volatility.item()], exact, 0.02)


def test_a_volatility_that_few_paths_rule_is_named():
    with pytest.warns(rz.ConvergenceWarning, match="few simulated paths"):
        wild(60.0).forecast(120, compound=True)


def test_shortfall_over_several_periods_is_that_of_every_scenario():
    forecast = given("normal", False).forecast(12, True)
    kernels, best = held_mixture(forecast), portfolio.minimum_shortfall(forecast).to_numpy()
    shortfalls = [
        kernels.project(best + step).tail_mean(0.05) for step in np.outer([0, 1, -1], [1e-3, -1e-3])
    ]
    assert np.argmax(shortfalls) == 0


def test_the_market_over_five_years():
    fit = rz.fit(SwitchingVAR(), rz.datasets.factors()[["MKT"]])
    summed, held = fit.forecast(60, True), fit.forecast(60, True, compound=True)
    today, values = fit.probabilities("filtered").iloc[-1], fit.estimates
    growth = np.linalg.matrix_power(values["transition"] * (1 + values["mean"].T / 100), 60)
    assert held.mean.item() == pytest.approx(100 * (today @ growth.sum(1) - 1))
    assert held.mean.item() > summed.mean.item() + 5
    assert held.expected_shortfall(0.01) > summed.expected_shortfall(0.01) + 10
    assert_allclose(
        *(portfolio.mean_variance(distribution, 5, None) for distribution in (summed, held))
    )


@pytest.mark.parametrize("horizon", [1, 12])
@pytest.mark.parametrize("name", CHOICES)
def test_plug_in_decisions_ignore_the_form_of_the_returns(name, horizon):
    logs = rz.datasets.markets()[["SP500", "WTI"]]
    simple = np.expm1(logs / 100)  # pandas carries the old attrs through this
    first, second = (portfolio.plug_in(table, horizon, True) for table in (logs, simple))
    assert (first.log, second.log, second.units) == (True, False, "decimal")
    one, other = np.array(CHOICES[name](first)), np.array(CHOICES[name](second))
    if name == "frontier":
        other[:, :2] *= 100
    assert_allclose(one, other * (100 if name == "loss" else 1), atol=1e-4)


def test_the_weight_of_the_index_is_that_of_its_simple_returns():
    logs = rz.datasets.sp500()
    simple = np.expm1(logs.to_numpy() / 100)
    weight = portfolio.mean_variance(portfolio.plug_in(logs), 5, None).item()
    assert weight == pytest.approx(simple.mean() / simple.var() / 5)


@pytest.mark.parametrize("horizon", [1, 6])
@pytest.mark.parametrize("kind", ["normal", "student"])
@pytest.mark.parametrize("name", [name for name in CHOICES if name != "frontier"])
def test_regimes_decisions_ignore_the_form_of_the_returns(name, kind, horizon):
    """The two fits agree in each regime's first two moments, and so differ a little in skewness."""
    variances = np.diagonal(VALUES["cov"], axis1=1, axis2=2)
    gross = np.exp(VALUES["mean"] / 100 + variances / 2e4)
    cov = gross[:, :, None] * gross[:, None] * np.expm1(VALUES["cov"] / 1e4)
    simple = VALUES | {"mean": 100 * (gross - 1), "cov": 1e4 * cov}
    one, other = (
        CHOICES[name](given(kind, log, values).forecast(horizon, True))
        for log, values in ((True, VALUES), (False, simple))
    )
    by_moments = name in ("mean-variance", "variance", "sharpe", "loss")
    assert_allclose(one, other, atol=1e-6 if by_moments else 0.05)


@pytest.mark.parametrize("horizon", [1, 12])
@pytest.mark.slow
def test_student_fits_of_either_form_lead_to_the_same_weights(horizon):
    """Half the variance, the gap between the forms, is worth 0.1 in weight at this aversion."""
    logs = rz.datasets.markets()[["SP500", "WTI"]]
    model = MultivariateSwitching(1, "student")
    one, other = (rz.fit(model, table) for table in (logs, 100 * np.expm1(logs / 100)))
    for name in "mean-variance", "cara":
        weights = [CHOICES[name](fit.forecast(horizon, True)) for fit in (one, other)]
        assert_allclose(*weights, atol=0.02)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("utility", ["cara", "crra"])
def test_utility_under_summed_student_tails_is_guarded_and_steady(utility, log):
    values = {"mean": [[-0.3], [0.25]], "scale": [[[12]], [[2]]], "degrees_of_freedom": [3.5, 5]}
    model = MultivariateSwitching(errors="student")
    fit = rz.from_parameters(model, log=log, transition=MOVES, **values)
    choose = partial(portfolio.expected_utility, risk_aversion=5, budget=None, utility=utility)
    weights = [choose(fit.forecast(4, True, seed=seed), seed=seed).item() for seed in range(5)]
    # The weight's error is that of the variance of 100,000 draws.
    kurtosis = stats.kurtosis(cut_tails(fit.forecast(4, compound=True).sample(100_000)))[0] + 3
    assert np.std(weights) < 2 * np.mean(weights) * np.sqrt(kurtosis / 100_000) < 0.02
    assert fit.forecast(4, True).moments()["kurtosis"] == np.inf
    for method in "exact", "taylor":
        with pytest.raises(rz.InputError, match="Student t"):
            choose(fit.forecast(4, True), method=method)


def test_a_frontier_per_period_does_not_grow_with_the_horizon():
    returns = rz.datasets.factors()[["MKT"]]
    near, far = (portfolio.frontier(portfolio.plug_in(returns, h, True)) for h in (1, 120))
    assert_allclose(far, near)


def test_a_combined_forecast_is_held_as_its_parts_are():
    returns = pd.DataFrame(held_by_hand("normal", False, 1, 50))
    values = {"mean": MEANS[1:, :2], "cov": COVS[1:, :2, :2]}
    fits = {
        "one": rz.from_parameters(SwitchingVAR(1), returns, log=True, **values),
        "two": rz.from_parameters(SwitchingVAR(), returns, log=True, **VALUES),
    }
    combine = partial(rz.analysis.combine, fits, [0.3, 0.7], horizon=12, cumulative=True)
    parts = [fit.forecast(12, compound=True) for fit in fits.values()]
    listed = rz.analysis.combine(list(fits.values()), [0.3, 0.7], horizon=12, compound=True)
    for distribution in combine().held, combine(compound=True), listed:
        assert_allclose(distribution.mean, 0.3 * parts[0].mean + 0.7 * parts[1].mean)
        edge = distribution.value_at_risk(0.05, [1, 1])
        below = [(part.sample(100_000).sum(axis=1) < edge).mean() for part in parts]
        assert np.dot([0.3, 0.7], below) == pytest.approx(0.05, abs=0.003)


@pytest.mark.parametrize("level", [0.001, 0.05])
def test_a_shortfall_from_some_components_is_the_lognormals_to_four_digits(level):
    random, count = np.random.default_rng(0), 20_000
    means, scales = random.normal(0, 2, count), random.lognormal(1, 0.5, count)
    logs = Mixture.of(np.ones(count), means[:, None], scales**2)
    held = Holding(np.zeros(1), np.ones((1, 1)), 100.0, logs, True, None).project(np.ones(1))
    means, scales, edge = means / 100, scales / 100, np.log1p(held.quantile(level) / 100)
    growth = np.exp(means + scales**2 / 2) * stats.norm.cdf(edge, means + scales**2, scales)
    assert held.tail_mean(level) == pytest.approx(100 * (growth.mean() / level - 1), rel=1e-4)
