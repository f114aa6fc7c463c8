"""The finished rows of `regimezoo batch`, so that a killed run resumes.

The file is JSON lines: a header with the format, then a key and a row for each series. The key
covers the series and the settings, so a row is reused only where it still holds.
"""

import hashlib
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from regimezoo._files import atomic_path
from regimezoo.errors import InputError

if TYPE_CHECKING:
    from regimezoo.data.sample import Sample

FORMAT_VERSION = 1

Row = dict[str, Any]


def key_of(name: str, sample: "Sample", settings: object) -> str:
    meaning = sample.units, sample.log, sample.stated_periods
    text = json.dumps([name, settings, meaning, sample.dates.astype(str).tolist()], default=str)
    return hashlib.sha256(text.encode() + sample.values.tobytes()).hexdigest()


class Journal:
    """With no path, nothing is written."""

    def __init__(self, path: Path | None) -> None:
        self._path, self.rows = path, dict[str, Row]()
        if path is None:
            return
        if path.is_file() and path.stat().st_size:
            self.rows = _read(path)
        with atomic_path(path) as temporary:  # which drops a last line that a kill cut short
            lines = {"regimezoo_batch": FORMAT_VERSION}, *self.rows.items()
            temporary.write_text("".join(json.dumps(line) + "\n" for line in lines), "utf-8")

    def add(self, key: str, row: Row) -> None:
        if self._path is not None:
            with self._path.open("a", encoding="utf-8") as stream:
                stream.write(json.dumps([key, row]) + "\n")


def _read(path: Path) -> dict[str, Row]:
    try:
        header, *lines = map(json.loads, path.read_bytes().split(b"\n")[:-1])
        version, rows = int(header["regimezoo_batch"]), {key: dict(row) for key, row in lines}
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path} is damaged or not a batch's checkpoint; name another") from error
    if version > FORMAT_VERSION:
        raise InputError(f"a newer regimezoo wrote the checkpoint {path}; upgrade regimezoo")
    return rows
