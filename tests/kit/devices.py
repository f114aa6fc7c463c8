"""Running an accelerator's algorithms on the CPU."""

from contextlib import contextmanager
from unittest import mock

import jax

from regimezoo import _dispatch


@contextmanager
def as_on_an_accelerator():
    usual = _dispatch._written_out
    jax.clear_caches()
    try:
        with mock.patch.object(_dispatch, "_written_out", lambda _, *a, **k: usual(False, *a, **k)):
            yield
    finally:
        jax.clear_caches()
