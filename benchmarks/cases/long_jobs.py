"""Whole jobs that take minutes in the last release, each in a new process with an empty cache."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import COMMAND_RUNS, Row, data_folder, pooled
from benchmarks.released import CHECKOUT, COMMIT, Worker, released_tree

JOBS = [
    ("`risk` of eight assets", ["risk_of_eight_assets"], 5),
    ("`fit_many` of 20 GARCH series", ["many_garch_fits"], 3),
    ("`scores()` of five series at horizon 96", ["far_scores"], 10),
    ("`fit_many` of 64 series, `BullBear()`", ["many_default_fits", list(range(64))], 2),
    ("Qian's default fit", ["qians_fit"], 3),
]


def run() -> Iterator[Row]:
    data_folder("tidy")
    with released_tree() as tree:
        for task, request, target in JOBS:
            runs = [[once(code, request) for code in (CHECKOUT, tree)] for _ in range(COMMAND_RUNS)]
            pairs = [(ours[0], theirs[0]) for ours, theirs in runs]
            note = "; ".join(f"{ours[1]} against {theirs[1]}" for ours, theirs in runs)
            memory = max(ours[2] for ours, _ in runs)
            yield pooled(task, COMMIT, pairs, target)._replace(memory=memory, note=note)


def once(tree: Path, request: list) -> tuple[float, object, int]:
    """The seconds, a figure by which to compare the answers, and the peak memory."""
    with tempfile.TemporaryDirectory() as cache, Worker(tree, cache) as worker:
        return *worker(*request), worker("peak_memory")
