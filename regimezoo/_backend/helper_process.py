"""A second process that imports a slow library on a spare core, and then runs the calls to it.

A thread would not do, as an import holds the interpreter's lock.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from tempfile import TemporaryDirectory
from typing import IO, Any, TypeAlias, TypeVar, cast

from regimezoo._backend import cancelling

Result = TypeVar("Result")
Pipes: TypeAlias = tuple[IO[bytes], IO[bytes]]  # to a helper, and from it

_ANSWER = b"regimezoo answers\n"  # the line before each

_helpers: list[Pipes] = []  # one at most
_one_call_at_a_time = threading.Lock()


@contextmanager
def helper_for(library: str) -> Iterator[None]:
    """Within this, `call` uses a helper, unless the library is here already."""
    with ExitStack() as closing:
        if library not in sys.modules:
            with suppress(OSError):
                _helpers.append(closing.enter_context(_started(library)))
                closing.callback(_helpers.clear)
        yield


def call(function: Callable[..., Result], *arguments: Any) -> Result:
    """Of a pure function at the top of a module. Whatever the helper cannot answer runs here."""
    with _one_call_at_a_time:
        for requests, answers in _helpers[:1]:
            with suppress(Exception):
                _send((function, arguments), requests)
                if _ANSWER in answers:  # reads past any lines that Python printed as it started
                    return pickle.load(answers)
            _helpers.clear()
    cancelling.stop_if_cancelled()  # Ctrl-C ends the helper too
    return function(*arguments)


@contextmanager
def _started(library: str) -> Iterator[Pipes]:
    """It is killed in the end, so its temporary files are removed for it."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        settings = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
        helper = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, library],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | settings | {"TMPDIR": scratch},
        )
        try:
            yield cast(Pipes, (helper.stdin, helper.stdout))
        finally:
            with suppress(OSError), helper:
                helper.kill()


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _serve(library: str) -> None:
    """Until the first error, which the caller then meets for itself; or until the caller ends."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    import_module(library)
    while True:
        function, arguments = pickle.load(sys.stdin.buffer)
        result = function(*arguments)
        answers.write(b"\n" + _ANSWER)
        _send(result, answers)


if __name__ == "__main__":
    _serve(sys.argv[1])
