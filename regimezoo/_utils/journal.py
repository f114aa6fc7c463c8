"""Finished work on disk, so that a killed run resumes: a backtest's checkpoint, or a batch's.

The file is JSON lines: a header with the format, then a key and a value for each piece of work. A
last line that a kill cut short is dropped.
"""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from regimezoo._utils.files import atomic_path
from regimezoo.errors import InputError

Header = dict[str, Any]
Entries = dict[Any, Any]


class Format(NamedTuple):
    marker: str  # the header's key, whose value is the version
    version: int
    description: str


class Journal:
    """`entries` holds the finished work. With no path, nothing is written.

    `keep` is given a file's header and entries, and returns the entries that still hold.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        kind: Format,
        keep: Callable[[Header, Entries], Entries],
        header: Header | None = None,
    ) -> None:
        self.entries: Entries = {}
        self._path = None if path is None else Path(path).expanduser()
        if self._path is None:
            return
        if self._path.is_file() and self._path.stat().st_size:
            self.entries = _read(self._path, kind, keep)
        lines = {kind.marker: kind.version} | (header or {}), *self.entries.items()
        with atomic_path(self._path) as temporary:
            temporary.write_text("".join(json.dumps(line) + "\n" for line in lines), "utf-8")

    def add(self, key: str | int, value: object) -> None:
        self.entries[key] = value
        if self._path is not None:
            with self._path.open("a", encoding="utf-8") as stream:
                stream.write(json.dumps([key, value]) + "\n")


def _read(path: Path, kind: Format, keep: Callable[[Header, Entries], Entries]) -> Entries:
    try:
        header, *lines = map(json.loads, path.read_bytes().split(b"\n")[:-1])
        if int(header[kind.marker]) > kind.version:
            raise InputError(f"a newer regimezoo wrote the checkpoint {path}; upgrade regimezoo")
        return keep(header, dict(lines))
    except InputError:
        raise
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(
            f"{path} is damaged or not {kind.description}; name another file"
        ) from error
