"""A short use of every direct dependency, which .ci/lowest runs at their lowest versions."""

import json
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import polars
import pytest
from distributed import Client
from hypothesis import given, settings, strategies
from numpy.testing import assert_allclose
from packaging.requirements import Requirement
from packaging.version import Version

import regimezoo as rz
from regimezoo import analysis, inference
from regimezoo.models import BullBear, SwitchingVAR

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings(
    "ignore::regimezoo.ConvergenceWarning", "ignore::regimezoo.DataWarning"
)

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
EXTRAS = [PROJECT["optional-dependencies"][name] for name in ("cluster", "portfolios", "test")]
REQUIREMENTS = sorted(set(PROJECT["dependencies"]).union(*EXTRAS))


@pytest.fixture(scope="module")
def returns():
    return rz.datasets.factors()[-200:]


@pytest.fixture(scope="module")
def market(returns):
    return returns.iloc[:, :1]


@pytest.fixture(scope="module")
def sampled(market):
    return rz.fit(BullBear(2), market, "gibbs", draws=100, warmup=50, chains=2)


@pytest.fixture(scope="module")
def maximised(returns):
    return rz.fit(SwitchingVAR(), returns, inference.EM(starts=3))


def test_every_floor_is_the_version_installed():
    """A floor that another package lifts, or that has no wheel, would go untested."""
    floors = {
        requirement.name: min(Version(bound.version) for bound in requirement.specifier)
        for requirement in map(Requirement, REQUIREMENTS)
    }
    assert {name: Version(version(name)) for name in floors} == floors


@pytest.mark.parametrize(
    ("writer", "suffix"), [("to_csv", "csv"), ("to_parquet", "parquet"), ("to_excel", "xlsx")]
)
def test_files_are_read(returns, tmp_path, writer, suffix):
    getattr(returns, writer)(path := tmp_path / f"returns.{suffix}")
    read = rz.read_returns(path, "returns", units="percent")
    assert_allclose(read, returns)
    assert list(read.index) == list(returns.index)


def test_a_polars_frame_is_read(returns):
    frame = polars.from_pandas(returns.reset_index())
    assert_allclose(rz.portfolio.plug_in(frame).mean, returns.mean())


@pytest.mark.parametrize("name", rz.datasets.__all__)
def test_data_sets_load(name):
    assert isinstance(getattr(rz.datasets, name)().index, pd.DatetimeIndex)


@pytest.mark.parametrize(
    "engine",
    [
        inference.NUTS(draws=50, warmup=80, chains=1),
        inference.SVI(draws=100, max_steps=1000),
        inference.SMC(draws=100, chains=2, moves=3),
    ],
    ids=lambda engine: engine.name,
)
def test_engines_agree_with_gibbs(market, sampled, engine):
    volatility = rz.fit(BullBear(2), market, engine).estimates["volatility"]
    assert_allclose(volatility, sampled.estimates["volatility"], rtol=0.3)


def test_a_saved_fit_is_loaded(sampled, tmp_path):
    sampled.save(tmp_path / "fit.nc")
    loaded = rz.load(tmp_path / "fit.nc")
    assert_allclose(loaded.draws["mean"], sampled.draws["mean"])
    assert list(loaded.returns.index) == list(sampled.returns.index)


def test_arviz_reads_a_fit(sampled):
    import arviz

    assert len(arviz.summary(sampled.idata, var_names=["mean"])) == 2
    assert np.isfinite(analysis.leave_one_out(sampled)["log_score"]).all()


@settings(max_examples=5, deadline=None, database=None)
@given(strategies.floats(1, 20))
def test_the_optimiser_meets_its_limits(maximised, risk_aversion):
    weights = rz.portfolio.mean_variance(maximised.forecast(), risk_aversion, long_only=True)
    assert weights.sum() == pytest.approx(1)
    assert weights.min() > -1e-6


def test_a_backtest_on_a_cluster_has_intervals_and_scores(returns):
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, threads_per_worker=1, **local) as pool:
        result = rz.backtest(
            SwitchingVAR(1), returns, -60, ["equal"], refit_every=30, executor=pool
        )
    assert result.failures.empty
    lower, upper = result.intervals(draws=50).loc["equal", "mean"]
    assert lower < result.summary().loc["equal", "mean"] < upper
    assert 0 < result.scores().loc["model", "kupiec_p"] <= 1


def test_the_tests_give_p_values(returns, maximised):
    single = rz.fit(SwitchingVAR(1), returns)
    p_values = [
        analysis.davies_bound(single, maximised).p_value,
        analysis.j_test(single, maximised).p_value,
        analysis.bootstrap_test(single, maximised, replications=3, starts=3).p_value,
        analysis.wald_test(maximised, lambda values: np.diff(values["mean"], axis=0)).p_value,
        *analysis.residual_tests(maximised)["p_value"],
        *analysis.describe_returns(returns).filter(regex="_p$").to_numpy().ravel(),
    ]
    assert all(0 <= p_value <= 1 for p_value in p_values)
    assert analysis.kolmogorov_smirnov_check(maximised).shape == (1, 3)


def test_a_report_is_drawn(sampled, tmp_path):
    sampled.report(tmp_path / "fit.html")
    assert "<img" in (tmp_path / "fit.html").read_text("utf-8")


def test_the_command_runs(returns, tmp_path, monkeypatch):
    def run(*arguments):
        command = [Path(sys.executable).with_name("regimezoo"), *arguments]
        return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("REGIMEZOO_CACHE", raising=False)  # so that platformdirs finds the folder
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    returns.to_csv("returns.csv")
    assert "backtest" in run("--help")
    assert "--regimes" in run("fit", "--help")
    options = "--model", "var", "--regimes", "1", "--json", "--progress"
    assert json.loads(run("fit", "returns.csv", *options))
