import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skfolio import RiskMeasure
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk, ObjectiveFunction, RiskBudgeting
from sklearn.base import clone

import regimezoo as rz
from regimezoo.portfolio import SkfolioPrior
from tests.kit.backtests import RETURNS

DECIMAL = RETURNS / 100
PRIOR = SkfolioPrior(rz.models.SwitchingVAR(), rz.inference.EM(starts=4), scenarios=2000)


def test_mean_risk_holds_what_our_own_optimiser_does():
    utility = ObjectiveFunction.MAXIMIZE_UTILITY
    theirs = MeanRisk(utility, risk_aversion=10, min_weights=None, max_weights=None)
    theirs.set_params(prior_estimator=PRIOR).fit(DECIMAL)
    forecast = theirs.prior_estimator_.forecast_
    assert_allclose(theirs.weights_, rz.portfolio.mean_variance(forecast, 20), atol=1e-4)
    tail = MeanRisk(risk_measure=RiskMeasure.CVAR, prior_estimator=PRIOR).fit(DECIMAL)
    ours = rz.portfolio.minimum_shortfall(forecast, long_only=True)
    assert_allclose(tail.weights_, ours, atol=0.1)  # of 100 scenarios in the tail


def test_risk_budgets_are_met_under_the_forecast():
    model = RiskBudgeting(risk_budget={"asset 0": 3, "asset 1": 1}, prior_estimator=PRIOR)
    weights = model.fit(DECIMAL).weights_
    parts = weights * (model.prior_estimator_.forecast_.cov.to_numpy() @ weights)
    assert_allclose(parts / parts.sum(), [0.75, 0.25], atol=1e-3)


def test_tracking_error_pairs_each_date_with_its_own_benchmark():
    benchmark = DECIMAL @ np.array([0.2, 0.8])
    model = MeanRisk(max_tracking_error=0.002, prior_estimator=PRIOR).fit(DECIMAL, benchmark)
    gaps = DECIMAL @ model.weights_ - benchmark
    assert np.sqrt((gaps**2).sum() / (len(gaps) - 1)) == pytest.approx(0.002, rel=1e-3)


def test_a_walk_forward_fits_each_window_alone():
    model = MeanRisk(prior_estimator=PRIOR)
    walk = cross_val_predict(model, DECIMAL, cv=WalkForward(test_size=5, train_size=150))
    assert len(walk.returns) == 10
    assert_allclose(walk.portfolios[1].weights, clone(model).fit(DECIMAL[5:155]).weights_)


def test_it_clones_pickles_and_keeps_the_names():
    fitted = clone(PRIOR).fit(DECIMAL)
    assert not hasattr(clone(fitted), "fit_")
    copy = pickle.loads(pickle.dumps(fitted))
    assert list(copy.feature_names_in_) == list(copy.forecast_.mean.index) == list(DECIMAL)
    assert_allclose(copy.return_distribution_.returns.mean(0), fitted.forecast_.mean)


def test_percent_returns_warn_and_are_handed_on_in_decimals():
    with pytest.warns(rz.DataWarning, match="decimal simple"):
        percent = clone(PRIOR).fit(RETURNS).return_distribution_
    decimal = clone(PRIOR).fit(DECIMAL).return_distribution_
    assert_allclose(percent.covariance, decimal.covariance, rtol=1e-3)


def test_an_asset_whose_prices_have_stopped_gets_no_weight():
    returns = DECIMAL.assign(gone=DECIMAL["asset 0"].shift(7).fillna(0.01)[:-6])
    with pytest.warns(rz.DataWarning, match="'gone' has had no return"):
        weights = RiskBudgeting(prior_estimator=PRIOR).fit(returns).weights_
    assert_allclose([weights.sum(), weights[-1]], [1, 0], atol=1e-8)
