"""Running independent tasks here or on a cluster, with results that do not depend on where."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import as_completed
from typing import Any

from regimezoo.errors import InputError


def run_tasks(
    function: Callable[[Any], Any], tasks: Iterable[Any], executor: Any = None
) -> Iterator[tuple[int, Any]]:
    """Yield (position, result) as tasks finish. A task that fails yields its exception.

    `executor` is None for this process, a Dask distributed `Client`, or a
    `concurrent.futures.Executor`. Elsewhere, `function` and the tasks must be picklable.
    """
    if executor is None:
        for position, task in enumerate(tasks):
            try:
                yield position, function(task)
            except Exception as error:
                yield position, error
        return
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise InputError(f"executor must be a Dask Client or an Executor, not {executor!r}")
    futures = {executor.submit(function, task): position for position, task in enumerate(tasks)}
    try:
        for future in as_completed(futures):
            yield futures[future], future.exception() or future.result()
    finally:
        for future in futures:
            future.cancel()
