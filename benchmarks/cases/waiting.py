"""What people wait for: two fits on one machine, a backtest's dates, and each first fit."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import Row, data_folder, raced
from benchmarks.released import CHECKOUT, COMMIT, Worker, both_versions, released_tree

MODELS = (
    "BullBear",
    "MultivariateSwitching",
    "FactorSwitching",
    "MixtureSwitching",
    "SwitchingVAR",
)


def run() -> Iterator[Row]:
    data_folder("tidy")
    with Worker() as first, Worker() as second:

        def together() -> float:
            for seed, worker in enumerate((first, second)):
                worker.send("wide_gibbs", seed)
            return max(first.receive(), second.receive())

        together()
        alone = partial(first, "wide_gibbs", 0)
        yield raced("Two Gibbs fits of 40 assets at once", together, "one alone", alone, 1 / 2.3)

    for wide, name in enumerate(("BullBear(2)", "40 assets")):
        with both_versions("date_between_refits", wide) as workers:
            ours, theirs = (partial(worker, "date_between_refits", wide) for worker in workers)
            yield raced(f"A date between refits, {name}", ours, COMMIT, theirs, 10)

    with released_tree() as tree:
        for name in MODELS:
            ours, theirs = (partial(first_fit, code, name) for code in (CHECKOUT, tree))
            yield raced(f"A first fit of {name}", ours, COMMIT, theirs, 2)


def first_fit(tree: Path, name: str) -> float:
    with Worker(tree) as worker:
        return worker("first_fit", name)
