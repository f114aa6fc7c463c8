"""Likelihoods under `vmap`, beside as many in turn, the released code, and a lanes-last C loop."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Row, measure, raced
from benchmarks.peers import c
from benchmarks.released import COMMIT, Worker, both_versions
from benchmarks.workloads import lane_values


def run() -> Iterator[Row]:
    with both_versions("likelihood", 64, True) as (ours, theirs):

        def seconds(worker: Worker, lanes: int, mapped: bool) -> float:
            return worker("likelihood", lanes, mapped)[0]

        for worker in ours, theirs:
            seconds(worker, 64, False)
        task, in_turn = "A likelihood, T = 6,500, in {:,} lanes", partial(seconds, ours, 64, False)
        for lanes in 4, 8, 16, 64, 512, 4096:
            mapped = partial(seconds, ours, lanes, True)
            mapped()
            yield raced(task.format(lanes), mapped, "in turn", in_turn, 3 if lanes == 64 else 1)
        mapped = partial(seconds, ours, 64, True)
        for name, way in {"in turn": False, "under vmap": True}.items():
            peer = partial(seconds, theirs, 64, way)
            yield raced(task.format(64), mapped, f"{COMMIT}, {name}", peer, 3)
        loop = c.likelihoods(*lane_values(64))
        np.testing.assert_allclose(loop()[0], ours("likelihood", 64, True)[1], rtol=1e-10)
        yield raced(task.format(64), mapped, "C, lanes last", lambda: measure(loop).warm / 64)
