"""The quick way through the dates between refits, against a forecast made afresh on each."""

import warnings

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import regimezoo as rz
from regimezoo.backtesting import windows
from regimezoo.models import BullBear, FactorSwitching, MixtureSwitching, SwitchingVAR
from tests.kit.series import several_assets, simulate

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (SwitchingVAR(), {"method": rz.inference.EM(starts=4), "long_only": True}),
        (BullBear(2), {"draws": 200, "level": 0.01}),
        pytest.param(BullBear(2), {"draws": 200, "horizon": 3}, marks=slow),
        pytest.param(MixtureSwitching(2, 2), {"draws": 200}, marks=slow),
        pytest.param(FactorSwitching("asset 0"), {"draws": 200, "log": False}, marks=slow),
        pytest.param(rz.models.MultivariateSwitching(errors="student"), {}, marks=slow),
    ],
    ids=str,
)
def test_it_equals_filtering_and_forecasting_date_by_date(model, options, monkeypatch):
    returns = simulate(several_assets(2, 3), 194)[0]
    returns.iloc[160] = returns.iloc[170, 1] = np.nan
    returns.iloc[175] -= 60
    returns = returns.iloc[:, :1] if isinstance(model, BullBear) else returns

    def run():
        with warnings.catch_warnings(action="ignore"):
            return rz.backtest(model, returns, 154, refit_every=40, **{"log": True} | options)

    quick = run()
    monkeypatch.setattr(windows, "has_fixed_distributions", lambda fit: False)
    afresh = run()
    assert quick.failures.empty
    assert_frame_equal(quick.forecasts, afresh.forecasts, rtol=1e-8, atol=1e-9)
    assert_frame_equal(quick.weights, afresh.weights, rtol=1e-7, atol=1e-9)
