import os
import subprocess
import sys
import threading
import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import regimezoo as rz
from regimezoo.inference import batch
from regimezoo.models import BullBear, SwitchingVAR
from tests.kit.series import TWO_REGIMES, simulate
from tests.kit.table import MODELS, invented

SERIES = {f"s{n}": simulate(TWO_REGIMES, 600 - 30 * n, n)[0] for n in range(6)}
slow = pytest.mark.slow


def test_a_batch_matches_single_fits_and_outlives_bad_series():
    bad = {"flat": SERIES["s0"] * 0, "text": "prices.csv"}
    with pytest.warns(rz.DataWarning, match="2 series could not be fitted"):
        fits = rz.fit_many(SwitchingVAR(), bad | SERIES)
    assert list(fits) == list(SERIES)
    assert "constant" in fits.failures["flat"]
    for name in ("s0", "s5"):
        alone = rz.fit(SwitchingVAR(), SERIES[name], rz.inference.EM(starts=6))
        assert fits[name].log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-4)
        assert_allclose(fits[name].probabilities(), alone.probabilities(), atol=2e-3)


def test_a_series_result_does_not_depend_on_its_neighbours():
    together, alone = (rz.fit_many(SwitchingVAR(), s)["s2"] for s in (SERIES, {"s2": SERIES["s2"]}))
    assert np.array_equal(together.estimates["cov"], alone.estimates["cov"])


@slow
@pytest.mark.parametrize(
    ("case", "engine"),
    [
        *((case, None) for case in MODELS if case != "var"),
        *(("bull-bear", engine) for engine in ("nuts", "svi", "smc")),
        ("garch", "em"),
    ],
)
def test_every_engine_gives_in_a_batch_what_it_gives_alone(case, engine):
    series = [invented(case, 256, seed) for seed in range(3)]
    sizes = {"draws": 200, "warmup": 100, "chains": 2}
    with warnings.catch_warnings(action="ignore"):
        fits = rz.fit_many(MODELS[case], series, engine, **sizes)
        alone = rz.fit_many(MODELS[case], series[1:2], engine, **sizes)[0]
    assert not fits.failures
    assert_allclose(fits[1].estimates["cov"], alone.estimates["cov"], rtol=1e-9)
    assert not np.allclose(fits[0].estimates["cov"], alone.estimates["cov"], rtol=1e-3)


@slow
def test_a_series_that_the_brief_search_leaves_unsettled_gets_the_full_one():
    engine = rz.inference.EM(starts=4, max_iterations=3)
    with warnings.catch_warnings(action="ignore", category=rz.ConvergenceWarning):
        fit = rz.fit_many(SwitchingVAR(), SERIES, engine)["s0"]
        alone = rz.fit(SwitchingVAR(), SERIES["s0"], engine)
    assert fit.posterior.notes == alone.posterior.notes != ()
    assert fit.log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-6)


@slow
def test_batched_chains_match_a_single_fit(two_regime_fit):
    fit = rz.fit_many(BullBear(2), SERIES, draws=1000)["s0"]
    for name, draws in two_regime_fit.draws.items():
        assert (abs(fit.estimates[name] - draws.mean((0, 1))) < 0.25 * draws.std((0, 1))).all()


@slow
def test_a_batch_is_split_among_simulated_devices():
    script = """
import jax, numpy as np, regimezoo as rz
from regimezoo.inference.driver.placement import Stacks
from tests.inference.test_batch import SERIES
def locate(_, x):
    try:
        return x, jax.lax.axis_index("member")
    except NameError:  # while its shapes alone are asked for
        return x, np.int32(-1)
where = Stacks(jax.devices()).map(locate, None, [(n,) for n in range(6)])
assert where == [(n, n % 3) for n in range(6)]
model = rz.models.SwitchingVAR()
many, one = rz.fit_many(model, SERIES), rz.fit_many(model, SERIES, device=jax.devices()[1])
assert all(np.allclose(many[n].estimates["cov"], one[n].estimates["cov"], 1e-9) for n in SERIES)
"""
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"JAX_NUM_CPU_DEVICES": "3"}, check=True
    )


@slow
def test_a_cluster_gives_the_local_results_though_a_worker_is_lost(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(batch, "_TASK_SERIES", 2)
    model, returns = SwitchingVAR(), SERIES["s0"]
    backtest = partial(rz.backtest, model, returns[:180], 130, method=rz.inference.EM(starts=3))
    search = partial(
        rz.analysis.specification_search, returns, (1, 2), (0,), [("covariance",)], starts=3
    )
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim, lost, done = next(iter(cluster.workers.values())), [], threading.Event()

        def kill_when_busy():
            while not lost and not done.wait(0.2):
                if client.processing()[victim.worker_address]:
                    lost.append(victim.pid)
                    os.kill(victim.pid, 9)

        threading.Thread(target=kill_when_busy, daemon=True).start()
        remote = backtest(executor=client)
        done.set()
        fits, table = rz.fit_many(model, SERIES, executor=client), search(executor=client)
    assert lost
    assert remote.failures.empty
    assert_frame_equal(remote.forecasts, backtest().forecasts, check_exact=True)
    assert_frame_equal(table.drop(columns="fit"), search().drop(columns="fit"))
    for name, fit in rz.fit_many(model, SERIES).items():
        assert np.array_equal(fits[name].estimates["cov"], fit.estimates["cov"])
