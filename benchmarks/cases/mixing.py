"""Seconds per effective draw of the worst parameter, four regimes on the weekly series."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import ROUNDS, Row, data_folder
from benchmarks.released import COMMIT, both_versions


def run() -> Iterator[Row]:
    """Warm-up is included, and compilation is not."""
    data_folder("tidy")
    with both_versions("effective_draws", 0, 10) as workers:
        found = [[one("effective_draws", seed) for one in workers] for seed in range(ROUNDS)]
    seconds, ess, converged = np.array(found).T
    (ours, theirs), each = seconds.sum(1) / ess.sum(1), seconds / ess
    note = "; ".join(
        f"{time.mean():.1f} s a fit, ESS {size.min():.0f} to {size.max():.0f}, {done.sum():.0f} "
        "converged"
        for time, size, done in zip(seconds, ess, converged, strict=True)
    )
    task = "An effective draw, default Gibbs"
    yield Row(task, ours, None, COMMIT, theirs, 1, 0, note, tuple(each[1] / each[0]))
