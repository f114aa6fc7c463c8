"""The nightly update."""

import json

import numpy as np
import pytest

import regimezoo as rz
from tests.kit.commands import command
from tests.kit.series import TWO_REGIMES, simulate

RETURNS = simulate(TWO_REGIMES, 300)[0].set_axis(["Acme"], axis=1)
RETURNS.iloc[-12:-1], RETURNS.iloc[-1] = 0.5, -12.0


@pytest.fixture
def update(capsys, tmp_path):
    saved, file = tmp_path / "fit.nc", tmp_path / "prices.csv"
    fit = rz.from_parameters(rz.models.BullBear(2), RETURNS[1:-1], log=True, **TWO_REGIMES)
    fit.save(saved, level=0.01)

    def run(returns, *flags):
        (100 * np.exp(returns.cumsum() / 100)).to_csv(file)
        return command(capsys, "update", str(saved), str(file), *flags)

    return run


def test_a_change_of_call_is_announced_once_and_the_level_is_kept(update):
    answer = json.loads(update(RETURNS, "--json")[1])
    assert (answer["previous_regime"], answer["regime"], answer["changed"]) == (
        "bull",
        "bear",
        True,
    )
    assert (answer["level"], answer["series"], answer["period"]) == (0.01, "Acme", "week")
    code, text, _ = update(RETURNS)
    assert code == 0
    assert text.startswith("No new date. The call for Acme stays bear")
    assert "Next week, the 1% value at risk" in text
    assert json.loads(update(RETURNS, "--json")[1])["changed"] is False


def test_a_revised_close_is_named_and_taken_only_when_asked(update):
    revised = RETURNS.copy()
    revised.iloc[200:202, 0] += [1, -1]
    date = f"{revised.index[200]:%Y-%m-%d}"
    code, _, error = update(revised)
    assert code != 0
    assert date in error
    assert "--accept-revisions" in error
    code, text, _ = update(revised, "--accept-revisions")
    assert text.startswith("CHANGED: the call for Acme was bull")
    assert f"revised values of {date}" in text


def test_another_series_is_pointed_out_where_no_date_can_show_it(update):
    assert "the new returns of Other" in update(RETURNS[-2:].set_axis(["Other"], axis=1))[2]


def test_a_forecast_names_what_it_supposes(update, capsys, tmp_path):
    arguments = "forecast", str(tmp_path / "fit.nc"), "--start", "bear"
    assert "Acme next week" in (text := command(capsys, *arguments)[1])
    assert "supposing that today's regime is bear" in text
    assert "bear" in json.loads(command(capsys, *arguments, "--json")[1])["assumption"]


def test_a_numbered_regime_is_supposed_by_its_number(capsys, tmp_path):
    rz.from_parameters(rz.models.SwitchingVAR(), RETURNS, **TWO_REGIMES).save(tmp_path / "fit.nc")
    text = command(capsys, "forecast", str(tmp_path / "fit.nc"), "--start", "1")[1]
    assert "supposing that today's regime is regime 1" in text
