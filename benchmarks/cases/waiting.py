"""What people wait for: two fits on one machine, a backtest's dates, and a nightly update."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, data_folder, in_a_process, price_file, raced
from benchmarks.released import CHECKOUT, COMMIT, Worker, both_versions, released_tree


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
            yield raced(f"A date between refits, {name}", ours, COMMIT, theirs, 1 if wide else 2)

    with both_versions("garch_likelihood", 256) as workers:
        np.testing.assert_allclose(*(one("garch_likelihood", 256)[1] for one in workers), 1e-11)
        ours, theirs = (lambda one=one: one("garch_likelihood", 256)[0] for one in workers)
        yield raced("One of 256 GARCH likelihoods under `vmap`", ours, COMMIT, theirs, 2)

    with released_tree() as tree, tempfile.TemporaryDirectory() as folder:
        for model in "garch", "bull-bear":
            ours, theirs = (nightly(code, model, Path(folder)) for code in (CHECKOUT, tree))
            yield raced(f"`regimezoo update`, {model}, with its cache", ours, COMMIT, theirs, 2)


def nightly(tree: Path, model: str, folder: Path) -> Callable[[], float]:
    """Fit all but the last of 2,500 days and take in that one. Returns a timer of the update."""
    today, name = price_file("sp500", 2500, folder), f"{tree.name}-{model}"
    earlier = folder / "earlier.csv"
    earlier.write_text("".join(today.read_text().splitlines(keepends=True)[:-1]))
    command = partial(in_a_process, sys.executable, "-P", "-m", "regimezoo")
    settings = {"PYTHONPATH": str(tree), "REGIMEZOO_CACHE": str(folder / name)}
    saved, options = folder / f"{name}.nc", ["--frequency", "daily", "--model", model]
    command("fit", earlier, *options, "--save", saved, "--figure", folder / "fit.png", **settings)
    update = partial(command, "update", saved, today, "--save", folder / "new.nc", **settings)
    update()
    return lambda: update().seconds
