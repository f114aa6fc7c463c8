"""Risk at the edges: shorts, far tails, tight hedges, and weights chosen on few paths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import regimezoo as rz
from regimezoo import portfolio
from regimezoo._utils.tables import MARGINS, formatted
from regimezoo.distributions import scenarios
from regimezoo.models import (
    Multifractal,
    MultivariateSwitching,
    SwitchingCorrelation,
    SwitchingGARCH,
    SwitchingVAR,
)
from tests.kit.volatility import dated, simulate_garch

pytestmark = pytest.mark.filterwarnings("ignore:a few simulated paths")
CALM = dated(np.random.default_rng(0).normal(0, 1, 300))


def garch(level):
    values = {"omega": [0.02 * level**2], "alpha": [0.12], "beta": [0.86], "mean": [[0.0]]}
    model = SwitchingGARCH(1, "garch", "student")
    return rz.from_parameters(model, level * CALM, log=True, degrees_of_freedom=[3.5], **values)


def student(assets):
    values = {"mean": np.zeros((1, assets)), "scale": [np.eye(assets)], "degrees_of_freedom": [6]}
    return rz.from_parameters(MultivariateSwitching(1, "student"), log=True, **values)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_wild_short_has_the_quantile_of_its_sum_and_an_infinite_shortfall(seed):
    summed = garch(10).forecast(60, True, seed=seed)
    expected = -100 * np.expm1(summed.quantile(0.99) / 100)
    assert summed.held.value_at_risk(0.01, [-1]) == pytest.approx(expected)
    assert np.quantile(-summed.held.mixture.scenarios, 0.01) == pytest.approx(expected, rel=0.1)
    with pytest.warns(rz.DataWarning, match="shortfall at horizon 60 is infinite"):
        assert summed.held.expected_shortfall(0.01, [-1]) == -np.inf


def test_a_risk_table_says_that_a_shortfall_is_infinite():
    with pytest.warns(rz.DataWarning, match="is infinite"):
        risk = rz.risk(garch(10), [-1], value=1e6, horizons=60, backtest=0)
    assert risk.headline().endswith("expected shortfall infinite.")
    assert "infinite" in repr(risk)


def test_a_short_of_a_lognormal_price_has_its_closed_forms():
    fit = rz.from_parameters(SwitchingVAR(1), log=True, mean=[[0.5]], volatility=[[5.0]])
    held, price = fit.forecast(60, compound=True), stats.lognorm(0.05 * 60**0.5, 0, np.exp(0.3))
    beyond = price.expect(lb=price.isf(1e-4), conditional=True)
    assert held.value_at_risk(1e-4, [-2]) == pytest.approx(200 * (1 - price.isf(1e-4)))
    assert held.expected_shortfall(1e-4, [-2]) == pytest.approx(200 * (1 - beyond))
    assert held.portfolio([-2]).cdf(-20) == pytest.approx(price.sf(1.1))


@pytest.mark.parametrize("level", [0.05, 1e-4])
def test_a_mild_shorts_shortfall_is_that_of_any_rise_short_of_tenfold(level):
    distribution = stats.t(6, scale=0.01)
    loss = integrate.quad(
        lambda x: np.expm1(x) * distribution.pdf(x), distribution.isf(level), np.log(10)
    )[0]
    found = student(1).forecast(compound=True).expected_shortfall(level, [-1])
    assert found == pytest.approx(-100 * loss / level, rel=0.002)


@pytest.mark.parametrize("shape", [0.2, 0.5])
def test_a_pareto_tail_of_scenarios_has_its_mean_excess(shape):
    distribution = stats.pareto(1 / shape)
    losses = distribution.rvs(400_000, random_state=0) * np.resize([1, -1], 400_000)
    edge = distribution.isf(0.02)
    excess = sum(scenarios.unbounded_excess(-losses, -edge, 0.01, np.inf, capped=False))
    assert excess / 0.01 == pytest.approx(edge * shape / (1 - shape), rel=0.15)


def test_a_tail_beyond_the_scenarios_is_refused_or_simulated_further():
    few = garch(1).forecast(10, compound=True, paths=1000)
    with pytest.warns(rz.ConvergenceWarning, match="1,000 scenarios put 5 in a tail of 0.5%"):
        few.value_at_risk(0.005)
    with pytest.raises(rz.InputError, match="paths=1,000,000"):
        few.expected_shortfall(1e-4)
    fit = rz.from_parameters(
        student(2).model, CALM.assign(b=-CALM), log=True, **student(2).estimates
    )
    row = rz.risk(fit, [-1, -1], confidence=0.9999, horizons=1, backtest=0).table.iloc[0]
    distribution = stats.t(6, scale=2**0.5)  # of the sum, which the loss exceeds a little
    assert_allclose(
        -row,
        [distribution.isf(1e-4), distribution.expect(lb=distribution.isf(1e-4), conditional=True)],
        0.15,
    )
    assert row["expected_shortfall"] < 1.1 * row["value_at_risk"]


def test_weights_from_too_few_paths_warn_and_beat_equal_ones_on_fresh_paths():
    assets = 30
    volatility = np.linspace(0.7, 2, assets)
    values = {"omega": 0.05 * volatility**2, "alpha": np.full(assets, 0.05)}
    values |= {"beta": np.full(assets, 0.9), "correlation": [0.3 + 0.7 * np.eye(assets)]}
    model = SwitchingCorrelation(1, "constant", volatility="garch", mean="zero")
    fit = rz.from_parameters(model, log=True, degrees_of_freedom=[8], **values)
    with pytest.warns(rz.ConvergenceWarning, match="too few to choose 30 weights"):
        weights = portfolio.minimum_shortfall(fit.forecast(5, True, paths=2000), 0.01)
    fresh = fit.forecast(5, compound=True, seed=5)
    best = fresh.expected_shortfall(0.01, portfolio.minimum_variance(fresh))
    assert fresh.expected_shortfall(0.01) < 1.1 * best < fresh.expected_shortfall(0.01, weights)
    chosen = portfolio.allocate(fit, "shortfall", 5, confidence=0.99)
    reported = chosen.outlook["expected_shortfall"]
    assert reported == pytest.approx(fresh.expected_shortfall(0.01, chosen.weights), rel=0.07)


@pytest.fixture(scope="module")
def hedged():
    """An index with moving volatility, two other assets, and a tracker that errs by 0.02%."""
    returns = pd.concat([simulate_garch(1000, seed)[0] for seed in range(3)], axis=1)
    returns.columns = ["index", "bonds", "gold"]
    returns["tracker"] = returns["index"] + np.random.default_rng(9).normal(0, 0.02, 1000)
    return rz.fit(SwitchingCorrelation(2), returns, "em", log=True)


def test_a_tight_hedge_has_the_risk_of_its_tracking_error(hedged):
    risk = rz.risk(hedged, positions={"index": 1e8, "tracker": -1e8}, confidence=0.99, backtest=0)
    exact = stats.norm.ppf(0.01) * 2e4 * np.sqrt([1, 10])
    assert_allclose(risk.table["value_at_risk_money"], exact, 0.1)


def test_a_hedge_stays_tight_where_each_leg_lacks_some_dates(hedged):
    returns = hedged.returns.copy()
    returns.iloc[:300, 3] = returns.iloc[[500, 700], 0] = np.nan
    fit = rz.fit(SwitchingCorrelation(2), returns, "em", log=True)
    spread = fit.forecast(10, True).moments([1, 0, 0, -1])["volatility"]
    assert spread == pytest.approx(0.02 * 10**0.5, rel=0.1)


def test_a_leveraged_tracker_in_log_returns_is_warned_of(hedged):
    gap, index = hedged.returns["tracker"] - hedged.returns["index"], hedged.returns["index"]
    returns = hedged.returns.assign(tracker=100 * np.log1p(-3 * np.expm1(index / 100)) + gap)
    assert not hedged.model.doubts(hedged.sample)
    with pytest.warns(rz.DataWarning, match="'tracker' moves -3 times.*fit simple returns"):
        rz.fit(SwitchingCorrelation(2), returns, "em", log=True)


def test_a_pool_warns_of_a_tail_that_is_thin_in_one_member():
    normal = rz.from_parameters(SwitchingVAR(1), CALM, log=True, mean=[[0]], volatility=[[1]])
    pool = rz.analysis.combine([garch(1), normal], [0.5, 0.5], horizon=10, compound=True)
    with pytest.warns(rz.ConvergenceWarning, match="the figure is rough"):
        pool.value_at_risk(1e-4)


def test_a_trackers_density_forecast_and_saved_fit_agree(hedged, tmp_path):
    values, returns = hedged.estimates, hedged.returns
    whole, shorter = (
        rz.from_parameters(SwitchingCorrelation(2), rows, **values)
        for rows in (returns, returns[:-1])
    )
    coming = shorter.forecast()
    gain = whole.log_likelihood - shorter.log_likelihood
    assert gain == pytest.approx(coming.log_density(returns.iloc[-1]))
    assert_allclose(whole.fitted().iloc[-1], [*coming.mean, *coming.volatility])
    assert_allclose(shorter.update(returns).forecast().cov, whole.forecast().cov)
    hedged.save(tmp_path / "fit.nc")
    assert_allclose(rz.load(tmp_path / "fit.nc").forecast().cov, hedged.forecast().cov)


def test_a_caution_about_far_forecasts_says_which_horizons_it_affects(recwarn):
    values = {"multiplier": 1.9, "switch_probability": 0.002, "mean": [[0.0], [0.0]]}
    values |= {"omega": 0.02, "alpha": 0.08, "beta": 0.9}
    model = Multifractal(1, "garch", "normal")
    fit = rz.from_parameters(model, CALM, **values)
    fit.forecast(2)
    assert not recwarn
    with pytest.warns(rz.DataWarning, match="grow without bound.*Here horizon 100 is affected"):
        fit.forecast(100)
    with pytest.warns(rz.DataWarning, match="Here horizons 1 and 2 are not affected"):
        rz.risk(fit, horizons=[1, 2], backtest=0)


def test_a_figure_is_printed_no_further_than_its_margin():
    table = pd.DataFrame({"value_at_risk": [-2.4012, -17.384], "money": [-24012.0, -173840.0]})
    table.attrs[MARGINS] = {"value_at_risk": [0.013, 1.2], "money": [130, 12_000]}
    cells = [["-2.40", "-24,000"], ["-17 ± 1", "-170,000 ± 10,000"]]
    assert formatted(table).to_numpy().tolist() == cells
