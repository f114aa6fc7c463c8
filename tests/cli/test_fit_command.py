import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import regimezoo as rz
from tests.kit.commands import command


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(capsys, *arguments):
    return command(capsys, "fit", *arguments)


def csv(values, dates=None):
    dates = pd.bdate_range("2001-01-01", periods=len(values)) if dates is None else dates
    return pd.DataFrame({"date": dates, "close": values}).to_csv(index=False)


PRICES = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, 400).cumsum())
SHUFFLED = np.random.default_rng(0).permutation(pd.bdate_range("2001-01-01", periods=400))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        (csv(PRICES[:30]), "too short"),
        (csv(np.full(400, 100.0)), "constant"),
        (csv(np.where(np.arange(400) == 7, np.inf, PRICES)), "infinite"),
        (csv(PRICES, SHUFFLED), "sort"),
    ],
    ids=lambda value: value[:9],
)
def test_bad_input_gets_one_line_and_leaves_nothing(capsys, tmp_path, text, cause):
    (tmp_path / "in.csv").write_text(text)
    code, out, err = run(capsys, "in.csv")
    assert (code, out, err.count("\n")) == (1, "", 1), err
    assert cause in err
    assert os.listdir() == ["in.csv"]


def test_prices_become_an_answer_a_figure_and_a_saved_fit(capsys, weekly, two_regime_fit):
    prices = np.append(100, 100 * np.exp(weekly.iloc[:, 0].cumsum() / 100))
    with open("in.csv", "w") as file:
        file.write(csv(prices, pd.date_range(end=weekly.index[-1], periods=601, freq="7D")))
    code, out, _ = run(capsys, "in.csv", "--regimes", "2", "--json", "--save", "fit.nc")
    answer = json.loads(out)
    assert code == 0
    assert answer["value_at_risk"] == pytest.approx(two_regime_fit.forecast().value_at_risk(0.05))
    assert rz.load("fit.nc").probabilities().iloc[-1].idxmax() == answer["regime"]
    with open("regimes.png", "rb") as file:
        assert file.read(4) == b"\x89PNG"
    out = run(capsys, "in.csv", "--regimes", "2")[1]
    assert f"{answer['date']}: {answer['regime']}" in out
    assert f"{answer['value_at_risk']:.3g}%" in out


@pytest.mark.parametrize("name", ["fit", "forecast", "update", "compare", "portfolio", "backtest"])
def test_help_has_examples_and_does_not_import_jax(name):
    arguments = [sys.executable, "-X", "importtime", "-m", "regimezoo", name, "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert f"  regimezoo {name} " in done.stdout.partition("Examples:")[2]
    assert " typer" in done.stderr
    assert "jax" not in done.stderr


@pytest.mark.slow
def test_a_repeated_command_compiles_nothing(tmp_path):
    cache = tmp_path / "cache"
    environment = os.environ | {"REGIMEZOO_CACHE": str(cache)}
    arguments = [sys.executable, "-m", "regimezoo", "fit", "--regimes", "2", "--draws", "100"]
    written = []
    for _ in range(2):
        subprocess.run(arguments, env=environment, capture_output=True, check=True)
        written.append({file: file.stat().st_ino for file in cache.glob("*.program")})
    assert written[0]
    assert written[1] == written[0]
    assert os.name == "nt" or cache.stat().st_mode & 0o077 == 0


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_an_interrupt_damages_no_file(tmp_path):
    (tmp_path / "fit.nc").write_text("earlier")
    arguments = [sys.executable, "-m", "regimezoo", "fit", "--draws", "9999999", "--save", "fit.nc"]
    with subprocess.Popen([*arguments, "--no-cache"]) as process:
        try:
            time.sleep(25)
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130
        finally:
            process.kill()
    assert os.listdir() == ["fit.nc"]
    assert (tmp_path / "fit.nc").read_text() == "earlier"


def test_the_usual_picture_replaces_only_our_own(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "regimes.png").write_bytes(b"a user's picture")
    for _ in range(2):
        printed = command(capsys, "fit", "--model", "var", "--regimes", "1")[1]
        assert "Figure: regimes-2.png" in printed
    assert (tmp_path / "regimes.png").read_bytes() == b"a user's picture"
