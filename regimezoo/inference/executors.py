"""Running independent tasks here or on a cluster, with results that do not depend on where."""

import pickle
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from typing import Any, Protocol, TypeAlias, TypeVar, cast

from regimezoo._backend import internals
from regimezoo.errors import FitError, InputError

Task = TypeVar("Task")
Result = TypeVar("Result")


class Cluster(Protocol):
    """A Dask distributed `Client`, which is optional."""

    status: str
    scheduler: Any

    def get_executor(self, *, pure: bool) -> Executor: ...

    def nthreads(self) -> dict[str, int]: ...


Workers: TypeAlias = Executor | Cluster

_PATIENCE = 5.0  # seconds between looks at a cluster that has returned nothing
_FORKED_IN_TIME: weakref.WeakSet = weakref.WeakSet()


def run_tasks(
    function: Callable[[Task], object], tasks: Iterable[Task], executor: Workers | None = None
) -> Iterator[tuple[int, Any]]:
    """Yield (position, result) as tasks finish. A task that fails yields its exception.

    `executor` is None for this process, a Dask distributed `Client`, or a
    `concurrent.futures.Executor`. Dask runs a lost worker's tasks again by itself. If the executor
    cannot return a task at all, `FitError` is raised.
    """
    if executor is None:
        for position, task in enumerate(tasks):
            yield position, attempt(function, task)
        return
    client = cast(Cluster, executor) if hasattr(executor, "get_executor") else None
    executor = cast(Executor, executor) if client is None else client.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise InputError(f"executor must be a Dask Client or an Executor, not {executor!r}")
    _refuse_late_fork(executor)
    futures: dict[Future, int] = {}
    try:
        for place, task in enumerate(tasks):
            # Sealed in an object, since Dask would look inside tuples for keys of its own.
            call = _Call(function, task)
            if isinstance(executor, ProcessPoolExecutor):
                _require_picklable(call)
            futures[_or_lost(executor.submit, call)] = place
        idle = False
        while futures:
            done = wait(futures, _PATIENCE, FIRST_COMPLETED).done
            if client is not None and not done:
                idle = _or_lost(_without_workers, client, idle)
            for future in sorted(done, key=_has_failed):  # what did finish is handed over first
                yield futures.pop(future), _or_lost(future.result)
    finally:
        for future in futures:
            future.cancel()


def attempt(function: Callable[..., Any], *arguments: object) -> Any:
    """The result, or the exception: one bad item must not sink a long run."""
    try:
        return function(*arguments)
    except Exception as error:
        return error


def reason(error: BaseException) -> str:
    return str(error) if type(error).__module__ == "regimezoo.errors" else repr(error)


class _Call:
    def __init__(self, function: Callable[[Task], object], task: Task) -> None:
        self.function, self.task = function, task

    def __call__(self) -> object:
        return attempt(self.function, self.task)


def _require_picklable(call: _Call) -> None:
    try:
        pickle.dumps(call)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"a process pool must pickle its work, and cannot ({error}); define strategies and "
            "programs with def at the top of a module, or use a Dask Client"
        ) from error


def _has_failed(future: Future) -> bool:
    return future.cancelled() or future.exception() is not None


def _or_lost(function: Callable[..., Result], *arguments: object) -> Result:
    try:
        return function(*arguments)
    except Exception as error:
        raise FitError(f"the executor was lost, or could not run a task: {error!r}") from error


def _without_workers(client: Cluster, known: bool) -> bool:
    """Whether a Dask cluster has none, with a warning unless that is `known`."""
    if client.status != "running":
        raise ConnectionError("the Dask scheduler no longer answers")
    idle = not client.nthreads()
    if idle and not known:
        address = client.scheduler.address
        message = (
            f"waiting for a worker, as the Dask cluster has none; start: dask worker {address}"
        )
        warnings.warn(message, stacklevel=1)
    return idle


def _refuse_late_fork(executor: Executor) -> None:
    """A process forked while JAX's threads run inherits their locks, and waits for ever."""
    if not isinstance(executor, ProcessPoolExecutor) or executor in _FORKED_IN_TIME:
        return
    context = getattr(executor, "_mp_context", None)
    if context and context.get_start_method() == "fork" and internals.jax_has_started():
        raise InputError(
            "this ProcessPoolExecutor forks, which hangs once JAX has run; make it with "
            'mp_context=multiprocessing.get_context("spawn"), under `if __name__ == "__main__":`'
        )
    _FORKED_IN_TIME.add(executor)
