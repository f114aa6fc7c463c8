"""`SwitchingGARCH`, against plain loops, `arch` and MSGARCH's figures."""

import copy

import jax
import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats

import regimezoo as rz
from regimezoo.data.sample import as_sample
from regimezoo.models import SwitchingGARCH, target
from tests.kit.volatility import GARCH, long_run, recursions, shock_density, simulate_garch

slow = pytest.mark.slow
RETURNS = simulate_garch(250)[0]
GJR = SwitchingGARCH(2, "gjr", "normal")
SHAPES = {"degrees_of_freedom": np.array([5.0, 9.0]), "skew": np.array([-0.3, 0.2])}


def by_loop(kind, values, returns):
    """The log likelihood, each date's mean and volatility, and the state at the end."""
    shapes = zip(
        *(values.get(n, [usual] * 2) for n, usual in zip(SHAPES, (None, 0.0), strict=True)),
        strict=True,
    )
    densities, moves = [shock_density(*shape) for shape in shapes], values["transition"]
    distributions, means, belief = (
        recursions(kind, values, densities),
        values["mean"][:, 0],
        long_run(moves),
    )
    centre, total, moments = belief @ means, 0, []
    for date, value in enumerate(returns.to_numpy()[:, 0]):
        belief, spreads = (
            belief @ moves,
            np.array([distribution.volatility for distribution in distributions]),
        )
        mean = belief @ means
        moments.append([mean, np.sqrt(belief @ (spreads**2 + (means - mean) ** 2))])
        if date and not np.isnan(value):
            own = zip(densities, means, spreads, strict=True)
            joint = belief * [density((value - m) / s) / s for density, m, s in own]
            belief, total = joint / joint.sum(), total + np.log(joint.sum())
        for distribution in distributions:
            distribution.see(value - centre)
    return total, np.array(moments), belief, distributions


@pytest.mark.parametrize(
    ("kind", "errors"),
    [("garch", "student"), ("gjr", "skewt"), ("tgarch", "skewt"), ("egarch", "skewt")],
)
def test_the_likelihood_and_fitted_values_are_those_of_a_plain_loop(kind, errors):
    model, returns = SwitchingGARCH(2, kind, errors, "switching"), RETURNS.copy()
    returns.iloc[[7, 8, -1]] = np.nan
    values = GARCH | SHAPES | {"mean": np.array([[-0.4], [0.1]]), "omega": np.array([0.4, 0.05])}
    values = {name: values[name] for name in model.parameter_names}
    fit, (total, moments, *_) = (
        rz.from_parameters(model, returns[:-1], **values),
        by_loop(kind, values, returns),
    )
    assert fit.log_likelihood == pytest.approx(total, abs=1e-6)
    assert_allclose(fit.fitted()[1:], moments[1:-1], 1e-7)
    assert fit.fitted().iloc[0].isna().all()
    assert_allclose(fit.forecast().moments()[:2], moments[-1], 1e-7)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("garch", {}),
        ("gjr", {"o": 1}),
        ("tgarch", {"o": 1, "power": 1}),
        ("egarch", {"o": 1, "vol": "EGARCH"}),
    ],
)
def test_one_regime_equals_arch_given_the_same_start(kind, options):
    errors = (
        "normal" if kind == "egarch" else "skewt"
    )  # arch centres that news as if it were normal
    model = SwitchingGARCH(1, kind, errors, presample=0)
    values = {n: (GARCH | SHAPES)[n][1:] for n in model.parameter_names if n != "transition"}
    fit = rz.from_parameters(model, RETURNS, **values)
    peer = arch_model(RETURNS, dist=errors, **options)
    coefficients = np.concatenate(
        [values[n] for n in ("omega", "alpha", "gamma", "beta") if n in values]
    )
    residuals, variances = (RETURNS - values["mean"]).to_numpy()[:, 0], np.zeros(len(RETURNS))
    level, omega, beta = fit.estimates["volatility"].item(), coefficients[0], coefficients[-1]
    if kind == "egarch":
        start = 2 * np.log(level)
    else:  # what arch takes for the date before the first, so that the first has that level
        kept = beta + coefficients[1] + (coefficients[2] / 2 if "o" in options else 0)
        start = (level ** options.get("power", 2) - omega) / kept
    bounds = np.tile([1e-9, 1e9], (len(RETURNS), 1))
    peer.volatility.compute_variance(coefficients, residuals, variances, start, bounds)
    shape = np.array([values[name].item() for name in SHAPES if name in values])
    assert_allclose(fit.fitted()["volatility"].to_numpy()[:, 0] ** 2, variances, 1e-9)
    assert fit.log_likelihood == pytest.approx(
        peer.distribution.loglikelihood(shape, residuals, variances), 1e-10
    )


@pytest.mark.parametrize(
    ("kind", "shared"),
    [("gjr", ("gamma", "omega")), ("tgarch", ("beta", "skew")), ("egarch", ("alpha",))],
)
def test_every_vector_is_stationary_in_any_units_and_maps_back(kind, shared, x64):
    problems = [
        SwitchingGARCH(2, kind, shared=shared).problem(as_sample(y))
        for y in (RETURNS, RETURNS / 100)
    ]
    model, sample, _, data = problems[0]

    @jax.jit
    def there_and_back(vector, prior):
        values = target.constrain(model, vector, prior, data)[0]
        return model.describe(values), target.unconstrain(model, values, prior, data)

    for vector in np.random.default_rng(0).uniform(-4, 4, (4, model.parameter_count(sample))):
        (values, back), (decimal, _) = (there_and_back(vector, one.prior) for one in problems)
        assert_allclose(back, vector, atol=1e-6)
        assert_allclose(values["volatility"], 100 * decimal["volatility"])
        assert all(np.ptp(values[name]) == 0 for name in shared)
        values = jax.tree.map(np.asarray, values)
        densities = list(map(shock_density, values["degrees_of_freedom"], values["skew"]))
        assert all(distribution.kept < 1 for distribution in recursions(kind, values, densities))


def test_far_forecasts_match_a_plain_simulation_within_their_stated_error():
    fit, (*_, belief, distributions) = (
        rz.from_parameters(GJR, RETURNS, **GARCH),
        by_loop("gjr", GARCH, RETURNS),
    )
    random, paths, distributions = np.random.default_rng(0), 400_000, copy.deepcopy(distributions)
    regime, days = random.random(paths) > belief[0], []
    for _ in range(6):
        regime = random.random(paths) > GARCH["transition"][regime.astype(int), 0]
        residual = np.where(
            regime, distributions[1].volatility, distributions[0].volatility
        ) * random.standard_normal(paths)
        days.append(0.05 + residual)
        for distribution in distributions:
            distribution.see(residual)
    held = 100 * (np.prod(1 + np.array(days) / 100, 0) - 1)
    for options, outcomes in (
        ({}, days[-1]),
        ({"cumulative": True}, sum(days)),
        ({"compound": True}, held),
    ):
        forecast, edge = fit.forecast(6, **options), np.quantile(outcomes, 0.01)
        found = [
            *forecast.moments()[:2],
            forecast.value_at_risk(0.01),
            forecast.expected_shortfall(0.01),
        ]
        expected = [outcomes.mean(), outcomes.std(), edge, outcomes[outcomes < edge].mean()]
        errors = forecast.simulation_error(0.01)
        assert (errors[1:] < 0.015 * np.abs(found[1:])).all()
        assert (
            np.abs(np.subtract(found, expected)) < 4 * errors + 0.008 * np.abs(expected) + 0.02
        ).all()
    assert not fit.forecast().simulation_error().any()
    assert (
        fit.forecast(6, paths=1000).simulation_error().iloc[2]
        > fit.forecast(6).simulation_error().iloc[2]
    )


def test_the_variance_ahead_has_its_closed_form():
    values = {name: GARCH[name][1:] for name in ("omega", "alpha", "gamma", "beta", "mean")}
    fit = rz.from_parameters(SwitchingGARCH(1, "gjr", "normal"), RETURNS, **values)
    level, kept = 0.03 / 0.08, 0.92
    variances = level + (fit.forecast().cov.iloc[0, 0] - level) * kept ** np.arange(30)
    assert fit.forecast(30, True).cov.iloc[0, 0] == pytest.approx(variances.sum(), rel=0.01)


def test_simulated_returns_have_uniform_ranks_under_their_own_distribution():
    model, values = SwitchingGARCH(), GARCH | SHAPES | {"omega": np.array([0.4, 0.05])}
    returns = model.simulate(values, 3000)[0]
    ranks = rz.analysis.residuals(rz.from_parameters(model, returns, **values), "uniform").dropna()
    assert stats.kstest(ranks.to_numpy().ravel(), "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"beta": [0.9, 0.85]}, "persistence of 1.025"),
        ({"gamma": [-0.1, 0.0]}, r"alpha \+ gamma must not be negative"),
        ({"mean": [0, 1]}, "mean must not differ"),
    ],
)
def test_values_outside_the_model_are_named(change, cause):
    with pytest.raises(rz.InputError, match=cause):
        rz.from_parameters(GJR, RETURNS, **GARCH | change)


@pytest.mark.parametrize(
    ("value", "cause"), [(0.0, "has not moved since"), (np.nan, "no return after")]
)
def test_a_stale_or_missing_ending_is_named(value, cause):
    returns = RETURNS.copy()
    returns.iloc[-5:] = value
    with pytest.warns(rz.DataWarning, match=f"'asset 0' .*{cause} 1954-09-08"):
        rz.from_parameters(GJR, returns, **GARCH).forecast()


def test_the_edge_of_stationarity_gives_a_caution_and_a_finite_forecast():
    fit = rz.from_parameters(
        GJR, RETURNS, **GARCH | {"beta": [0.7, 0.93 - 1e-9], "omega": [0.9, 1e-8]}
    )
    with pytest.warns(rz.DataWarning, match="edge of stationarity"):
        assert np.isfinite(fit.forecast(250, True, paths=1000).summary()).all(axis=None)


@slow
@pytest.mark.parametrize("method", ["importance", "em"])
@pytest.mark.parametrize("kind", ["tgarch", "egarch"])
@pytest.mark.filterwarnings("ignore::regimezoo.ConvergenceWarning", "ignore::regimezoo.DataWarning")
def test_a_crash_and_a_stale_price_leave_finite_forecasts(kind, method):
    returns = simulate_garch(600)[0]
    crashed, stale = returns.copy(), returns.copy()
    crashed.iloc[[300, -1]], stale.iloc[-40:] = -40 * returns.std().item(), 0.0
    with pytest.warns(rz.DataWarning, match="has not moved since 1960-09-21"):
        fits = [rz.fit(SwitchingGARCH(2, kind), y, method) for y in (crashed, stale)]
    for fit in fits:
        for forecast in fit.forecast(), fit.forecast(10, compound=True):
            assert np.isfinite(forecast.summary(0.01)).all(axis=None)


@pytest.fixture
def smi(data_folder):
    return pd.read_csv(data_folder / "reference/msgarch_smi.csv", index_col=0, parse_dates=True)


def test_msgarchs_figures(smi):
    stay, enter = 0.978348086740, 0.998703301894
    fit = rz.from_parameters(
        SwitchingGARCH(2, "garch", "normal", "zero"),
        smi,
        omega=[0.021631876185, 0.020659831566],
        alpha=[0.087024443479, 0.005396009353],
        beta=[0.881493722371, 0.994040728662],
        transition=[[stay, 1 - stay], [enter, 1 - enter]],
    )
    forecast = fit.forecast()
    found = (
        fit.log_likelihood,
        forecast.volatility.item(),
        forecast.value_at_risk(0.01),
        forecast.expected_shortfall(0.05),
    )
    assert_allclose(found, [-3389.296243, 1.030426, -2.418830, -2.152823], 0, 1e-6)
