"""Naming a program in the cache by all that decides it, without tracing it."""

import hashlib
import os
import platform
import sys
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from types import FunctionType

import jax

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "numpyro", "blackjax", "optax")
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_default_matmul_precision",
    "jax_disable_most_optimizations",
)
_PROCESSOR_FACTS = ("vendor_id", "model name", "flags", "Features", "CPU part")


class _UsersCodeError(Exception):
    pass


def key_of(*parts: object) -> str | None:
    """None if a part holds a user's code, which may read anything and so has no key."""
    try:
        described = [_described(part) for part in parts]
    except _UsersCodeError:
        return None
    settings = [getattr(jax.config, name, None) for name in _SETTINGS]
    everything = described, settings, os.environ.get("XLA_FLAGS"), _installation()
    return hashlib.sha256(repr(everything).encode()).hexdigest()


def source_is_unchanged() -> bool:
    """After an edit or an upgrade, a running process may hold either version of a module."""
    return _source_digest() == _SOURCE_AT_IMPORT


def _described(value: object) -> object:
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (tuple, list):
        return [_described(item) for item in value]  # type: ignore[attr-defined]
    if isinstance(value, dict):
        return "dict", _described(list(value.items()))
    if isinstance(value, jax.Device):
        return value.platform, value.device_kind, value.id, value.client.platform_version
    if isinstance(value, FunctionType):
        return _own_name(value)
    if is_dataclass(value):
        return _own_name(type(value)), _described([getattr(value, f.name) for f in fields(value)])
    raise _UsersCodeError


def _own_name(code: FunctionType | type) -> str:
    """A closure's name would not tell its contents."""
    if not (code.__module__ or "").startswith("regimezoo.") or "<" in code.__qualname__:
        raise _UsersCodeError
    return f"{code.__module__}.{code.__qualname__}"


@cache
def _installation() -> tuple[object, ...]:
    return _SOURCE_AT_IMPORT, sys.version, [_version(name) for name in _LIBRARIES], _processor()


def _version(library: str) -> str | None:
    """Without importing it, which is slow."""
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None


def _processor() -> list[str]:
    """Its instruction set; or the machine's name, where the system does not tell that."""
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        if facts := [line for line in lines if line.startswith(_PROCESSOR_FACTS)]:
            return [platform.machine(), *facts]
    return [platform.machine(), platform.processor(), platform.node()]


def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        with suppress(OSError):
            digest.update(path.relative_to(_PACKAGE).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


_SOURCE_AT_IMPORT = _source_digest()
