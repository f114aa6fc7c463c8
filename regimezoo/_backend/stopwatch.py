"""A clock that stands still while any program is traced or compiled."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

_lock = threading.Lock()
_compilations, _stopped_at, _seconds_stopped = 0, 0.0, 0.0


def is_compiling() -> bool:
    return _compilations > 0


def working_seconds() -> float:
    with _lock:
        return (_stopped_at if _compilations else perf_counter()) - _seconds_stopped


@contextmanager
def compiling() -> Iterator[None]:
    global _compilations, _stopped_at, _seconds_stopped
    with _lock:
        _stopped_at = _stopped_at if _compilations else perf_counter()
        _compilations += 1
    try:
        yield
    finally:
        with _lock:
            _compilations -= 1
            _seconds_stopped += 0 if _compilations else perf_counter() - _stopped_at
