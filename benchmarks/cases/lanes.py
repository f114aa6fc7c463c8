"""Likelihoods under `vmap`, beside as many in turn and a lanes-last C loop."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Row, measure, raced
from benchmarks.peers import c
from benchmarks.released import Worker
from benchmarks.workloads import lane_values


def run() -> Iterator[Row]:
    with Worker() as ours:

        def seconds(lanes: int, mapped: bool) -> float:
            return ours("likelihood", lanes, mapped)[0]

        seconds(64, False)
        task, in_turn = "A likelihood, T = 6,500, in {:,} lanes", partial(seconds, 64, False)
        for lanes in 4, 8, 16, 64, 512, 4096:
            mapped = partial(seconds, lanes, True)
            mapped()
            yield raced(task.format(lanes), mapped, "in turn", in_turn, 3 if lanes == 64 else 1)
        mapped = partial(seconds, 64, True)
        loop = c.likelihoods(*lane_values(64))
        np.testing.assert_allclose(loop()[0], ours("likelihood", 64, True)[1], rtol=1e-10)
        yield raced(task.format(64), mapped, "C, lanes last", lambda: measure(loop).warm / 64)
