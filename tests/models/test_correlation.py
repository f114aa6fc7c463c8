"""`SwitchingCorrelation`, against plain loops over dates and paths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import regimezoo as rz
from regimezoo.distributions import correlation
from regimezoo.models import SwitchingCorrelation
from regimezoo.models.forecasting import correlations
from tests.kit.series import several_assets, simulate
from tests.kit.volatility import GARCH, long_run, simulate_pair

slow = pytest.mark.slow
MOVES, TAILS = GARCH["transition"], np.array([6.0, 12.0])


def values_for(assets, dynamics):
    def tied(strength):
        loadings = strength * np.linspace(1, -0.4, assets)
        return np.outer(loadings, loadings) + np.diag(1 - loadings**2)

    margins = {"omega": np.linspace(0.2, 0.6, assets), "alpha": 0.05, "gamma": 0.1, "beta": 0.8}
    values = {name: np.broadcast_to(value, assets) for name, value in margins.items()}
    values |= {"mean": np.full((2, assets), 0.1), "transition": MOVES, "degrees_of_freedom": TAILS}
    if dynamics == "constant":
        return values | {"correlation": np.array([tied(0.95), tied(0.3)])}
    multiples = {"leading_multiple": np.array([2.5, 0.7]), "rest_multiple": np.array([0.6, 1.1])}
    return (
        values
        | multiples
        | {"correlation": tied(0.8), "correlation_news": 0.15, "correlation_decay": 0.8}
    )


class Plain:
    """Its state may have a leading axis of paths."""

    def __init__(self, values):
        self.values, self.target = values, values["correlation"]
        self.variances, self.state = values["omega"] / 0.1, self.target

    def covariance(self, regime):
        if self.target.ndim == 3:
            matrix = self.target[regime]
        else:
            roots = np.sqrt(np.einsum("...ii->...i", self.state))
            matrix, weights = (
                self.state / roots[..., None] / roots[..., None, :],
                np.linalg.eigh(self.target)[1][:, -1],
            )
            pulled = matrix @ weights
            common = pulled[..., None] * pulled[..., None, :] / (pulled @ weights)[..., None, None]
            leading, rest = (
                self.values[f"{n}_multiple"][regime][..., None, None] for n in ("leading", "rest")
            )
            matrix = leading * common + rest * (matrix - common)
        return matrix * np.sqrt(self.variances[..., None] * self.variances[..., None, :])

    def see(self, residuals):
        shocks, gone = residuals / np.sqrt(self.variances), np.isnan(residuals)
        news = (0.05 + 0.1 * (residuals < 0)) * residuals**2
        self.variances = (
            self.values["omega"] + 0.8 * self.variances + np.where(gone, 0.1 * self.variances, news)
        )
        if self.target.ndim == 3:
            return
        doubt = 0
        if gone.any():
            slopes = self.target[:, ~gone] @ np.linalg.inv(self.target[np.ix_(~gone, ~gone)])
            shocks, doubt = slopes @ shocks[~gone], self.target - slopes @ self.target[~gone]
        self.state = (
            0.05 * self.target
            + 0.15 * (shocks[..., None] * shocks[..., None, :] + doubt)
            + 0.8 * self.state
        )

    def filter(self, returns):
        self.belief, terms, spreads = long_run(MOVES), [], []
        for residuals in returns.to_numpy() - 0.1:
            self.belief, seen = self.belief @ MOVES, ~np.isnan(residuals)
            covariances = np.array([self.covariance(regime) for regime in range(2)])
            spreads.append(np.sqrt(self.belief @ covariances.diagonal(0, 1, 2)))
            if seen.any():
                scales = covariances[:, seen][:, :, seen] * (1 - 2 / TAILS)[:, None, None]
                joint = self.belief * [
                    stats.multivariate_t.pdf(residuals[seen], None, *distribution)
                    for distribution in zip(scales, TAILS, strict=True)
                ]
                self.belief = joint / joint.sum()
                terms.append(np.log(joint.sum()))
            self.see(residuals)
        return terms, spreads


@pytest.mark.parametrize(("dynamics", "assets"), [("dcc", 3), ("dcc", 14), ("constant", 3)])
def test_it_filters_and_forecasts_as_a_plain_loop_does(dynamics, assets, monkeypatch):
    monkeypatch.setattr(correlation, "_BLOCK_ELEMENTS", 5000)
    returns, values = simulate(several_assets(assets), 70)[0], values_for(assets, dynamics)
    returns.iloc[5] = returns.iloc[9:14, 0] = returns.iloc[-3, 1] = np.nan
    model, (terms, spreads) = SwitchingCorrelation(2, dynamics), Plain(values).filter(returns)
    assert model.log_likelihood(values, returns) == pytest.approx(sum(terms))
    assert_allclose(rz.from_parameters(model, returns, **values).fitted()["volatility"], spreads)
    fit = rz.from_parameters(model, returns[:-5], **values).update(returns[:-1])
    assert fit.forecast().log_density(returns.iloc[-1]) == pytest.approx(terms[-1])


@pytest.mark.parametrize(
    ("dynamics", "largest_matrix"),
    [("dcc", 9), ("dcc", 0), ("constant", 0)],
    ids=["dcc by matrix", "dcc by past shocks", "constant"],
)
def test_far_forecasts_match_a_plain_simulation(dynamics, largest_matrix, monkeypatch):
    monkeypatch.setattr(correlations, "_LARGEST_MATRIX", largest_matrix)
    returns, values = simulate(several_assets(3), 70)[0], values_for(3, dynamics)
    plain, random, paths, sums = Plain(values), np.random.default_rng(0), 150_000, 0
    plain.filter(returns)
    regime = (random.random(paths) > plain.belief[0]).astype(int)
    for _ in range(6):
        regime = (random.random(paths) > MOVES[regime, 0]).astype(int)
        white = (
            random.standard_normal((paths, 3))
            * np.sqrt((TAILS[regime] - 2) / random.chisquare(TAILS[regime]))[:, None]
        )
        residuals = (np.linalg.cholesky(plain.covariance(regime)) @ white[..., None])[..., 0]
        sums = sums + 0.1 + residuals
        plain.see(residuals)
    forecast = rz.from_parameters(SwitchingCorrelation(2, dynamics), returns, **values).forecast(
        6, True
    )
    spreads = sums.std(0)
    assert_allclose(forecast.mean, 0.6, atol=1e-5)
    assert_allclose(forecast.cov / np.outer(spreads, spreads), np.corrcoef(sums.T), atol=0.04)
    for weights in [1, 1, 1], [1, -1, 0]:
        assert forecast.value_at_risk(0.01, weights) == pytest.approx(
            np.quantile(sums @ weights, 0.01), rel=0.04
        )
    normal = stats.multivariate_normal(sums.mean(0), np.cov(sums.T)).logpdf(sums[:5000]).mean()
    assert normal < forecast.log_density(sums[:5000]).mean() < normal + 0.5


@slow
def test_the_steps_recover_simulated_dynamics():
    model, values = SwitchingCorrelation(1), values_for(4, "dcc")
    values = {n: v for n, v in values.items() if "multiple" not in n and n != "transition"}
    values |= {"mean": values["mean"][:1], "degrees_of_freedom": [7.0]}
    fit = rz.fit(model, model.simulate(values, 6000)[0])
    for name, slack in {
        "correlation_news": 0.02,
        "correlation_decay": 0.03,
        "beta": 0.07,
        "degrees_of_freedom": 0.8,
    }.items():
        assert_allclose(fit.estimates[name], values[name], atol=slack, err_msg=name)
    assert fit.summary()["sd"].isna()["correlation_news"]
    with pytest.raises(rz.InputError, match="estimation='joint'"):
        rz.evidence(fit)


@slow
def test_joint_estimation_improves_on_the_steps_and_finds_each_regimes_correlation():
    returns = simulate_pair(1500)[0]
    steps, joint = (
        rz.fit(SwitchingCorrelation(2, "constant", estimation=how), returns, "em")
        for how in ("steps", "joint")
    )
    assert steps.log_likelihood < joint.log_likelihood < steps.log_likelihood + 25
    for fit in steps, joint:
        assert fit.converged
        assert_allclose(fit.estimates["correlation"][:, 0, 1], [0.85, 0], atol=0.1)


def test_a_regime_that_makes_the_margins_explode_is_named():
    values = values_for(3, "dcc") | {"transition": [[0.999, 0.001], [0.5, 0.5]]}
    fits = [
        rz.from_parameters(SwitchingCorrelation(2), **values | {"leading_multiple": [m, 1]})
        for m in (1.2, 4)
    ]
    assert not fits[0].cautions
    with pytest.warns(rz.DataWarning, match="without bound"):
        near, far = (fits[1].forecast(h, paths=2000).volatility.iloc[0] for h in (2, 60))
    assert far > 2 * near


def test_unsuitable_returns_are_named():
    returns = simulate(several_assets(3), 200)[0]
    for table, cause in [
        (returns.iloc[:, 0], "use SwitchingGARCH"),
        (returns.assign(late=returns.iloc[-20:, 0] ** 3), "'late' has 20 returns"),
        (returns.assign(total=returns.sum(axis=1)), "'total' is a linear combination"),
    ]:
        with pytest.raises(rz.InputError, match=cause):
            rz.fit(SwitchingCorrelation(), table)
    with pytest.raises(rz.InputError, match="SwitchingCorrelation or fit_many"):
        rz.fit(rz.models.SwitchingGARCH(), returns)
