"""What a case needs: a timer, a row of the table, and a way to skip."""

import os
import subprocess
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from statistics import fmean, median
from time import perf_counter
from typing import Any, NamedTuple

ROUNDS = int(os.environ.get("BENCHMARK_RUNS", 5))
COMMAND_RUNS = int(os.environ.get("BENCHMARK_RUNS", 3))
_RESIDENT_UNIT = 1 if sys.platform == "darwin" else 1024


class Skip(Exception):
    """A case or a comparison cannot run here. The message says why."""


class Timing(NamedTuple):
    """Seconds for the median warm call and for the first call, and what the call returned."""

    warm: float
    cold: float
    result: Any


class Row(NamedTuple):
    """One line of the table. Times are seconds; the ratio shown is `peer_time / warm`.

    `target` is the least ratio wanted, so "within 1.5x of the peer" is `1 / 1.5`. `memory` is in
    bytes, and defaults to the peak of the case's process so far.
    """

    task: str
    warm: float | None = None
    cold: float | None = None
    peer: str = ""
    peer_time: float | None = None
    target: float | None = None
    memory: float | None = None
    note: str = ""
    ratios: tuple[float, ...] = ()  # of each run or seed


def measure(call: Callable[..., Any], *args: Any, seconds: float = 0.3, repeats: int = 3) -> Timing:
    """Time `call(*args)` once cold, then for at least `repeats` calls and `seconds`, awaited."""
    import jax

    def once() -> tuple[float, Any]:
        start = perf_counter()
        result = jax.block_until_ready(call(*args))
        return perf_counter() - start, result

    cold, result = once()
    times: list[float] = []
    deadline = perf_counter() + seconds
    while len(times) < repeats or perf_counter() < deadline:
        times.append(once()[0])
    return Timing(median(times), cold, result)


def timer(call: Callable[..., Any], *args: Any) -> Callable[[], float]:
    return lambda: measure(call, *args, seconds=0.2).warm


def raced(
    task: str,
    ours: Callable[[], float],
    peer: str,
    theirs: Callable[[], float],
    target: float | None = None,
) -> Row:
    """Each returns its seconds. They take turns, so that both find the machine alike."""
    return pooled(task, peer, [(ours(), theirs()) for _ in range(ROUNDS)], target)


def pooled(task: str, peer: str, pairs: Any, target: float | None) -> Row:
    """From each run's seconds, ours and the peer's."""
    ours, theirs = map(fmean, zip(*pairs, strict=True))
    return Row(task, ours, None, peer, theirs, target, ratios=tuple(b / a for a, b in pairs))


class Usage(NamedTuple):
    seconds: float
    memory: int  # bytes at the peak


def in_a_process(*command: object, **environment: str) -> Usage:
    """From its start to its exit."""
    start = perf_counter()
    with subprocess.Popen(
        list(map(str, command)),
        env=os.environ | environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    ) as process:
        errors = process.stderr and process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed: {errors!r}")
    return Usage(perf_counter() - start, _RESIDENT_UNIT * usage.ru_maxrss)


def peak_memory() -> int | None:
    """Bytes resident at this process's peak, where the system reports it."""
    if sys.platform == "win32":
        return None
    import resource

    return _RESIDENT_UNIT * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def require(module: str) -> Any:
    """Import a peer's module, or skip."""
    try:
        return import_module(module)
    except ImportError as error:
        raise Skip(f"{error.name or module} is not installed") from error


def data_folder(name: str) -> Path:
    """One of the folders in `REGIMEZOO_DATA`, or skip."""
    if not (folder := Path(os.environ.get("REGIMEZOO_DATA", ""), name)).is_dir():
        raise Skip(f"REGIMEZOO_DATA does not name a folder with {name}/ in it")
    return folder


def tidy(name: str, folder: str = "tidy") -> Any:
    """Read one of the papers' samples, or skip."""
    import pandas as pd

    return pd.read_csv(data_folder(folder) / f"{name}.csv", index_col=0, parse_dates=True)


def price_file(name: str, days: int, folder: Path) -> Path:
    """Write the closes behind the last `days` returns of one of the league's series."""
    import numpy as np

    path = folder / f"{name}_{days}.csv"
    closes = 100 * np.exp(tidy(name, "league")[-days - 1 :].cumsum() / 100)
    closes.set_axis(["Close"], axis=1).to_csv(path)
    return path
