"""A second process that imports a slow library on a spare core, and then runs the calls to it.

A thread would not do, as an import holds the interpreter's lock.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import IO, Any, TypeVar, cast

Result = TypeVar("Result")

_pipes: list[tuple[IO[bytes], IO[bytes]]] = []  # to the helper and from it, while there is one
_one_call_at_a_time = threading.Lock()


@contextmanager
def helper_for(library: str) -> Iterator[None]:
    """Within this, `call` uses a helper, unless the library is here already."""
    helper = None if library in sys.modules else _started(library)
    if helper is None:
        yield
        return
    _pipes.append((cast(IO[bytes], helper.stdin), cast(IO[bytes], helper.stdout)))
    try:
        yield
    finally:
        _pipes.clear()
        with suppress(OSError), helper:
            helper.kill()


def call(function: Callable[..., Result], *arguments: Any) -> Result:
    """Of a pure function at the top of a module. Whatever the helper cannot answer runs here."""
    with _one_call_at_a_time:
        for requests, answers in _pipes[:1]:
            with suppress(OSError, EOFError, ValueError, pickle.PickleError):
                _send((function, arguments), requests)
                return pickle.load(answers)
            _pipes.clear()
    return function(*arguments)


def _started(library: str) -> "subprocess.Popen[bytes] | None":
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, library],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | settings,
        )
    except OSError:
        return None


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _serve(library: str) -> None:
    """Until the first error, which the caller then meets for itself; or until the caller ends."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    import_module(library)
    while True:
        function, arguments = pickle.load(sys.stdin.buffer)
        _send(function(*arguments), answers)


if __name__ == "__main__":
    _serve(sys.argv[1])
