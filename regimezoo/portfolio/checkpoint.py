"""A backtest's finished stretches on disk, so that a killed run resumes to the same result.

The file is JSON lines: a header with the format and a fingerprint of the run, then one line per
stretch. A last line that a kill cut short is dropped.
"""

import hashlib
import json
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from regimezoo._files import atomic_path
from regimezoo.errors import InputError
from regimezoo.portfolio.windows import Plan, Row

FORMAT_VERSION = 1


class Checkpoint:
    """`done` holds rows by the number of their task. With no path, nothing is written."""

    def __init__(self, path: str | os.PathLike[str] | None, plans: Sequence[Plan]) -> None:
        self.done: dict[int, list[Row]] = {}
        self._path = None if path is None else Path(path).expanduser()
        if self._path is None:
            return
        header = {"regimezoo_checkpoint": FORMAT_VERSION, "fingerprint": _fingerprint(plans)}
        if self._path.is_file() and self._path.stat().st_size:
            self._resume(self._path, header)
        else:
            with atomic_path(self._path) as temporary:
                temporary.write_text(json.dumps(header) + "\n", "utf-8")

    def add(self, number: int, rows: list[Row]) -> None:
        self.done[number] = rows
        if self._path is not None:
            with self._path.open("a", encoding="utf-8") as stream:
                stream.write(json.dumps([number, rows]) + "\n")

    def _resume(self, path: Path, expected: dict[str, Any]) -> None:
        *lines, unfinished = path.read_bytes().split(b"\n")
        try:
            header, *stretches = map(json.loads, lines)
            version, self.done = int(header["regimezoo_checkpoint"]), dict(stretches)
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(f"{path} is damaged or not a checkpoint; name another file") from error
        if version > FORMAT_VERSION:
            raise InputError(f"a newer regimezoo wrote the checkpoint {path}; upgrade regimezoo")
        if header != expected:
            raise InputError(
                f"the checkpoint {path} is of other data, options or strategies; delete it, or "
                "name another file"
            )
        os.truncate(path, path.stat().st_size - len(unfinished))


def _fingerprint(plans: Sequence[Plan]) -> str:
    plan = plans[0]
    frames = [frame for frame in (plan.sample.frame, plan.sample.exog) if frame is not None]
    described = [
        [(repr(one.model), one.engine and one.engine.options()) for one in plans],
        [
            (list(map(str, f.columns)), list(map(str, f.index)), f.to_numpy().tolist())
            for f in frames
        ],
        [plan.first, plan.window, plan.refit_every, plan.horizon, plan.level, plan.seed],
        [plan.sample.units, plan.sample.log, plan.riskless.tolist()],
        [(str(name), _code(function)) for name, function in plan.functions.items()],
    ]
    return hashlib.sha256(json.dumps(described, default=str).encode()).hexdigest()


def _code(value: Any) -> Any:
    """What can be told of a strategy: regimezoo's by name, and the user's by its code."""
    if isinstance(value, partial):
        return [_code(value.func), _code(value.args), _code(tuple(value.keywords.items()))]
    if isinstance(value, tuple | list):
        return [_code(item) for item in value]
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, _code(value.co_consts)]
    if hasattr(value, "__code__") and not value.__module__.startswith("regimezoo."):
        return [_code(value.__code__), _code(value.__defaults__)]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, pd.Series | pd.DataFrame | dict):
        return _code(list(value.items()))
    plain = isinstance(value, str | int | float | None)
    return value if plain else getattr(value, "__name__", type(value).__name__)
