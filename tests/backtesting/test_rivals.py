"""The rivals against their sources, the losses against their definitions, and the race."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats

import regimezoo as rz
from benchmarks.league.scoring import one_step
from regimezoo.analysis import risk_tests
from regimezoo.backtesting.confidence_set import confidence_set_p
from regimezoo.backtesting.rivals import Rivals
from regimezoo.backtesting.schedule import Schedule
from regimezoo.data.sample import as_sample
from regimezoo.models import SwitchingGARCH, SwitchingVAR
from tests.kit.volatility import simulate_garch, simulate_pair

RETURNS, FIRST = simulate_garch(660)[0], 600


def tables(returns, refit_every=1000, horizon=1, window=None):
    return Rivals(
        as_sample(returns), Schedule(FIRST, len(returns), window, refit_every, horizon), 0.05
    ).tables


@pytest.mark.parametrize("horizon", [1, 5])
def test_gjr_is_archs_own_forecast(horizon):
    table, peer = (
        tables(RETURNS, horizon=horizon)["GJR-GARCH"],
        arch_model(RETURNS, o=1, dist="skewt"),
    )
    result = peer.fit(last_obs=FIRST, disp="off")
    variances = (
        result.forecast(horizon=horizon, start=FIRST - 1).variance.sum(axis=1).to_numpy()[:-1]
    )
    assert_allclose(table["volatility"] ** 2, variances, 0.003 if horizon == 1 else 0.04)
    if horizon == 1:
        shape, residuals = (
            result.params.to_numpy()[-2:],
            RETURNS.to_numpy()[FIRST:, 0] - result.params["mu"],
        )
        assert_allclose(
            table["log_score"],
            peer.distribution.loglikelihood(shape, residuals, variances, True),
            atol=0.01,
        )
        edge = result.params["mu"] + np.sqrt(variances) * peer.distribution.ppf(0.05, shape)
        assert_allclose(table["value_at_risk"], edge, 0.005)


def test_ewma_and_history_are_what_pandas_gives():
    found, series = tables(RETURNS), RETURNS.iloc[:, 0]
    variances = (series**2).ewm(alpha=0.06).mean().shift()[FIRST:]
    assert_allclose(found["EWMA"]["value_at_risk"], stats.norm.ppf(0.05) * np.sqrt(variances))
    rolling = series.rolling(250)
    low, high = (rolling.quantile(k / 249).shift()[FIRST:] for k in (11, 12))
    assert_allclose(found["historical"]["value_at_risk"], low + 0.55 * (high - low))


def test_no_rival_looks_ahead_and_dcc_follows_the_correlation():
    returns = simulate_pair(640)[0]
    changed = returns.copy()
    changed.iloc[620:] = 3 * changed.iloc[620:, [0, 0]].to_numpy() + [0, 0.1]
    before, after = (tables(y, refit_every=25, window=500) for y in (returns, changed))
    assert list(before) == ["GJR-GARCH", "EWMA", "historical", "DCC"]
    for name in before:
        risks = [table[name]["value_at_risk"] for table in (before, after)]
        assert_allclose(risks[0][:21], risks[1][:21])
        assert name == "historical" or risks[1].iloc[-1] < 1.5 * risks[0].iloc[-1]
    assert before["GJR-GARCH"]["log_score"].isna().all()
    assert before["DCC"]["log_score"].mean() > before["EWMA"]["log_score"].mean() - 0.1


def test_the_normal_value_at_risk_leaves_out_an_assets_missing_dates():
    returns = simulate_pair(640)[0]
    returns.iloc[:500, 1] = np.nan
    found = rz.backtest(SwitchingVAR(1), returns, 639, [], baseline=False).forecasts
    spread = np.sqrt(returns[:639].cov().to_numpy().sum()) / 2
    assert found["normal_value_at_risk"].item() == pytest.approx(stats.norm.ppf(0.05) * spread)


def test_the_losses_are_least_at_the_truth():
    draws, edge = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000), stats.norm.ppf(0.05)
    shortfall, ones = -stats.norm.pdf(edge) / 0.05, np.ones(len(draws))
    best = risk_tests.joint_score(draws, edge * ones, shortfall * ones, 0.05).mean()
    assert best == pytest.approx(np.log(-shortfall), abs=1e-4)
    assert risk_tests.quantile_loss(draws, edge, 0.05).mean() == pytest.approx(
        stats.norm.pdf(edge), abs=1e-4
    )
    for risk, tail in (1.1, 1), (0.9, 1), (1, 1.1), (1, 0.9):
        assert (
            risk_tests.joint_score(draws, risk * edge * ones, tail * shortfall * ones, 0.05).mean()
            > best
        )


def test_the_traffic_light_has_basels_zones():
    lights = [
        risk_tests.traffic_light(np.arange(400)[::-1] < count, 0.01) for count in (0, 4, 5, 9, 10)
    ]
    assert lights == ["green", "green", "yellow", "yellow", "red"]


def test_the_confidence_set_drops_the_worse_and_keeps_twins():
    noise = np.random.default_rng(0).standard_normal((500, 3))
    losses = pd.DataFrame(
        {"worse": noise[:, 0] + 0.5, "best": noise[:, 1], "twin": noise[:, 1], "none": np.nan}
    )
    assert confidence_set_p(losses, 1).to_dict() == {"worse": 0, "best": 1, "twin": 1}
    assert confidence_set_p(losses, 20).empty


@pytest.mark.slow
def test_a_race_pools_its_models_by_earlier_dates_alone():
    models = {"one": SwitchingVAR(1), "two": SwitchingVAR()}
    changed = RETURNS.copy()
    changed.iloc[640:] *= 4
    result, other = (rz.race(models, y, FIRST, 100, horizon=2) for y in (RETURNS, changed))
    assert_allclose(result.weights[:41], other.weights[:41])
    assert other.weights["two"].iloc[-1] > result.weights["two"].iloc[-1]
    assert_allclose(result.weights[:2], 0.5)

    alone = rz.backtest(models["two"], RETURNS, FIRST, [], refit_every=100, horizon=2)
    assert_allclose(result.forecasts["two"]["log_score"], alone.forecasts["log_score"])
    logs, ranks = (
        np.column_stack([result.forecasts[n][c] for n in models]) for c in ("log_score", "rank")
    )
    assert_allclose(
        np.exp(result.forecasts["pool"]["log_score"]),
        (result.weights * np.exp(logs)).sum(axis=1, skipna=False),
    )
    assert_allclose(
        result.forecasts["pool"]["rank"], (result.weights * ranks).sum(axis=1, skipna=False)
    )
    scores, own = result.scores(), alone.scores()
    assert list(scores.index) == ["pool", "one", "two", "GJR-GARCH", "EWMA", "historical"]
    assert list(own.index) == ["model", "single state", "normal", "GJR-GARCH", "EWMA", "historical"]
    assert scores.loc["EWMA", "joint_score"] == own.loc["EWMA", "joint_score"]
    assert own.loc["EWMA", "lead"] == pytest.approx(
        own["log_score"]["model"] - own["log_score"]["EWMA"]
    )
    assert len(alone.between(end=RETURNS.index[609]).rivals["EWMA"]) == 10


def test_a_race_refuses_a_portfolio_of_nothing():
    with pytest.raises(rz.InputError, match="every weight is zero"):
        rz.race({"garch": SwitchingGARCH()}, RETURNS, FIRST, portfolio=[0])


@pytest.mark.slow
def test_the_league_scores_as_a_backtest_does():
    fits, model = [], SwitchingGARCH()

    def keep(forecast, fit):
        fits.append(fit)
        return [1.0]

    table = rz.backtest(model, RETURNS, FIRST, [keep], refit_every=100, baseline=False).forecasts
    scores, ranks = one_step(fits[0], replace(fits[0].sample, frame=RETURNS))
    assert_allclose(table["log_score"], scores, 1e-9)
    assert_allclose(table["rank"], ranks, atol=0.01)


@pytest.mark.parametrize("constant", [False, True])
def test_the_dynamic_quantile_test_ranks_a_regressions_explained_squares(constant):
    random, level = np.random.default_rng(3), 0.05
    risk = np.full(200, -2.0) if constant else random.normal(-2, 0.3, 200)
    breaches = random.random(200) < level

    def explained(hits):
        gaps = hits - level
        design = np.column_stack([np.ones(196), risk[4:], *(gaps[4 - n : -n] for n in range(1, 5))])
        return ((design @ np.linalg.lstsq(design, gaps[4:])[0]) ** 2).sum()

    null = np.array([explained(row) for row in np.random.default_rng(0).random((999, 200)) < level])
    wanted = (1 + (null >= explained(breaches) * (1 - 1e-9)).sum()) / 1000
    assert risk_tests.dynamic_quantile_p(breaches, risk, level) == wanted
