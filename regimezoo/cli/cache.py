"""A private per-user cache of compiled programs, so that a repeated command compiles nothing."""

import os
from contextlib import suppress
from pathlib import Path

import platformdirs

_MAX_BYTES = 500 << 20


def enable_cache() -> None:
    """Cached programs are executed, so a folder that anyone else could write to is not used."""
    import jax

    folder = Path(os.environ.get("REGIMEZOO_CACHE") or platformdirs.user_cache_dir("regimezoo"))
    with suppress(OSError):  # without a writable home, the command simply compiles
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
            return
        _trim(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _trim(folder: Path) -> None:
    total = 0
    for entry in sorted(folder.glob("jit_*-cache"), key=os.path.getmtime, reverse=True):
        total += entry.stat().st_size
        if total > _MAX_BYTES:
            entry.unlink()
