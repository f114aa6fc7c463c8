"""Writing a file so that an error or Ctrl-C never leaves half of one.

A kill can leave a hidden temporary file, which the next write to that folder removes.
"""

import os
import platform
import shutil
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from regimezoo.errors import InputError

_PREFIX = f".regimezoo-{zlib.crc32(platform.node().encode()):08x}-"
_DAY = 86_400

BOOK_HEADER = "regimezoo-book.json"  # the first member of a saved book
_ZIP, _FIRST_NAME = b"PK\x03\x04", 30  # how a zip file begins, and where that member's name does


def is_saved_book(path: Path) -> bool:
    """By its first bytes, so that a truncated one is known too."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        start = stream.read(_FIRST_NAME + len(BOOK_HEADER))
    return start.startswith(_ZIP) and start[_FIRST_NAME:] == BOOK_HEADER.encode()


def require_writable(path: str | os.PathLike[str]) -> None:
    _reserve(path)[1].unlink()


def _reserve(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The file that `path` means, and a new empty sibling."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; give a file name")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file")
    _remove_orphans(target.parent)
    temporary = target.with_name(f"{_PREFIX}{os.getpid()}-{uuid.uuid4().hex}{Path(path).suffix}")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    return target, temporary


def _remove_orphans(folder: Path) -> None:
    """The temporary files of this machine's processes that were killed as they wrote."""
    with suppress(OSError):
        for name in os.listdir(folder):
            if name.startswith(_PREFIX) and _is_orphan(folder / name):
                (folder / name).unlink(missing_ok=True)


def _is_orphan(file: Path) -> bool:
    process = file.name.removeprefix(_PREFIX).partition("-")[0]
    if os.name != "posix" or not process.isdigit():  # on Windows a signal would end the process
        return time.time() - file.stat().st_mtime > _DAY
    try:
        os.kill(int(process), 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty temporary sibling, with the same suffix, that replaces `path` on success."""
    target, temporary = _reserve(path)
    try:
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
