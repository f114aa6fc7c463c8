"""A user's program is fitted as NumPyro itself would read it, or refused by name."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density
from scipy import stats

import regimezoo as rz
from regimezoo.data.sample import as_sample
from regimezoo.distributions import HiddenMarkov
from regimezoo.models import Custom, SwitchingVAR, target
from tests.kit.series import TWO_REGIMES, simulate

RETURNS = simulate(TWO_REGIMES, 200)[0]
EXOG = simulate(TWO_REGIMES, 200, seed=1)[0].set_axis(["x"], axis=1) / 3
MOVES, HALVES, SPREADS = TWO_REGIMES["transition"], np.full(2, 0.5), np.array([2.0, 1.0])


def observe(returns, emission, moves=MOVES, initial=HALVES):
    numpyro.sample("returns", HiddenMarkov(initial, moves, emission, len(returns)), obs=returns)


def calm():
    return numpyro.sample("calm", dist.LogNormal(0, 1)) * SPREADS


def by_length(returns):
    stay = numpyro.deterministic("stay", 1 - 1 / len(returns))
    observe(returns, dist.Normal(0, calm()), jnp.array([[stay, 1 - stay], [1 - stay, stay]]))


def by_statistic(returns):
    scale = numpyro.sample("calm", dist.HalfNormal(float(np.nanstd(returns))))
    observe(returns, dist.Normal(np.nanmean(returns), scale * SPREADS))


def scaled_prior(returns):
    with numpyro.handlers.scale(scale=3.0):
        scale = calm()
    numpyro.factor("penalty", -scale.sum())
    observe(returns, dist.Normal(0, scale))


def laplace(returns):
    observe(returns, dist.Laplace(0.1, numpyro.deterministic("scale", calm())))


def lagged(returns):
    slope, scale = numpyro.sample("slope", dist.Normal(0, 0.3)), calm()
    means = 0.2 + slope * returns[:-1, None]
    observe(returns[1:], dist.Normal(means, scale), initial=rz.chain.ergodic(jnp.array(MOVES)))


def driven(returns, exog):
    leave = jax.nn.sigmoid(numpyro.sample("slope", dist.Normal()) * exog[1:, 0] - 2)[:, None, None]
    moves = (1 - leave) * np.eye(2) + leave * (1 - np.eye(2))
    observe(returns, dist.StudentT(5, 0.5 * exog, calm()), moves)


@pytest.mark.parametrize(
    "program", [by_length, by_statistic, scaled_prior, laplace, lagged, driven]
)
def test_the_log_joint_is_numpyros_own(program, x64):
    returns, exog = RETURNS.copy(), EXOG if program is driven else None
    returns.iloc[-1 if program is lagged else 7] = np.nan
    model, _, prior, data = Custom(program).problem(as_sample(returns, exog=exog), pad_to=256)
    vector = np.array([0.3, 0.4][: len(model.parameter_names)])
    values = target.constrain(model, vector, prior, data)[0]
    arguments = (returns.to_numpy()[:, 0], *([] if exog is None else [exog.to_numpy()]))
    expected = jax.jit(lambda values: log_density(program, arguments, {}, values)[0])(values)
    found = jax.jit(target.log_posterior, static_argnums=0)(model, vector, prior, data)
    assert_allclose(found - np.log(values["calm"]), expected, 1e-12)
    assert (model.inputs is None) == (program in (scaled_prior, laplace))


def test_the_length_is_the_datas_and_follows_an_update(tmp_path):
    fit = rz.from_parameters(Custom(by_length), RETURNS[:-2], calm=1.5)
    assert fit.estimates["stay"] == fit.estimates["transition"][0, 0] == 1 - 1 / 198
    fit.update(RETURNS).save(tmp_path / "fit.nc")
    later, whole = (
        rz.load(tmp_path / "fit.nc", model=Custom(by_length)),
        rz.from_parameters(Custom(by_length), RETURNS, calm=1.5),
    )
    assert later.estimates["stay"] == 0.995
    assert_allclose(later.forecast(5).probabilities, whole.forecast(5).probabilities)
    with pytest.raises(rz.InputError, match="reads the returns"):
        Custom(by_length).simulate({"calm": 1.5}, 100)


@pytest.mark.slow
def test_lags_give_the_built_in_models_likelihood_and_forecasts(x64):
    own = rz.from_parameters(Custom(lagged), RETURNS, slope=0.4, calm=1.5)
    values = {"intercept": [0.2, 0.2], "lag_coefficients": [0.4, 0.4], "volatility": 1.5 * SPREADS}
    built_in = rz.from_parameters(SwitchingVAR(lags=1), RETURNS, transition=MOVES, **values)
    assert own.log_likelihood == pytest.approx(built_in.log_likelihood)
    assert_allclose(rz.analysis.residuals(own), rz.analysis.residuals(built_in))
    assert own.forecast().value_at_risk() == pytest.approx(built_in.forecast().value_at_risk())
    for options in {"cumulative": True}, {"compound": True}, {}:
        found, expected = (fit.forecast(4, **options).summary() for fit in (own, built_in))
        assert_allclose(found, expected, atol=0.04 * expected["volatility"].item())
    traced = jax.jit(Custom(lagged).log_likelihood)(own.estimates, RETURNS.to_numpy())
    assert traced == pytest.approx(own.log_likelihood, rel=1e-10)


def test_any_emission_forecasts():
    fit = rz.from_parameters(Custom(laplace), RETURNS, calm=1.5)
    forecast, distributions = fit.forecast(), stats.laplace(0.1, 1.5 * SPREADS)
    chances = fit.probabilities("filtered").iloc[-1].to_numpy() @ MOVES
    assert_allclose(fit.estimates["volatility"][:, 0], distributions.std())
    assert forecast.log_density(-30.0) == pytest.approx(np.log(chances @ distributions.pdf(-30)))
    assert chances @ distributions.cdf(forecast.value_at_risk(0.05)) == pytest.approx(
        0.05, abs=0.003
    )


def test_regressors_drive_the_next_date():
    fit = rz.from_parameters(Custom(driven), RETURNS, exog=EXOG, slope=1.0, calm=1.5)
    forecast, today = fit.forecast(exog=[2.0]), fit.probabilities("filtered").iloc[-1]
    assert forecast.mean.item() == pytest.approx(1)
    assert_allclose(forecast.probabilities, today @ np.full((2, 2), 0.5))


@pytest.mark.parametrize(
    ("rule", "horizon"),
    [
        (lambda y: jnp.arange(len(y)) % 50 == 2, 3),
        (lambda y: jnp.cumsum(y + 9) - y - 9 > 900, 1),
    ],
)
def test_a_forecast_reads_as_much_history_as_the_program_does(rule, horizon):
    def program(returns):
        observe(returns, dist.Normal(5.0 * rule(returns)[:, None], calm()))

    forecast = rz.from_parameters(Custom(program), RETURNS, calm=1.0).forecast(horizon)
    assert forecast.mean.item() == pytest.approx(5, abs=0.1)


def test_regressors_are_matched_by_name():
    def program(returns, exog):
        observe(returns, dist.Normal(exog[:, :1], calm()))

    exog = EXOG.assign(z=EXOG["x"] ** 2)
    coefficients = {"exog_coefficients": [[1, 0]] * 2, "mean": [0, 0], "transition": MOVES}
    for model, values in [
        (Custom(program), {"calm": 1.0}),
        (SwitchingVAR(), coefficients | {"volatility": SPREADS}),
    ]:
        fit = rz.from_parameters(model, RETURNS, exog=exog, **values)
        found = fit.model.log_likelihood(values, RETURNS, exog=exog[["z", "x"]])
        assert found == pytest.approx(fit.log_likelihood)


def test_scoped_names_whole_numbers_and_fixed_sites(tmp_path):
    def program(returns):
        scale = numpyro.handlers.scope(calm, "inner")() * numpyro.param("fixed", 1.0)
        observe(returns, dist.Normal(0, scale))

    with pytest.warns(rz.DataWarning, match="'fixed' is a numpyro.param"):
        fit = rz.from_parameters(Custom(program), RETURNS, **{"inner/calm": 1.5})
    assert fit.estimates["mean"].dtype == float
    assert len(fit.idata["posterior"].data_vars) == len(fit.estimates)
    fit.save(tmp_path / "fit.nc")
    with pytest.warns(rz.DataWarning):
        assert rz.load(tmp_path / "fit.nc", model=fit.model).estimates["inner/calm"] == 1.5


def under(handler):
    def program(returns):
        scale = calm()
        with handler:
            observe(returns, dist.Normal(0, scale))

    return program


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        (lambda r: observe(r / 100, dist.Normal(0, calm())), "obs of site 'returns'"),
        (lambda r: observe(r[:-1], dist.Normal(0, calm())), "obs of site 'returns'"),
        (under(numpyro.handlers.scale(scale=0.5)), "handlers.scale"),
        (under(numpyro.handlers.mask(mask=False)), "masked"),
        (under(numpyro.plate("copies", 3)), "batch"),
        (lambda r: numpyro.sample("coin", dist.Bernoulli(0.5)), "'coin' is discrete"),
        (lambda r: calm(), "one HiddenMarkov site"),
        (lagged, "NaN"),
        (driven, "exog"),
    ],
)
def test_what_cannot_be_reproduced_is_refused_by_name(program, cause):
    with pytest.raises(rz.InputError, match=cause):
        rz.fit(Custom(program), RETURNS.mask(RETURNS.iloc[7] == RETURNS))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::regimezoo.ConvergenceWarning")
def test_a_program_that_reads_its_returns_is_fitted_updated_and_backtested():
    options = {"draws": 200, "warmup": 200, "chains": 2}
    fit = rz.fit(Custom(lagged), RETURNS[:-2], **options).update(RETURNS)
    grid = np.linspace(-0.4, 0.4, 81)
    heights = [fit.model.log_likelihood(fit.estimates | {"slope": s}, RETURNS) for s in grid]
    weights = np.exp(heights - np.max(heights)) * stats.norm(0, 0.3).pdf(grid)
    assert fit.estimates["slope"] == pytest.approx(weights @ grid / weights.sum(), abs=0.02)
    assert np.isfinite(rz.evidence(fit, draws=1000).log)
    result = rz.backtest(Custom(lagged), RETURNS, 198, ["mean_variance"], refit_every=2, **options)
    assert result.failures.empty
    with pytest.raises(rz.InputError, match="nuts"):
        rz.fit(Custom(scaled_prior), RETURNS, "smc")
