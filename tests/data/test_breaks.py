"""Splits, changes of unit, holes, market values and other markets' holidays."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regimezoo as rz

FILES = Path(__file__).parent / "files"
DAYS = pd.bdate_range("2020-01-01", periods=200)
MOVES = np.random.default_rng(0).normal(0, 0.015, 200)


def quietly(source, **options):
    with warnings.catch_warnings(action="error"):
        return rz.read_returns(source, **options)


@pytest.mark.parametrize(
    ("name", "date", "ratio"),
    [("unadjusted_split", "2022-06-06", 4), ("pence_then_pounds", "2022-04-11", 100)],
)
def test_a_split_or_a_new_unit_warns_and_can_be_taken_out(name, date, ratio):
    with pytest.warns(rz.DataWarning, match=f"1/{ratio} of its price at {date}.*splits='adjust'"):
        raw = rz.read_returns(FILES / f"{name}.csv")
    change = quietly(FILES / f"{name}.csv", splits="adjust") - raw
    assert_allclose(
        change.iloc[:, 0], np.where(raw.index == date, 100 * np.log(ratio), 0), atol=1e-9
    )
    assert quietly(FILES / f"{name}.csv", splits="ignore").equals(raw)


@pytest.mark.parametrize("crash", [[-0.73, -0.06, -0.08, 0.06], [-0.69, 0.2, -0.15], [-0.9, 0.01]])
def test_a_crash_is_not_taken_for_a_split(crash):
    moves = np.concatenate([MOVES[:100], crash, MOVES[100 + len(crash) :]])
    prices = pd.DataFrame({"a": 50 * np.exp(moves.cumsum())}, DAYS)
    assert_allclose(quietly(prices)["a"], 100 * moves[1:])


def test_a_split_on_a_bad_day_is_adjusted_on_request_with_a_warning():
    moves = np.where(np.arange(200) == 100, -0.05, MOVES)
    prices = pd.DataFrame({"a": 50 * np.exp(moves.cumsum()) / (1 + (np.arange(200) >= 100))}, DAYS)
    with pytest.warns(rz.DataWarning, match="only roughly"):
        assert_allclose(rz.read_returns(prices, splits="adjust")["a"], 100 * moves[1:])


@pytest.mark.parametrize("frequency", [None, "weekly", "monthly"])
def test_the_move_across_a_long_hole_is_no_return(frequency):
    with pytest.warns(rz.DataWarning, match="return at 2022-03-28 is missing"):
        returns = rz.read_returns(FILES / "nine_year_hole.csv", frequency=frequency)
    assert returns.abs().max().item() < 30


def test_market_values_and_volumes_are_not_assets():
    returns = quietly(FILES / "price_with_market_cap.csv")
    assert returns.shape == (119, 1)
    assert returns.iloc[0, 0] == pytest.approx(3.6112, abs=1e-4)
    renamed = pd.read_csv(FILES / "price_with_market_cap.csv").rename(columns={"price": "BTC"})
    assert list(quietly(renamed)) == ["BTC"]


def test_only_the_named_markets_holidays_cost_a_date():
    prices = pd.DataFrame({n: 50 * np.exp(np.roll(MOVES, ord(n)).cumsum()) for n in "abc"}, DAYS)
    prices.iloc[20, 0] = prices.iloc[40, 2] = np.nan
    assert quietly(prices, align=["a", "b"])[["a", "b"]].equals(quietly(prices[["a", "b"]]))
