"""NumPyro's handlers belong to the process, and a job's fits run on threads."""

import threading

import numpy as np
import numpyro
import numpyro.distributions as dist

from regimezoo._backend import runtime
from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import side_by_side


def log_prior(size, point):
    with numpyro.handlers.trace() as trace:
        for number in range(size):
            numpyro.sample(f"x{number}", dist.Normal(), obs=point)
    return sum(site["fn"].log_prob(site["value"]) for site in trace.values())


def test_traces_see_neither_each_others_sites_nor_the_callers_handlers():
    jobs = [lambda n=n: interpreted(log_prior)(n, np.float32(0)) for n in range(20, 26)]
    with numpyro.handlers.trace() as callers:
        found = side_by_side(jobs)
    assert not callers
    np.testing.assert_allclose(found, -np.arange(20, 26) * np.log(2 * np.pi) / 2, 1e-5)


def test_brief_work_takes_more_threads_only_while_a_core_is_spare(monkeypatch):
    monkeypatch.setattr(runtime, "core_count", lambda: 2)
    both = threading.Barrier(2, timeout=60)

    def stays_on_its_thread():
        threads = runtime.on_spare_cores(lambda _: threading.get_ident(), range(4))
        return set(threads) == {threading.get_ident()}

    def beside_another():
        both.wait()
        stayed = stays_on_its_thread()
        both.wait()
        return stayed

    assert side_by_side([beside_another] * 2) == [True, True]
    assert side_by_side([stays_on_its_thread]) == [False]
    assert not stays_on_its_thread()
