"""A private per-user cache of compiled programs, so that a repeated run compiles nothing."""

import os
import warnings
from contextlib import suppress
from pathlib import Path

import platformdirs

_MAX_BYTES = 500 << 20


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled programs on disk, so that a later process need not compile them again.

    It sets JAX's own cache, for the rest of this process, and returns the folder. That is by
    default `REGIMEZOO_CACHE` or the user's cache folder, and it is trimmed to 500 MiB. Cached
    programs are executed, so a folder that others could write to gets a warning and is not used.
    """
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    usual = os.environ.get("REGIMEZOO_CACHE") or platformdirs.user_cache_dir("regimezoo")
    path = Path(folder or usual).expanduser().absolute()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
        if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
            raise PermissionError("others could write to it")
    except OSError as error:
        warnings.warn(f"compiled programs are not kept in {path}: {error}", stacklevel=2)
        return None
    with suppress(OSError):  # another process may be trimming it too
        _trim(path)
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    reset_cache()  # JAX settles on a cache, or none, when it first compiles
    return path


def _trim(folder: Path) -> None:
    total = 0
    for entry in sorted(folder.glob("jit_*-cache"), key=os.path.getmtime, reverse=True):
        total += entry.stat().st_size
        if total > _MAX_BYTES:
            entry.unlink()
