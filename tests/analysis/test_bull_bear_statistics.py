"""Regime statistics against a long simulation, and the dating rules on drawn prices."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import regimezoo as rz
from regimezoo import analysis
from tests.kit.series import FOUR_REGIMES


def test_statistics_match_a_long_simulation():
    model = rz.models.BullBear()
    fit = rz.from_parameters(model, **FOUR_REGIMES)
    returns, regimes = model.simulate(FOUR_REGIMES, 2_000_000)
    bear = regimes < 2
    inside, ends = returns.to_numpy()[bear, 0], np.flatnonzero(bear[:-1] & ~bear[1:])
    dates = np.flatnonzero(bear[: ends[-1]])
    simulated = {
        "probability": bear.mean(),
        "volatility": inside.std(),
        "duration": (ends[np.searchsorted(ends, dates)] - dates + 1).mean(),
        "kurtosis": stats.kurtosis(inside, fisher=False),
    }
    table = analysis.market_statistics(fit)["mean"]["bear"]
    assert_allclose(table[list(simulated)], list(simulated.values()), rtol=0.06)
    assert table["skewness"] == pytest.approx(stats.skew(inside), abs=0.05)
    endings = analysis.market_endings(fit)["mean"]
    assert endings["bear", "bear rally"] == pytest.approx(regimes[ends].mean(), abs=0.015)
    assert analysis.regime_statistics(fit)["mean"]["bull", "duration"] == pytest.approx(25)


def monthly(*legs):
    """Log returns of a price that moves by each (months, total log change) in turn."""
    steps = np.concatenate([np.full(months, change / months) for months, change in legs])
    return pd.Series(steps, pd.date_range("2000-01-31", periods=len(steps), freq="ME"))


@pytest.mark.parametrize(
    ("rule", "dip", "is_a_bear_market"),
    [
        (analysis.lunde_timmermann, (10, -0.15), False),
        (analysis.lunde_timmermann, (2, -0.3), True),
        (analysis.pagan_sossounov, (10, -0.15), True),
        (analysis.pagan_sossounov, (3, -0.15), False),
        (analysis.pagan_sossounov, (3, -0.3), True),
    ],
)
def test_dating_rules(rule, dip, is_a_bear_market):
    returns = monthly((12, -0.4), (30, 0.5), dip, (30, 0.5), (12, -0.4))
    expected = np.repeat([False, True, not is_a_bear_market, True, False], [12, 30, dip[0], 30, 12])
    assert rule(returns, units="decimal").tolist() == expected.tolist()


def test_the_true_model_passes_the_dating_check_and_a_wrong_one_fails(weekly, two_regime_fit):
    p_values = analysis.dating_check(two_regime_fit, simulations=400)["p_value"]
    assert p_values.between(0.002, 0.998).all()
    values = two_regime_fit.model.free(two_regime_fit.estimates)
    wild = rz.from_parameters(two_regime_fit.model, weekly, **values | {"volatility": [12, 6]})
    assert analysis.dating_check(wild, simulations=400)["p_value"]["bear", "count"] > 0.998
