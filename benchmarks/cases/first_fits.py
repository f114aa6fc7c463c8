"""Each model's first fit in a new process, without and with the cache, beside the last release."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import COMMAND_RUNS, Row, data_folder, pooled
from benchmarks.released import CHECKOUT, COMMIT, Worker, released_tree

TARGETS = {
    "SwitchingGARCH": 3,
    "Multifractal": 3,
    "SwitchingCorrelation": 1.7,
    "BullBear": 1.7,
    "MultivariateSwitching": 1.7,
    "FactorSwitching": 1.7,
    "MixtureSwitching": 1.7,
    "SwitchingVAR": 1.7,
}


def run() -> Iterator[Row]:
    data_folder("tidy")
    with released_tree() as tree:
        for name, target in TARGETS.items():
            runs = [[twice(code, name) for code in (CHECKOUT, tree)] for _ in range(COMMAND_RUNS)]
            for place, (when, least) in enumerate([("A first fit", target), ("From the cache", 2)]):
                pairs = [(ours[place][0], theirs[place][0]) for ours, theirs in runs]
                memory = max(ours[place][1] for ours, _ in runs)
                yield pooled(f"{when}, {name}", COMMIT, pairs, least)._replace(memory=memory)


def twice(tree: Path, name: str) -> list[tuple[float, int]]:
    """The seconds and the peak memory of two processes that share a cache."""
    found = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            with Worker(tree, cache) as worker:
                found.append((worker("first_fit", name), worker("peak_memory")))
    return found
