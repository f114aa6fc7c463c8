import json

import pytest
from numpy.testing import assert_allclose

import regimezoo as rz
from tests.kit.commands import command
from tests.kit.ranges import price_bars

BARS = price_bars(601)["A"]
GARCH = "--model=garch", "--regimes=1", "--frequency=daily", "--json"


@pytest.fixture
def answer(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    BARS.to_csv("bars.csv")

    def run(*words):
        code, printed, notes = command(capsys, *words)
        assert not code, notes
        return json.loads(printed)

    return run


def test_a_fit_with_ranges_keeps_reading_them_and_a_batch_agrees(answer):
    BARS[:-2].to_csv("earlier.csv")
    answer("fit", "earlier.csv", *GARCH, "--ranges", "--save=fit.nc")
    updated = answer("update", "fit.nc", "bars.csv", "--json")
    assert_allclose(rz.load("fit.nc").sample.realized, rz.read_ranges("bars.csv"))
    measured, plain = (
        answer("batch", "bars.csv", *GARCH, flag)["series"][0]["value_at_risk"]
        for flag in ("--ranges", "--no-ranges")
    )
    assert_allclose(measured, updated["value_at_risk"], 0.02)
    assert measured != plain


def test_a_backtest_reads_ranges_only_when_asked(answer):
    options = (
        "backtest",
        "bars.csv",
        *GARCH,
        "--start=2022-04-06",
        "--refit-every=10",
        "--no-rivals",
    )
    measured, plain = (answer(*options, *flag)["scores"][0] for flag in (["--ranges"], []))
    assert measured["log_score"] != plain["log_score"]


def test_ranges_are_refused_where_there_are_none_or_no_model_reads_them(answer, capsys):
    BARS["Close"].to_csv("closes.csv")
    assert "ranges need price bars" in command(capsys, "risk", "closes.csv", "--ranges")[2]
    assert "takes no realized" in command(capsys, "fit", "bars.csv", "--ranges")[2]
