"""A backtest's finished stretches on disk, so that a killed run resumes to the same result.

The file is JSON lines: a header with the format and a fingerprint of the run, then one line per
stretch. A last line that a kill cut short is dropped.
"""

import json
import os
from collections.abc import Sequence
from pathlib import Path

from regimezoo._files import atomic_path
from regimezoo.backtesting.fingerprints import Fingerprint, format_1_holds
from regimezoo.backtesting.windows import Plan, Row
from regimezoo.errors import InputError

FORMAT_VERSION = 2


class Checkpoint:
    """`done` holds rows by the number of their task. With no path, nothing is written."""

    def __init__(self, path: str | os.PathLike[str] | None, plans: Sequence[Plan]) -> None:
        self.done: dict[int, list[Row]] = {}
        self._path = None if path is None else Path(path).expanduser()
        if self._path is None:
            return
        fingerprint = Fingerprint.of(plans)
        header = {
            "regimezoo_checkpoint": FORMAT_VERSION,
            "fingerprint": fingerprint.digest,
            "log_posteriors": fingerprint.log_posteriors,
        }
        if self._path.is_file() and self._path.stat().st_size:
            self.done = _read(self._path, plans, fingerprint)
        with atomic_path(self._path) as temporary:
            lines = [json.dumps(line) + "\n" for line in (header, *self.done.items())]
            temporary.write_text("".join(lines), "utf-8")

    def add(self, number: int, rows: list[Row]) -> None:
        self.done[number] = rows
        if self._path is not None:
            with self._path.open("a", encoding="utf-8") as stream:
                stream.write(json.dumps([number, rows]) + "\n")


def _read(path: Path, plans: Sequence[Plan], expected: Fingerprint) -> dict[int, list[Row]]:
    """The stretches that still hold."""
    try:
        header, *stretches = map(json.loads, path.read_bytes().split(b"\n")[:-1])
        version, done = int(header["regimezoo_checkpoint"]), dict(stretches)
        values = [float(value) for value in header.get("log_posteriors", ())]
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path} is damaged or not a checkpoint; name another file") from error
    if version > FORMAT_VERSION:
        raise InputError(f"a newer regimezoo wrote the checkpoint {path}; upgrade regimezoo")
    if expected.matches(Fingerprint(header.get("fingerprint"), values)):
        return done
    holds = format_1_holds(plans, header.get("fingerprint")) if version == 1 else None
    if holds is None:
        raise InputError(
            f"the checkpoint {path} is of other data, options or strategies, or of another "
            "model; delete it, or name another file"
        )
    each = len(plans[0].stretches)
    return {number: rows for number, rows in done.items() if holds[number // each]}
