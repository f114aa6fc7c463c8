"""Settings for a process that runs one command. A user's own Python process keeps its own."""

import atexit
import ctypes
import gc
import platform

# The parameters of glibc's `mallopt`, and their values in bytes.
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3
_ALLOCATOR = {_TRIM_THRESHOLD: 128 << 20, _TOP_PAD: 16 << 20, _MMAP_THRESHOLD: 32 << 20}


def tune_for_a_command() -> None:
    # Looking for garbage among the imported modules, then and at exit, would take a second.
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)
    # So would handing each temporary array's pages back to the system, and asking for them again.
    if platform.libc_ver()[0] == "glibc":
        for parameter, value in _ALLOCATOR.items():
            ctypes.CDLL(None).mallopt(parameter, value)
