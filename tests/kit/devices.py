"""Running an accelerator's algorithms on the CPU."""

from contextlib import contextmanager
from unittest import mock

from regimezoo._backend import dispatch
from regimezoo._backend.cache import cache_restored, disable_cache
from regimezoo._backend.programs import forget_programs
from regimezoo.models import streamed


@contextmanager
def as_on_an_accelerator():
    usual = dispatch._written_out
    forget_programs()
    try:
        with (
            cache_restored(),
            mock.patch.object(dispatch, "_written_out", lambda _, *a, **k: usual(False, *a, **k)),
            mock.patch.object(streamed, "stream_here", return_value=None),
        ):
            disable_cache()
            yield
    finally:
        forget_programs()
