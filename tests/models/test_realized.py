import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import regimezoo as rz
from regimezoo.models import BullBear, Multifractal, SwitchingCorrelation, SwitchingGARCH
from regimezoo.models.parts.realized import measurement
from tests.kit.ranges import MEASURED, MeasuredRecursion, returns_and_ranges
from tests.kit.volatility import GARCH, Recursion, long_run, recursions, shock_density

pytestmark = pytest.mark.filterwarnings("ignore:the data cannot tell the regimes apart")

RETURNS, RANGES = returns_and_ranges(600)
GAPPED = RETURNS.mask(np.arange(600)[:, None] % 97 == 50)
PATCHY = RANGES.mask(np.arange(600)[:, None] % 100 < 15)
SHAPES = {"degrees_of_freedom": np.array([5.0, 12.0]), "skew": np.array([-0.2, 0.1])}
DENSITIES = [shock_density(*pair) for pair in zip(*SHAPES.values(), strict=True)]
ONE_REGIME = SwitchingGARCH(1)


def measured_values(kind):
    return MEASURED | {"realized_power": 1.0 if kind == "tgarch" else 2.0}


def plain_filter(kind, returns, ranges):
    """The log likelihood, with the last date's regime probabilities and recursions."""
    own = [
        MeasuredRecursion(garch, list(measured_values(kind).values()), density)
        for garch, density in zip(recursions(kind, GARCH, DENSITIES), DENSITIES, strict=True)
    ]
    chances, total = long_run(GARCH["transition"]), 0.0
    for date, (value, measure) in enumerate(zip(returns["A"] - 0.05, ranges["A"], strict=True)):
        chances = chances @ GARCH["transition"]
        if date and not np.isnan(value):
            pairs = zip(own, DENSITIES, strict=True)
            joint = chances * [f(value / one.volatility) / one.volatility for one, f in pairs]
            chances, total = joint / joint.sum(), total + np.log(joint.sum())
        for one in own:
            one.see(value, measure)
    return total, chances, own


@pytest.fixture(scope="module")
def fit():
    return rz.fit(ONE_REGIME, RETURNS[:590], realized=RANGES)


@pytest.mark.parametrize("kind", ["tgarch", "gjr"])
def test_the_likelihood_equals_a_plain_filter_through_gaps(kind, x64):
    model, values = SwitchingGARCH(2, kind), GARCH | SHAPES | measured_values(kind)
    expected = plain_filter(kind, GAPPED, PATCHY)[0]
    assert_allclose(model.log_likelihood(values, GAPPED, realized=PATCHY), expected, 1e-8)
    streamed = rz.from_parameters(model, GAPPED, realized=PATCHY, **values)
    assert_allclose(streamed.log_likelihood, expected, 1e-8)
    traced = jax.jit(lambda y: model.log_likelihood(values, y, realized=PATCHY))(GAPPED.to_numpy())
    assert_allclose(traced, expected, 1e-8)


def test_an_update_and_far_forecasts_follow_the_plain_recursion():
    values = GARCH | SHAPES | MEASURED
    fit = rz.from_parameters(SwitchingGARCH(), GAPPED[:560], realized=PATCHY, **values)
    fit = fit.update(GAPPED, realized=PATCHY)
    _, chances, own = plain_filter("tgarch", GAPPED, PATCHY)
    variance = chances @ GARCH["transition"] @ [one.volatility**2 for one in own]
    assert_allclose(fit.forecast().cov.to_numpy(), variance, 1e-8)

    random, count, horizon = np.random.default_rng(0), 60_000, 15
    grid = np.linspace(-40, 40, 400_001)
    tables = [density(grid).cumsum() * (grid[1] - grid[0]) for density in DENSITIES]
    regimes, sums = (random.random(count) > chances[0]).astype(int), 0
    for _ in range(horizon):
        regimes = (random.random(count) > GARCH["transition"][regimes, 0]).astype(int)
        volatility = np.choose(regimes, [one.volatility for one in own])
        uniform = random.random(count)
        residuals = volatility * np.choose(regimes, [np.interp(uniform, t, grid) for t in tables])
        usual = volatility * np.choose(regimes, [one.mean_size for one in own])
        noise = random.lognormal(-(0.3**2) / 2, 0.3, count)
        for one in own:
            one.see(residuals, (0.4 * abs(residuals) + 0.6 * usual) * noise / 0.5)
        sums = sums + residuals + 0.05
    forecast = fit.forecast(horizon, cumulative=True)
    for level in 0.01, 0.2, 0.9:
        error = np.sqrt(level * (1 - level) / count)
        assert abs(np.mean(sums < forecast.quantile(level)) - level) < 5 * error


def test_a_simulated_volatility_keeps_the_long_run_level():
    values = {"omega": [0.05], "alpha": [0.04], "gamma": [0.06], "beta": [0.88], "mean": [[0.0]]}
    values |= MEASURED | {"transition": [[1.0]]}
    given = rz.from_parameters(
        SwitchingGARCH(1, errors="normal"), RETURNS, realized=RANGES, **values
    )
    level, series = given.estimates["volatility"].item(), given.model.simulate(values, 200_000)[0]
    assert_allclose(series.abs().mean(), level * np.sqrt(2 / np.pi), 0.025)
    far = given.forecast(400, paths=10_000).sample(100_000)
    assert_allclose(far.abs().mean(), level * np.sqrt(2 / np.pi), 0.025)


def test_the_measures_own_equation_is_recovered():
    random = np.random.default_rng(0)
    volatility = np.exp(np.sin(np.arange(20_000) / 300))
    returns = volatility * random.standard_normal(20_000)
    sizes = 0.3 * abs(returns) + 0.7 * volatility * np.sqrt(2 / np.pi)
    measures = 7 * sizes * random.lognormal(-(0.2**2) / 2, 0.2, 20_000)
    assert_allclose(measurement(returns, measures, 1), [1 / 7, 1, 0.3, 0.2], 0.12)


def test_ranges_raise_the_likelihood_of_the_same_returns(fit):
    closes = rz.fit(ONE_REGIME, RETURNS[:590])
    assert rz.compare({"closes": closes, "ranges": fit}, "loo").index[0] == "ranges"
    assert fit.log_likelihood > closes.log_likelihood + 5
    assert fit.model.parameter_count(fit.sample) == closes.model.parameter_count(closes.sample) + 3
    assert rz.fit(ONE_REGIME, RETURNS[:590], realized=RANGES, start=closes).converged


@pytest.mark.parametrize("measure", [RANGES / 1e4, 252 * RANGES**2], ids=["decimal", "variance"])
def test_the_units_of_the_measure_do_not_matter(fit, measure):
    other = rz.fit(ONE_REGIME, RETURNS[:590], realized=measure)
    assert_allclose(other.forecast(5).value_at_risk(), fit.forecast(5).value_at_risk(), 1e-3)


def test_a_saved_fit_is_updated_as_the_first_one_is(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    ours, theirs = (f.update(RETURNS, realized=RANGES) for f in (fit, rz.load(tmp_path / "fit.nc")))
    assert theirs.sample.realized.equals(RANGES)
    assert ours.forecast(3).value_at_risk() == theirs.forecast(3).value_at_risk()


def test_an_update_says_what_is_wrong_with_its_measure(fit):
    with pytest.warns(rz.DataWarning, match="their returns stand in"):
        fit.update(RETURNS)
    with pytest.warns(rz.DataWarning, match="check its units"):
        fit.update(RETURNS[590:591], realized=RANGES / 100)
    with pytest.warns(rz.DataWarning, match="check its units"):  # in a crash
        fit.update(6 * RETURNS[len(fit.returns) :], realized=6 * RANGES / 100)
    revised = RANGES.mul(np.where(np.arange(600) == 589, 2, 1), axis=0)
    with pytest.raises(rz.InputError, match=f"differs from the fit's at {RANGES.index[589]:%F}"):
        fit.update(RETURNS, realized=revised)
    accepted = fit.update(RETURNS, realized=revised, accept_revisions=True)
    assert accepted.sample.realized.equals(revised)


@pytest.mark.parametrize("horizon", [1, 2])
def test_a_backtest_never_reads_the_range_of_the_date_that_it_forecasts(horizon):
    def forecasts(ranges):
        options = {"refit_every": 6, "horizon": horizon, "baseline": False, "rivals": False}
        run = rz.backtest(ONE_REGIME, RETURNS, 594, ["equal"], realized=ranges, **options)
        return run.forecasts["value_at_risk"].to_numpy()

    usual, shocked = forecasts(RANGES), forecasts(RANGES.mul(1 + 4 * (np.arange(600) >= 596), 0))
    assert np.array_equal(usual[:3], shocked[:3])
    assert (shocked[3:] < 1.2 * usual[3:]).all()


def test_a_race_and_a_batch_give_the_measure_to_those_named(fit):
    models = {"closes": ONE_REGIME, "ranges": ONE_REGIME}
    run = rz.race(models, RETURNS, 590, 10, realized={"ranges": RANGES}, rivals=False)
    first = {name: run.forecasts[name]["volatility"].iloc[0] for name in models}
    assert_allclose(first["ranges"], fit.forecast().volatility, 0.01)
    assert abs(first["closes"] / first["ranges"] - 1) > 0.02
    fits = rz.fit_many(ONE_REGIME, {"A": RETURNS[:590], "B": RETURNS[:590]}, realized=RANGES)
    assert_allclose(fits["A"].log_likelihood, fit.log_likelihood, atol=0.2)
    assert "realized_share" not in fits["B"].estimates


def test_ranges_that_begin_after_the_fit_are_not_read_in_unknown_units():
    late = RANGES.where(np.arange(600)[:, None] >= 580)
    with pytest.warns(rz.DataWarning, match="realized has under 50 values"):
        fit = rz.fit(ONE_REGIME, RETURNS[:590], realized=late)
    with warnings.catch_warnings(action="ignore"):
        both = [fit.update(RETURNS[590:], realized=k * late).forecast() for k in (1, 5)]
    assert both[0].volatility.equals(both[1].volatility)


def test_the_margins_of_a_correlation_model_read_their_own_ranges():
    returns, ranges = returns_and_ranges(300, 1, 2)
    ranges["B"] = np.nan
    values = {
        "omega": [0.05, 0.1],
        "alpha": [0.03, 0.05],
        "gamma": [0.1, 0.05],
        "beta": [0.85, 0.8],
    }
    values |= {name: [value] * 2 for name, value in measured_values("gjr").items()}
    values |= {"correlation": [[[1, 0.5], [0.5, 1]]], "transition": [[1]]}
    model = SwitchingCorrelation(1, "constant", errors="normal", mean="zero", estimation="joint")
    own = [
        MeasuredRecursion(
            Recursion("gjr", *(values[name][n] for name in ("omega", "alpha", "gamma", "beta"))),
            list(measured_values("gjr").values()),
            None,
        )
        for n in range(2)
    ]
    total, tie = 0, np.array(values["correlation"][0])
    for row, measures in zip(returns.to_numpy(), ranges.to_numpy(), strict=True):
        spreads = np.array([one.volatility for one in own])
        total += stats.multivariate_normal.logpdf(row, cov=tie * np.outer(spreads, spreads))
        for one, *seen in zip(own, row, measures, strict=True):
            one.see(*seen)
    assert_allclose(model.log_likelihood(values, returns, realized=ranges), total, 1e-9)
    fit = rz.from_parameters(model, returns[:295], realized=ranges, **values)
    fit = fit.update(returns, realized=ranges)
    assert_allclose(fit.forecast().volatility, [one.volatility for one in own], 1e-9)
    kept = own[0].garch.kept - 0.85 * 0.75 * 0.1  # less what the slow component takes
    second = 0.05 + kept * own[0].garch.state + 0.85 * 0.75 * 0.1 * own[0].slow
    assert_allclose(fit.forecast(2).cov.iloc[0, 0], second, 0.03)


@pytest.mark.parametrize(
    ("model", "realized", "message"),
    [
        (BullBear(2), RANGES, "takes no realized measure"),
        (SwitchingGARCH(2, "egarch"), RANGES, "takes no realized measure"),
        (Multifractal(volatility=None), RANGES, "takes no realized measure"),
        (ONE_REGIME, np.log(RANGES), "negative .* not its log"),
        (ONE_REGIME, RANGES.to_numpy()[1:], "599 rows but the returns have 600"),
        (ONE_REGIME, RANGES.resample("W").max(), "weekly but the returns are daily"),
        (ONE_REGIME, RANGES.shift(3650, "B"), "no value on the dates"),
        (ONE_REGIME, pd.concat({"X": RANGES["A"], "Y": RANGES["A"]}, axis=1), "name its columns"),
    ],
)
def test_a_measure_that_cannot_be_used_is_refused_by_name(model, realized, message):
    with pytest.raises(rz.InputError, match=message):
        rz.fit(model, RETURNS, realized=realized)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["importance", "em", "nuts"])
def test_the_shares_of_a_simulated_measure_are_recovered(method):
    random, garch = np.random.default_rng(3), Recursion("tgarch", 0.03, 0.02, 0.1, 0.91)
    own, rows = MeasuredRecursion(garch, list(MEASURED.values()), stats.norm.pdf), []
    for _ in range(6000):
        residual = float(own.volatility * random.standard_normal())
        size = 0.4 * abs(residual) + 0.6 * own.mean_size * float(own.volatility)
        rows.append((residual, 2 * size * random.lognormal(-(0.3**2) / 2, 0.3)))
        own.see(*rows[-1])
    returns, measures = np.array(rows).T
    model = SwitchingGARCH(1, errors="normal")
    table = rz.fit(model, returns, method, realized=measures, units="percent").summary()
    truth = {"realized_share": 0.25, "slow_share": 0.1, "gamma[regime 1]": 0.1}
    for name, value in truth.items():
        assert abs(table.loc[name, "mean"] - value) < 3 * table.loc[name, "sd"] < 3 * value
