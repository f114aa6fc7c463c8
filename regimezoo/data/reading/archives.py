"""The bytes of a file, unpacked and within the size limit."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from regimezoo import limits
from regimezoo.errors import InputError

_ADVICE = "keep only the dates and columns that you need"
_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error)


def contents(path: str | os.PathLike[str]) -> list[tuple[str, bytes]]:
    """(member name, bytes) for each file in a zip archive, or ("", bytes) for any other file."""
    data = _read(path)
    try:
        if data.startswith(b"PK\x03\x04"):
            return _members(data)
        for signature, unpack in _STREAMS.items():
            if data.startswith(signature):
                return [("", _within_limit(unpack(io.BytesIO(data))))]
    except InputError:
        raise
    except (*_DAMAGE, lzma.LZMAError) as error:
        raise InputError(f"the archive is damaged or locked ({error}); download it again") from None
    return [("", data)]


def _read(path: str | os.PathLike[str]) -> bytes:
    if "://" in str(path):
        raise InputError("this is a web address; download the file and give its path")
    file = Path(os.path.expanduser(path))
    try:
        if file.is_dir():
            raise InputError("this is a folder; name the files in it")
        limits.require_at_most(file.stat().st_size, limits.MAX_FILE_BYTES, "bytes", _ADVICE)
        with file.open("rb") as stream:
            return _within_limit(stream)
    except FileNotFoundError:
        raise InputError("no such file") from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None


def _within_limit(stream: io.BufferedIOBase) -> bytes:
    gathered = io.BytesIO()
    while chunk := stream.read(1 << 22):
        gathered.write(chunk)
        limits.require_at_most(gathered.tell(), limits.MAX_FILE_BYTES, "bytes or more", _ADVICE)
    return gathered.getvalue()


def _members(data: bytes) -> list[tuple[str, bytes]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.require_at_most(unpacked, limits.MAX_FILE_BYTES, "bytes unpacked", _ADVICE)
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return [("", data)]
        members = []
        for member in archive.infolist():
            name = PurePosixPath(member.filename).name
            if not member.is_dir() and not name.startswith("."):
                with archive.open(member) as stream:
                    members.append((name, _within_limit(stream)))  # type: ignore[arg-type]
    if not members:
        raise InputError("the archive is empty")
    return members
