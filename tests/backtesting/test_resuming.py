"""Checkpoints resume in any process and from any release, and a lost executor stops the run."""

import json
import multiprocessing
import shutil
import subprocess
import sys
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from functools import partial
from pathlib import Path

import jax.numpy as jnp
import numpyro
import pytest
from pandas.testing import assert_frame_equal

import regimezoo as rz
from regimezoo.backtesting import windows
from regimezoo.inference import executors
from tests.kit.backtests import RETURNS, RUNS, run
from tests.kit.commands import command
from tests.kit.table import own_program

SAVED, ROOT = Path(__file__).parent / "saved", Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore::regimezoo.ConvergenceWarning")


@pytest.mark.parametrize(("name", "holds"), [(name, name in ("simple", "timing")) for name in RUNS])
def test_format_1_resumes_and_recomputes_what_was_corrected(name, holds, tmp_path, monkeypatch):
    fresh, decide, dates = RUNS[name](), windows._Refit.decide, []
    monkeypatch.setattr(windows._Refit, "decide", lambda *a: dates.append(a[-1]) or decide(*a))
    path = shutil.copy(SAVED / f"{name}.jsonl", tmp_path)
    assert_frame_equal(RUNS[name](checkpoint=path).weights, fresh.weights, atol=1e-4)
    assert bool(dates) != holds
    dates.clear()
    RUNS[name](checkpoint=path)
    assert not dates
    with pytest.raises(rz.InputError, match="other data"):
        RUNS[name](checkpoint=shutil.copy(SAVED / f"{name}.jsonl", tmp_path), seed=1)


@pytest.mark.slow
def test_a_custom_models_checkpoint_is_known_in_a_new_process(tmp_path):
    script = """
import sys, numpyro, regimezoo as rz
from regimezoo.backtesting import windows
from tests.kit.backtests import RETURNS
from tests.kit.table import own_program
STRETCH = float(sys.argv[2])
def program(returns):
    numpyro.sample("spare", numpyro.distributions.Normal(0, STRETCH))
    own_program(returns)
windows._refit = lambda plan, known, *_: rz.portfolio.plug_in(known)
rz.backtest(rz.models.Custom(program), RETURNS.iloc[:, :1], 150, ["equal"], checkpoint=sys.argv[1])
"""
    path = tmp_path / "run.jsonl"
    first, again, changed = (
        subprocess.run([sys.executable, "-c", script, path, value], cwd=ROOT, capture_output=True)
        for value in "112"
    )
    assert (first.returncode, again.returncode) == (0, 0)
    assert b"is of other data" in changed.stderr


class Stretched:
    def __init__(self, stretch):
        self.stretch = stretch

    def __call__(self, returns):
        numpyro.sample("spare", numpyro.distributions.Normal(0, self.stretch))
        own_program(returns)


def test_a_custom_model_is_known_by_its_values_to_rounding(tmp_path):
    def begin(stretch):
        model, path = rz.models.Custom(Stretched(stretch)), tmp_path / "run.jsonl"
        rz.backtest(model, RETURNS.iloc[:, :1], 150, ["equal"], checkpoint=path, executor=Dying(0))

    for stretch in 1.0, 1 + 1e-14:
        with pytest.raises(rz.FitError, match="executor was lost"):
            begin(stretch)
    with pytest.raises(rz.InputError, match="is of other data"):
        begin(1.001)


def test_a_pool_names_what_it_cannot_pickle():
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.raises(rz.InputError, match=r"must pickle.*lambda"),
    ):
        run(RETURNS, strategies={"own": lambda forecast: [1, 0, 0]}, executor=pool)


class Dying(Executor):
    def __init__(self, tasks):
        self.tasks = tasks

    def submit(self, call):
        future, self.tasks = Future(), self.tasks - 1
        if self.tasks < 0:
            future.set_exception(ConnectionError("gone"))
        else:
            future.set_result(call())
        return future


def test_a_lost_executor_stops_the_run_and_says_how_to_resume(tmp_path):
    path = tmp_path / "run.jsonl"
    with pytest.raises(rz.FitError, match=r"executor was lost.*1 of 2.*run the same again"):
        run(RETURNS, executor=Dying(1), checkpoint=path)
    assert_frame_equal(
        run(RETURNS, executor=Dying(1), checkpoint=path).weights, run(RETURNS).weights
    )
    with pytest.raises(rz.FitError, match="with a checkpoint"):
        run(RETURNS, executor=Dying(1))
    with pytest.raises(rz.FitError, match="executor was lost"):
        rz.fit_many(rz.models.SwitchingVAR(), RETURNS, executor=Dying(0))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not fork")
def test_a_pool_that_would_fork_running_jax_is_refused():
    jnp.ones(1)
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool,
        pytest.raises(rz.InputError, match="spawn"),
    ):
        run(RETURNS, executor=pool)


@pytest.mark.slow
def test_a_pool_that_spawns_gives_the_local_result():
    local = run(RETURNS)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_frame_equal(run(RETURNS, executor=pool).weights, local.weights)


@pytest.mark.slow
def test_the_command_names_missing_workers_and_fails_with_its_scheduler(
    capsys, tmp_path, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None)
    look = executors._without_workers

    def look_then_close(client, known):
        idle = look(client, known)
        cluster.close()
        return idle

    monkeypatch.setattr(executors, "_without_workers", look_then_close)
    path, table = tmp_path / "run.jsonl", tmp_path / "table.csv"
    flags = ["--scheduler", cluster.scheduler_address, "--checkpoint", path, "--export", table]
    code, out, err = command(capsys, "backtest", "--model", "var", *map(str, flags))
    assert (code, out, table.exists()) == (1, "", False)
    assert "waiting for a worker" in err
    assert "run the same again" in err
    assert all(line.startswith(("warning:", "error:")) for line in err.splitlines())
    assert json.loads(path.read_text())["regimezoo_checkpoint"]


def test_the_order_of_a_strategys_keywords_does_not_matter(tmp_path):
    def begin(**options):
        rule = {"own": partial(rz.portfolio.mean_variance, **options)}
        model, path = rz.models.SwitchingVAR(1), tmp_path / "run.jsonl"
        return rz.backtest(model, RETURNS, -3, rule, checkpoint=path).weights

    first = begin(risk_aversion=5, long_only=True)
    assert_frame_equal(begin(long_only=True, risk_aversion=5), first)
    with pytest.raises(rz.InputError, match="other data"):
        begin(long_only=True, risk_aversion=6)
