"""A regime whose dates contradict its name is pointed out."""

import numpy as np
import pandas as pd
import pytest

import regimezoo as rz
from regimezoo.models import BullBear, FactorSwitching, MultivariateSwitching
from tests.kit.series import FOUR_REGIMES, TWO_REGIMES, several_assets, simulate

RALLY = np.array([[3.0], [0.4]])


def test_a_volatile_rally_called_bear_is_warned_of_wherever_it_is_shown(tmp_path):
    returns = simulate(TWO_REGIMES | {"mean": RALLY}, 600)[0]
    with pytest.warns(rz.DataWarning, match=r"called 'bear' average \+.*SwitchingVAR\(regimes=2"):
        fit = rz.fit(BullBear(2), returns[:-1])
    with pytest.warns(rz.DataWarning, match="called 'bear'"):
        fit.update(returns).save(tmp_path / "fit.nc")
    assert "Caution: the" in repr(rz.load(tmp_path / "fit.nc"))


def test_true_bears_raise_no_doubt(two_regime_fit):
    assert two_regime_fit.cautions == ()
    returns = simulate(FOUR_REGIMES, 5000)[0]
    assert rz.from_parameters(BullBear(), returns, **FOUR_REGIMES).cautions == ()


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (MultivariateSwitching(), "'bear' average"),
        (MultivariateSwitching(restrictions=[[[1, 0]], []]), "'regime 1' average"),
        (FactorSwitching(["asset 0"]), "above the"),
    ],
)
def test_every_named_or_restricted_regime_is_checked(model, cause):
    values = several_assets(2, 3)
    usual, rising = (simulate(values | change, 600)[0] for change in ({}, {"mean": RALLY * [1, 1]}))
    assert rz.from_parameters(model, usual, **values).cautions == ()
    (caution,) = rz.from_parameters(model, rising, **values).cautions
    assert cause in caution
    assert "restricted=False" in caution


def test_bitcoins_rally(data_folder):
    daily = pd.read_csv(data_folder / "league" / "bitcoin.csv", index_col=0, parse_dates=True)
    with pytest.warns(rz.DataWarning, match="called 'bear' average"):
        rz.fit(BullBear(2), daily.resample("W").sum()["2015-09":"2017-12"])
