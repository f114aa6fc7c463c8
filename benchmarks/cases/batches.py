"""Default four-regime fits of 64 series beside the released code, and 5,000 small fits."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import ROUNDS, Row, data_folder, pooled
from benchmarks.released import COMMIT, Worker, both_versions


def run() -> Iterator[Row]:
    data_folder("tidy")
    with both_versions("many_default_fits", [0], 10) as workers:
        parts = [list(range(first, 64, ROUNDS)) for first in range(ROUNDS)]
        found = np.array([[one("many_default_fits", part) for one in workers] for part in parts])
    note = "{:.0f} and {:.0f} of 64 converged".format(*found[..., 1].sum(0))
    task = f"64 series of 512 weeks, BullBear(), in {ROUNDS} batches"
    yield pooled(task, COMMIT, ROUNDS * found[..., 0], 3)._replace(note=note)

    with Worker() as worker:
        worker("many_small_fits", 8)
        for count in 500, 5000:
            seconds, converged, peak = worker("many_small_fits", count)
            note = f"{1000 * seconds / count:.1f} ms a series; {converged} converged"
            yield Row(f"{count:,} series of 500 dates, EM", seconds, memory=peak, note=note)
