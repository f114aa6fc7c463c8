import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import regimezoo as rz
from regimezoo.cli.fitting import MODELS
from tests.kit.commands import command
from tests.kit.series import several_assets, simulate

VALUES = several_assets(2, 3)
RETURNS = simulate(VALUES, 160)[0].set_axis(["=cmd", "<b>"], axis=1)


@pytest.fixture(autouse=True)
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    RETURNS.to_csv("all.csv")
    RETURNS[:157].to_csv("early.csv")
    fit = rz.from_parameters(rz.models.SwitchingVAR(), RETURNS[:157], **VALUES)
    fit.save("fit.nc")
    return fit


def answer(capsys, *arguments):
    code, out, err = command(capsys, *arguments, "--json")
    assert code == 0, err
    return json.loads(out)


def test_forecast(capsys, saved):
    found = answer(
        capsys, "forecast", "fit.nc", "--horizon", "3", "--cumulative", "--export", "t.csv"
    )
    assert found["value_at_risk"] == pytest.approx(saved.forecast(3, True).value_at_risk())
    assert pd.read_csv("t.csv")["asset"].tolist() == ["'=cmd", "<b>"]
    assert f"{saved.forecast().value_at_risk():.3g}%" in command(capsys, "forecast", "fit.nc")[1]


@pytest.mark.parametrize(
    ("flags", "choose"),
    [
        ("--cash", lambda distribution: rz.portfolio.mean_variance(distribution, 5, None)),
        (
            "--objective crra --risk-aversion 3",
            lambda distribution: rz.portfolio.expected_utility(distribution, 3, utility="crra"),
        ),
        (
            "--objective shortfall --max-weight 0.6",
            lambda distribution: rz.portfolio.minimum_shortfall(distribution, bounds=(-0.6, 0.6)),
        ),
        (
            "--objective minimum-variance --long-only",
            lambda distribution: rz.portfolio.minimum_variance(distribution, long_only=True),
        ),
    ],
)
def test_portfolio(capsys, saved, flags, choose):
    found = answer(capsys, "portfolio", "fit.nc", *flags.split())["weights"]
    assert found == pytest.approx(choose(saved.forecast()).to_dict())


def test_update(capsys, saved):
    found = answer(capsys, "update", "fit.nc", "all.csv")
    assert found["regime_change"] == pytest.approx(saved.update(RETURNS).regime_change)
    assert len(rz.load("fit.nc").returns) == 160


def test_saved_fits_are_compared(capsys):
    wrong = VALUES | {"cov": 9 * VALUES["cov"]}
    rz.from_parameters(rz.models.SwitchingVAR(), RETURNS[:157], **wrong).save("wrong.nc")
    table = answer(capsys, "compare", "wrong.nc", "fit.nc", "--by", "bic")
    assert [row["model"] for row in table] == ["fit.nc", "wrong.nc"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("forecast fit.nc --regimes 3", "saved fit"),
        ("forecast fit.nc all.csv", "saved fit"),
        ("forecast all.csv --export all.csv", "overwrite the input"),
        ("forecast fit.nc --report no/where.html", "does not exist"),
        ("portfolio fit.nc --max-weight 0.3", "infeasible"),
        ("portfolio all.csv --model factor", "--factor"),
        ("update all.csv all.csv", "overwrite the input"),
        ("backtest all.csv --start 2030", "must leave dates"),
        ("backtest fit.nc", "saved fit"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_no_file(capsys, arguments, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, out, err = command(capsys, *arguments.split())
    assert (code, out, err.count("\n")) == (1, "", 1), err
    assert cause in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_every_command_takes_every_model(capsys, model):
    columns = ["--column", "<b>"] * (model in ("bull-bear", "garch", "multifractal"))
    choice = ["--model", model, *columns, *["--factor", "<b>"] * (model == "factor")]
    size = ["--set", "components=1"] if model == "multifractal" else ["--regimes", "2"]
    small = [*choice, *size, *["--draws", "200"] * (model != "var")]
    answer(capsys, "fit", "early.csv", *small, "--save", "fit.nc", "--report", "fit.html")
    assert answer(capsys, "update", "fit.nc", "all.csv")["date"] == "1953-01-21"
    assert answer(capsys, "forecast", "fit.nc")["value_at_risk"] < 0
    assert np.isfinite(answer(capsys, "portfolio", "fit.nc")["volatility"])
    found = answer(
        capsys, "backtest", "all.csv", *small, "--refit-every", "30", "--report", "b.html"
    )
    assert (found["scores"][0]["dates"], found["failures"]) == (54, [])
    assert "<b>" not in Path("fit.html").read_text("utf-8") + Path("b.html").read_text("utf-8")
    assert answer(capsys, "compare", "all.csv", *choice, "--report", "c.html")[0]["difference"] == 0


def test_a_backtest_prints_its_notes_as_lines(capsys):
    flags = ["--model", "var", "--regimes", "1", "--start", "2018-10", "--horizon", "4"]
    code, out, _ = command(capsys, "backtest", *flags, "--strategy", "equal")
    assert code == 0
    assert "\nNote on model: " in out
    assert "\nnote " not in out
