"""Frozen records that compare by value: models and their priors."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import MISSING, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Specification:
    """Equal specifications hash alike, so they share compiled programs.

    Subclasses are declared `@dataclass(frozen=True, eq=False, repr=False)`. Lists and arrays given
    as arguments become tuples; a Series becomes a dict.
    """

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, _plain(getattr(self, field.name)))

    def arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _identity(self) -> tuple[type, Hashable]:
        return type(self), _hashable(self.arguments())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Specification) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={_shown(getattr(self, field.name))}"
            for field in fields(self)
            if field.repr
            and (
                field.default is MISSING
                or field.name == "regimes"
                or getattr(self, field.name) != field.default
            )
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


def _shown(value: object) -> str:
    """A function's own repr holds its address, which differs between processes."""
    if callable(value):
        return getattr(getattr(value, "func", value), "__name__", type(value).__name__)
    return repr(value)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return tuple(_plain(row) for _, row in value.iterrows())
    if isinstance(value, pd.Series | Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = np.asarray(value).tolist()
    return tuple(_plain(item) for item in value) if isinstance(value, list | tuple) else value


def _hashable(value: Hashable | Mapping) -> Hashable:
    if isinstance(value, Mapping):
        return tuple((key, _hashable(item)) for key, item in value.items())
    return tuple(_hashable(item) for item in value) if isinstance(value, tuple) else value
