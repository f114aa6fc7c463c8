"""The time and memory of 500 and of 5,000 small fits."""

from collections.abc import Iterator

from benchmarks.harness import Row
from benchmarks.released import Worker


def run() -> Iterator[Row]:
    with Worker() as worker:
        worker("many_small_fits", 8)
        for count in 500, 5000:
            seconds, converged, peak = worker("many_small_fits", count)
            note = f"{1000 * seconds / count:.1f} ms a series; {converged} converged"
            yield Row(f"{count:,} series of 500 dates, EM", seconds, memory=peak, note=note)
