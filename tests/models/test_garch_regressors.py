"""`SwitchingGARCH` with lags and regressors: against `arch`, plain loops, and known truths."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats

import regimezoo as rz
from regimezoo.models import SwitchingGARCH
from tests.kit.combinations import Combination, PlainFilter, regressors
from tests.kit.volatility import simulate_garch

RETURNS = simulate_garch(300)[0].reset_index(drop=True)
EXOG = regressors(304) + np.array([2.0, 0.0])
GJR = {"omega": [0.05], "alpha": [0.04], "gamma": [0.1], "beta": [0.85]}


@pytest.mark.parametrize(
    ("lags", "columns", "mean"),
    [(1, [], "constant"), (0, ["x", "z"], "constant"), (2, ["x"], "zero")],
)
def test_one_regime_equals_arch_from_the_same_start(lags, columns, mean):
    exog, slopes = EXOG[columns][:300] if columns else None, [0.3, -0.1, 0.2][: lags + len(columns)]
    values = GJR | {"degrees_of_freedom": [6.0]}
    values |= {"intercept" if lags else "mean": [0.07]} if mean == "constant" else {}
    values |= {"lag_coefficients": slopes[:lags]} if lags else {}
    values |= {"exog_coefficients": slopes[lags:]} if columns else {}
    model = SwitchingGARCH(1, "gjr", "student", mean, lags=lags, presample=0)
    fit = rz.from_parameters(model, RETURNS, exog=exog, **values)

    peer = arch_model(RETURNS, exog, "ARX", lags, o=1, dist="t")
    # What arch takes for the date before the first, so that the first has the long-run level.
    peer.volatility.backcast = lambda _: 0.05 / (1 - 0.94)
    coefficients = [0.07 * (mean == "constant"), *slopes, *np.ravel(list(GJR.values())), 6.0]
    fixed = peer.fix(coefficients)
    assert fit.log_likelihood == pytest.approx(fixed.loglikelihood, 1e-10)
    volatility = fit.fitted()["volatility"].to_numpy()[:, 0]
    assert_allclose(volatility[lags:], fixed.conditional_volatility[lags:], 1e-9)

    coming = EXOG[columns][300:] if columns else None
    ahead = fixed.forecast(horizon=4, x={n: [coming[n]] for n in columns} or None)
    forecast = fit.forecast(4, exog=coming)
    assert forecast.mean.item() == pytest.approx(ahead.mean.iloc[-1, -1], 1e-9)
    assert forecast.cov.iloc[0, 0] == pytest.approx(ahead.variance.iloc[-1, -1], 0.02)


def volatilities(kind, returns, x):
    """With omega 0.05, alpha 0.1, beta 0.8, and 0.5 on x less 2. They go one past the returns."""
    size, power = np.sqrt(2 / np.pi), {"garch": 2, "tgarch": 1}.get(kind)
    level = 0.05 / (0.2 - {"garch": 0.1, "tgarch": 0.1 * size, "egarch": 0}[kind])
    carried, spreads = level - 0.05, []
    for value, effect in zip([*returns, 0.0], 0.5 * (x - 2), strict=True):
        state = carried + (0.05 * np.exp(effect) if power else 0.05 + effect)
        spreads.append(state ** (1 / power) if power else np.exp(state / 2))
        news = abs(value) ** power if power else abs(value) / spreads[-1] - size
        carried = 0.1 * news + 0.8 * state
    return np.array(spreads)


@pytest.mark.parametrize("kind", ["garch", "tgarch", "egarch"])
def test_regressors_in_the_volatility_follow_a_plain_loop(kind):
    model = SwitchingGARCH(1, kind, "normal", "zero", volatility_exog="x", presample=0)
    values = {"omega": [0.05], "alpha": [0.1], "beta": [0.8]}
    values |= {"volatility_coefficients": [0.5], "volatility_exog_mean": [2.0]}
    values |= {} if kind == "garch" else {"gamma": [0.0]}
    exog, returns = EXOG[["x"]], RETURNS.iloc[:, 0]
    fit = rz.from_parameters(model, RETURNS[:-2], exog=exog, **values).update(RETURNS, exog=exog)
    expected = volatilities(kind, returns, exog["x"][:301])
    assert fit.log_likelihood == pytest.approx(stats.norm.logpdf(returns, 0, expected[:-1]).sum())
    assert fit.forecast(exog=exog[300:301]).volatility.item() == pytest.approx(expected[-1])

    draws = np.random.default_rng(0).standard_normal(2000) * expected[-1]
    later = [volatilities(kind, [*returns[-90:], one], exog["x"][210:302])[-1] for one in draws]
    second = fit.forecast(2, exog=exog[300:302]).volatility.item()
    assert second == pytest.approx(np.sqrt(np.mean(np.square(later))), rel=0.02)


def test_simulated_returns_have_uniform_ranks():
    model = SwitchingGARCH(
        2, "gjr", mean="switching", lags=1, transition_exog="z", volatility_exog="v"
    )
    values = Combination("driven", "regression", "garch", "skewt").values()
    values |= {"volatility_coefficients": [0.8]}
    exog = regressors(3000).assign(v=regressors(3000, 5)["x"])
    returns = model.simulate(values, 3000, exog=exog)[0]
    fit = rz.from_parameters(model, returns, exog=exog, **values)
    assert stats.kstest(rz.analysis.residuals(fit, "uniform").dropna(), "uniform").pvalue > 0.001


def test_a_backtests_stretch_equals_a_forecast_of_each_date():
    case = Combination("driven", "regression", "garch", "normal")
    returns = pd.DataFrame(PlainFilter(case.values()).simulate(EXOG, 1, np.random.default_rng(0)))
    fits = []

    def keep(forecast, fit):
        fits.append(fit)
        return [1.0]

    options = {"exog": EXOG, "baseline": False, "rivals": False}
    engine = rz.inference.EM(starts=2, max_iterations=20)
    with pytest.warns(rz.ConvergenceWarning):
        run = rz.backtest(case.preset(), returns, 299, {"all": keep}, engine, 5, **options)
    for date, fit in enumerate(fits, 299):
        forecast, row = fit.forecast(exog=EXOG[date : date + 1]), run.forecasts.loc[date]
        assert row["log_score"] == pytest.approx(forecast.log_density(returns.iloc[date, 0]))
        assert row["value_at_risk"] == pytest.approx(forecast.value_at_risk(), rel=1e-5)


def test_a_race_gives_regressors_to_the_models_named():
    exog, engine = EXOG[["z"]][:300], rz.inference.EM(starts=2)
    models = {"plain": SwitchingGARCH(1), "with z": SwitchingGARCH(1, volatility_exog="z")}
    methods = dict.fromkeys(models, engine)
    race = rz.race(models, RETURNS, 295, 5, methods=methods, exog={"with z": exog}, rivals=False)
    for name, own in ("plain", None), ("with z", exog):
        options = {"exog": own, "baseline": False, "rivals": False}
        alone = rz.backtest(models[name], RETURNS, 295, {}, engine, 5, **options)
        assert_allclose(race.forecasts[name]["log_score"], alone.forecasts["log_score"], 1e-6)
    with pytest.raises(rz.InputError, match="by name of model"):
        rz.race(models, RETURNS, 295, exog=exog)
    with pytest.raises(rz.InputError, match="each name in exog"):
        rz.race(models, RETURNS, 295, exog={"z": exog})


@pytest.mark.parametrize(
    ("options", "exog", "cause"),
    [
        ({"volatility_exog": "vix"}, EXOG, "volatility_exog names 'vix'"),
        ({"transition_exog": "z"}, None, "transition_exog names 'z'"),
        ({"volatility_exog": "z"}, EXOG.assign(z=1.0), "'z'"),
    ],
)
def test_bad_regressors_are_named(options, exog, cause):
    with pytest.raises(rz.InputError, match=cause):
        rz.fit(SwitchingGARCH(**options), RETURNS, exog=exog)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["importance", "em"])
def test_regressors_in_the_volatility_and_the_transitions_are_recovered(method):
    random, dates = np.random.default_rng(3), 6000
    z, x = random.standard_normal(dates), np.repeat(random.normal(20, 4, dates // 10), 10)
    omega, alpha, beta = np.array([1.2, 0.04]), np.array([0.08, 0.04]), np.array([0.75, 0.8])
    carried, regime, returns = omega / (1 - alpha - beta) - omega, 1, np.zeros(dates)
    for date in range(dates):
        leaving = 1 / (1 + np.exp(-(-3.0 - z[date], -3.5 + 1.2 * z[date])[regime]))
        regime = 1 - regime if random.random() < leaving else regime
        variances = carried + omega * np.exp(0.15 * (x[date] - 20))
        returns[date] = np.sqrt(variances[regime]) * random.standard_normal()
        carried = alpha * returns[date] ** 2 + beta * variances
    model = SwitchingGARCH(2, "garch", "normal", "zero", transition_exog="z", volatility_exog="x")
    fit = rz.fit(model, returns, method, exog=pd.DataFrame({"x": x, "z": z}))
    table = fit.summary(["volatility_coefficients", "transition_coefficients"])
    truths = {
        "volatility_coefficients[x]": 0.15,
        "transition_coefficients[regime 1, regime 2, z]": -1.0,
        "transition_coefficients[regime 2, regime 1, z]": 1.2,
    }
    assert fit.converged
    for name, truth in truths.items():
        estimate, error = table.loc[name, ["mean", "sd"]]
        assert abs(estimate - truth) < 3.5 * error < abs(truth)
