"""The progress line's words and its time left, on a clock that the test moves."""

import os
import sys

import pytest

import regimezoo as rz
from regimezoo._backend import stopwatch
from regimezoo.inference.progress import Progress


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(stopwatch, "perf_counter", lambda: now[0])
    monkeypatch.setattr(stopwatch, "_seconds_stopped", 0.0)
    monkeypatch.setattr(stopwatch, "_compilations", 0)
    return now


def test_the_time_left_leaves_out_compiling_and_keeps_fits_apart_from_forecasts(clock):
    progress = Progress(shown=False)
    progress.expect("fit", 3)
    progress.expect("forecast", 500)
    with progress.fitting(rz.models.SwitchingGARCH()):
        with stopwatch.compiling():
            clock[0] += 60
            text, _, outlook = progress.line()
            assert (text, outlook) == ("Fitting SwitchingGARCH, 1 of 3", "compiling")
        clock[0] += 4
    progress.say("Backtest", "forecast")
    clock[0] += 1
    progress.advance("forecast", 100)
    assert progress.line() == ("Backtest, 100 of 500 forecasts", 5 / 17, "about 12 s left")


def test_fits_side_by_side_share_the_time_and_the_newest_is_named(clock):
    progress = Progress(shown=False)
    progress.expect("fit", 3)
    with progress.fitting(rz.models.SwitchingGARCH()):
        with progress.fitting(rz.models.Multifractal()):
            clock[0] += 20
            assert progress.line() == ("Fitting Multifractal, 1 of 3", 0, "")
        assert progress.line() == ("Fitting SwitchingGARCH, 2 of 3", 0.6, "about 12 s left")


def test_a_fit_that_overruns_the_others_lengthens_the_time_left(clock):
    progress = Progress(shown=False)
    progress.expect("fit", 2)
    with progress.fitting(rz.models.SwitchingGARCH()):
        clock[0] += 5
    with progress.fitting(rz.models.SwitchingCorrelation()):
        clock[0] += 25
        assert progress.line()[2] == "about 21 s left"


def test_the_bar_counts_fits_while_all_the_time_has_gone_on_compiling(clock):
    progress = Progress(shown=False)
    progress.expect("fit", 4)
    with stopwatch.compiling():
        with progress.fitting(rz.models.SwitchingGARCH()):
            clock[0] += 5
        assert progress.line()[1:] == (0.25, "compiling")


def test_no_time_left_is_promised_before_a_simulation_has_been_timed(clock):
    progress = Progress(shown=False)
    progress.expect("fit", 1)
    progress.expect("simulation", 3)
    with progress.fitting(rz.models.SwitchingGARCH()):
        clock[0] += 2
    with progress.simulating("SwitchingGARCH"):
        clock[0] += 10
        assert progress.line() == ("Simulating SwitchingGARCH, 1 of 3", 0.25, "")
    assert progress.line()[2] == "about 20 s left"


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_the_line_shows_in_a_terminal_that_reports_no_rows(monkeypatch):
    screen, terminal = os.openpty()
    with open(screen, "rb", buffering=0) as shown, open(terminal, "w") as stream:
        monkeypatch.setattr(sys, "stderr", stream)
        with Progress(shown=True) as progress:
            progress.say("Backtest")
        print("the end", file=stream, flush=True)
        assert b"Backtest" in shown.readline()


def test_risk_names_its_simulations_and_the_stresses_that_printing_asks_for(two_regime_fit, capsys):
    risk = rz.risk(two_regime_fit, horizons=1, backtest=0, progress=True)
    assert "Simulating the portfolio, 2 of 2" in capsys.readouterr().err
    repr(risk)
    assert "Stresses, 0 of 2 forecasts" in capsys.readouterr().err


def test_the_stresses_that_were_printed_are_not_simulated_again(two_regime_fit, capsys):
    printed, fresh = (
        rz.risk(two_regime_fit, horizons=[1, 2], backtest=0, progress=shown)
        for shown in (True, False)
    )
    repr(printed)
    capsys.readouterr()
    assert printed.stress.equals(fresh.stress)
    assert "Stresses, 0 of 2 forecasts" in capsys.readouterr().err  # those of the longer horizon


def test_a_fit_says_what_it_is_doing_on_standard_error(weekly, capsys):
    rz.fit(rz.models.BullBear(2), weekly, progress=True)
    printed = capsys.readouterr()
    assert not printed.out
    assert "Fitting BullBear: sampling, " in printed.err
