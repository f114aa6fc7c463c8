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
    `concurrent.futures.Executor`. Dask runs a lost worker's tasks again by itself.
    """
    if executor is None:
        for position, task in enumerate(tasks):
            yield position, attempt(function, task)
        return
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise InputError(f"executor must be a Dask Client or an Executor, not {executor!r}")
    # Sealed in an object, since Dask would look inside tuples for keys of its own.
    futures = {executor.submit(_Call(function, task)): place for place, task in enumerate(tasks)}
    try:
        for future in as_completed(futures):
            yield futures[future], attempt(future.result)
    finally:
        for future in futures:
            future.cancel()


def attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    """The result, or the exception: one bad item must not sink a long run."""
    try:
        return function(*arguments)
    except Exception as error:
        return error


def reason(error: BaseException) -> str:
    return str(error) if type(error).__module__ == "regimezoo.errors" else repr(error)


class _Call:
    def __init__(self, function: Callable[[Any], Any], task: Any) -> None:
        self.function, self.task = function, task

    def __call__(self) -> Any:
        return self.function(self.task)
