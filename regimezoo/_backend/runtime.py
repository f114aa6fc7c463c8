"""How eager code calls JAX: in double precision, on threads, handing back NumPy."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from regimezoo._backend import cancelling, internals
from regimezoo._utils.options import require_count

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_WAIT_SECONDS = 0.2

_jobs: set[int] = set()  # the threads that are working for `side_by_side`


def double_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` with float64 on, leaving the caller's setting alone."""

    @wraps(function)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


@contextmanager
def eagerly() -> Iterator[None]:
    """Compute at once and in float64, even while a caller's function is being traced."""
    with jax.enable_x64(True), internals.eval_context():
        yield


def current_device() -> jax.Device:
    """Where a program called now would run."""
    device = jax.default_device.value
    return device if isinstance(device, jax.Device) else jax.local_devices(backend=device)[0]


def to_numpy(tree: Any) -> Any:
    return jax.tree.map(np.asarray, tree)


def stacked(trees: Sequence[Any]) -> Any:
    """Pytrees of one shape as one, with a new leading axis."""
    return jax.tree.map(lambda *arrays: np.array(arrays), *trees)


def unstacked(tree: Any) -> list[Any]:
    leaves, layout = jax.tree.flatten(tree)
    return [jax.tree.unflatten(layout, map(np.asarray, row)) for row in zip(*leaves, strict=True)]


def is_traced(*trees: object) -> bool:
    return any(internals.is_tracer(leaf) for leaf in jax.tree.leaves(trees))


def random_key(seed: int, *stream: int) -> np.ndarray:
    """A raw JAX key for `seed` and a stream within it, made without compiling anything."""
    require_count("seed", seed, minimum=0)
    return np.random.SeedSequence(seed, spawn_key=stream).generate_state(2)


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def on_threads(
    function: Callable[[Any], Result], items: Iterable[Any], per_core: int = 1
) -> list[Result]:
    """Map `function` over `items` on all cores, under the caller's precision and device."""
    cancelling.stop_if_cancelled()
    items = list(items)
    if len(items) <= 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(min(per_core * core_count(), len(items)))
    cancelled = threading.Event()
    try:
        call = _as_the_caller(function, cancelled)
        return [_awaited(future) for future in [pool.submit(call, item) for item in items]]
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)


def on_spare_cores(function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """For brief work. It stays on this thread while `side_by_side` has a job for every core."""
    if len(_jobs) < core_count():
        return on_threads(function, items)
    cancelling.stop_if_cancelled()
    return [function(item) for item in items]


def _awaited(future: Future[Result]) -> Result:
    """In short waits. Once Polars is imported, as `arch` may do, Ctrl-C cannot end a long one."""
    while not future.done():
        with suppress(TimeoutError):
            future.exception(_WAIT_SECONDS)
    return future.result()


def side_by_side(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    """Whole jobs. Each often waits for the GIL, so it takes more threads than cores."""
    caller = threading.get_ident()
    waiting = _jobs & {caller}

    def run(task: Callable[[], Any]) -> Any:
        _jobs.add(threading.get_ident())
        try:
            return task()
        finally:
            _jobs.discard(threading.get_ident())

    _jobs.discard(caller)
    try:
        return on_threads(run, tasks, per_core=3)
    finally:
        _jobs.update(waiting)


def in_background(function: Callable[[Any], object], item: Any) -> None:
    """For work that the caller would otherwise do later. So an error is left to recur then."""

    def quietly(item: Any) -> None:
        with suppress(Exception, KeyboardInterrupt):
            function(item)

    threading.Thread(target=_as_the_caller(quietly), args=(item,)).start()


def _as_the_caller(
    function: Callable[[Any], Result], *cancelled: threading.Event
) -> Callable[[Any], Result]:
    """JAX's precision and device belong to a thread."""
    x64, device = jax.enable_x64.value, jax.default_device.value
    events = *cancelling.cancellations(), *cancelled

    def call(item: Any) -> Result:
        cancelling.watch(events)
        with jax.enable_x64(x64), jax.default_device(device):
            return function(item)

    return call
