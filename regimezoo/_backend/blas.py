"""One BLAS thread while small matrices are factorised, where more only wait for each other."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module

from threadpoolctl import ThreadpoolController

_LARGE_MATRIX = 500

_lock, _limit, _users = threading.Lock(), ExitStack(), 0


@contextmanager
def blas_for(assets: int) -> Iterator[None]:
    """The setting belongs to the process, so the last thread to leave restores the caller's."""
    global _users
    if assets >= _LARGE_MATRIX:
        yield
        return
    with _lock:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


@cache
def _libraries() -> ThreadpoolController:
    import_module("scipy.linalg")  # JAX calls its LAPACK, and would load it only later
    return ThreadpoolController()
