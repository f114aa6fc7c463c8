"""What a fit does to the process around it: its threads, and its imports."""

import subprocess
import sys
import threading
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from regimezoo._backend.blas import blas_for
from regimezoo._backend.runtime import on_threads, side_by_side
from tests.kit.volatility import simulate_garch


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_gets_one_thread_for_small_matrices_until_the_last_user_leaves():
    with blas_for(40):  # loads the libraries
        pass
    with threadpool_limits(2, "blas"):
        first, second = blas_for(40), blas_for(3)
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        assert not second.__exit__(ValueError, ValueError(), None)
        assert threads() == {2}
        with blas_for(1000):
            assert threads() == {2}


def test_numpyro_is_whole_though_arviz_was_imported_first():
    script = "import regimezoo as rz, arviz; rz.models.BullBear; import numpyro.distributions as d"
    subprocess.run([sys.executable, "-c", f"{script}; d.distribution.Unit"], check=True)


def test_a_fit_and_a_forecast_import_no_library_that_they_do_not_use(tmp_path):
    script = """
import sys, pandas, regimezoo as rz
fit = rz.fit(rz.models.SwitchingGARCH(2, "gjr", "normal"), pandas.read_pickle(sys.argv[1]))
fit.forecast(5, compound=True).expected_shortfall()
print(*sorted({"arviz", "matplotlib", "statsmodels", "blackjax", "optax"} & set(sys.modules)))
"""
    simulate_garch(600)[0].to_pickle(tmp_path / "returns")
    command = [sys.executable, "-c", script, tmp_path / "returns"]
    imported = subprocess.run(command, check=True, capture_output=True)
    assert imported.stdout.split() == []


def test_jobs_side_by_side_stop_when_one_is_interrupted():
    begun, ends = threading.Event(), []

    def interrupted():
        begun.wait()
        raise KeyboardInterrupt

    def long_job():
        begun.set()
        for _ in range(1000):
            on_threads(time.sleep, [0.01])
        ends.append("finished")

    with pytest.raises(KeyboardInterrupt):
        side_by_side([interrupted, long_job])
    assert not ends
