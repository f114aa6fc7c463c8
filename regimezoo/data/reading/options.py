"""The reader's validated options, and its record of what it decided."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from regimezoo.errors import InputError

_CHOICES: dict[str, tuple[str | None, ...]] = {
    "kind": ("auto", "prices", "returns", "other"),
    "units": (None, "percent", "decimal"),
    "compounding": (None, "simple", "log"),
    "splits": ("warn", "adjust", "ignore"),
    "riskless_per": ("period", "year"),
    "date_order": (None, "dmy", "mdy", "ymd"),
    "decimal": (None, ".", ","),
    "repeated": (None, "first", "last"),
}


@dataclass(frozen=True)
class Options:
    """The options of `read_returns`, which documents them."""

    kind: str = "auto"
    columns: tuple[str | int, ...] = ()
    log: bool = True
    table: str | int | None = None
    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None
    units: str | None = None
    compounding: str | None = None
    align: str | Sequence[str] = "common"
    splits: str = "warn"
    riskless_per: str = "period"
    date_column: str | int | None = None
    date_order: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    missing: tuple[str | float, ...] = ()
    repeated: str | None = None
    sort: bool = False
    highs_and_lows: bool = False  # Whether to keep them, for `read_ranges`.

    def __post_init__(self) -> None:
        if not isinstance(self.align, list | tuple) and self.align not in ("common", "all"):
            raise InputError(
                f"align must be 'common' or 'all', or a list of names, not {self.align!r}"
            )
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                allowed = " or ".join(repr(choice) for choice in choices if choice)
                raise InputError(f"{name} must be {allowed}, not {getattr(self, name)!r}")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(f"separator must be one character, not {self.separator!r}")
        if self.start is not None and self.end is not None and self.start > self.end:
            raise InputError(f"start {self.start:%Y-%m-%d} is after end {self.end:%Y-%m-%d}")

    def selected(self, index: pd.Index) -> np.ndarray:
        """Which dates lie from `start` to `end`."""
        inside = np.ones(len(index), dtype=bool)
        if self.start is None and self.end is None:
            return inside
        if not isinstance(index, pd.DatetimeIndex):
            raise InputError("the data have no dates, so start and end cannot select any")
        if self.start is not None:
            inside &= index >= self.start
        if self.end is not None:
            inside &= index <= self.end
        return inside


@dataclass(frozen=True)
class Notes:
    """Decisions and doubts, a line each. `prefix` names the file when there are several."""

    decisions: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    prefix: str = ""

    def say(self, text: str) -> None:
        self.decisions.append(self.prefix + text)

    def warn(self, text: str) -> None:
        self.doubts.append(self.prefix + text)

    def about(self, name: str) -> "Notes":
        """The same record, with each new line led by `name`."""
        return Notes(self.decisions, self.doubts, f"{name}: ")


def as_tuple(value: object) -> tuple[Any, ...]:
    """None, one item or several, as a tuple."""
    if value is None:
        return ()
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def date_bound(value: object, name: str) -> pd.Timestamp | None:
    """The first ("start") or last ("end") instant of a year, month or day such as "2008-09"."""
    if value is None:
        return None
    text = str(value).strip().removesuffix(" 00:00:00")
    try:
        if not text[:4].isdigit():
            raise ValueError(text)
        period = pd.Period(f"{text[:4]}-{text[4:]}" if text.isdigit() and len(text) == 6 else text)
        return period.start_time if name == "start" else period.end_time
    except ValueError:
        raise InputError(f"{name} must be a date such as 2008-09-15, not {value!r}") from None


def listing(names: Iterable[object], most: int = 6) -> str:
    """Quoted names for a message, cut short after `most`."""
    quoted = [excerpt(name) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def excerpt(text: object) -> str:
    """A cell or a line, quoted on one short line."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")
