"""A private per-user folder of programs, so that a later process neither traces nor compiles."""

import hashlib
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import platformdirs

from regimezoo._utils.files import atomic_path
from regimezoo.errors import InputError

_MAX_BYTES = 500 << 20
_SUFFIX, _OFF = ".program", "off"
_ENTRY_PATTERNS = (f"*{_SUFFIX}", "jit_*-cache")  # the second is that of JAX's own cache

_chosen: Path | str | None = None  # None leaves it to the environment


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Choose where compiled programs are kept, or turn the cache back on.

    The cache is on by default, and is trimmed to 500 MiB. It changes no setting of JAX.

    Args:
        folder: by default `REGIMEZOO_CACHE`, or else the user's cache folder.

    Returns:
        The folder. Cached programs are executed, so one that others could write to is not used,
        and gives a warning and None.
    """
    global _chosen
    path = Path(folder).expanduser().absolute() if folder else _usual_folder()
    try:
        _require_private(path)
    except OSError as error:
        warnings.warn(f"compiled programs are not kept in {path}: {error}", stacklevel=2)
        return None
    _chosen = path
    return path


def disable_cache() -> None:
    """Neither read nor write compiled programs on disk, until `enable_cache` is called.

    Setting the environment variable `REGIMEZOO_CACHE` to `off` does the same for every process.
    """
    global _chosen
    _chosen = _OFF


@contextmanager
def cache_restored() -> Iterator[None]:
    """Undo any choice of cache that is made inside."""
    global _chosen
    before = _chosen
    try:
        yield
    finally:
        _chosen = before


def is_on() -> bool:
    return _folder() is not None


def read(key: str) -> bytes | None:
    """What was written under `key`; None if there is nothing, or it is damaged."""
    if (folder := _folder()) is None:
        return None
    path = folder / f"{key}{_SUFFIX}"
    try:
        checksum, _, content = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    if checksum != _checksum(key, content):
        return None
    with suppress(OSError):
        path.touch()  # the least recently used are trimmed first
    return content


def write(key: str, content: bytes) -> None:
    """Atomically, so that processes can share the folder. A failure only costs a later one time."""
    if (folder := _folder()) is None:
        return
    with suppress(OSError, InputError):
        with atomic_path(folder / f"{key}{_SUFFIX}") as temporary:
            temporary.write_bytes(_checksum(key, content) + b"\n" + content)
        _trim_once(folder)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).hexdigest().encode()


def _folder() -> Path | None:
    if _chosen == _OFF or (_chosen is None and _turned_off_by_environment()):
        return None
    path = _chosen if isinstance(_chosen, Path) else _usual_folder()
    try:
        _require_private(path)
    except _SharedFolderError as error:
        _warn_once(f"compiled programs are not kept in {path}: {error}")
        return None
    except OSError:  # as where the home folder is read-only
        return None
    return path


def _turned_off_by_environment() -> bool:
    return os.environ.get("REGIMEZOO_CACHE", "").lower() == _OFF


def _usual_folder() -> Path:
    named = None if _turned_off_by_environment() else os.environ.get("REGIMEZOO_CACHE")
    return Path(named or platformdirs.user_cache_dir("regimezoo")).expanduser().absolute()


class _SharedFolderError(PermissionError):
    pass


def _require_private(path: Path) -> None:
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = path.stat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise _SharedFolderError("others could write to it")


@cache
def _warn_once(message: str) -> None:
    warnings.warn(message, stacklevel=1)


@cache
def _trim_once(folder: Path) -> None:
    entries = [entry for pattern in _ENTRY_PATTERNS for entry in folder.glob(pattern)]
    total = 0
    for entry in sorted(entries, key=os.path.getmtime, reverse=True):
        total += entry.stat().st_size
        if total > _MAX_BYTES:
            entry.unlink()
