"""A model as plain data, for the header of a saved fit."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from regimezoo import models
from regimezoo.errors import InputError
from regimezoo.models.specification import Specification


def to_json(value: object) -> object:
    """Plain data for a specification. Code is recorded by name only."""
    if isinstance(value, Specification):
        saved = [field.name for field in fields(value) if field.metadata.get("saved", True)]
        arguments = {name: to_json(getattr(value, name)) for name in saved}
        return {"type": type(value).__name__, "arguments": arguments}
    if isinstance(value, Mapping):
        return {"items": [[key, to_json(item)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return [to_json(item) for item in value]
    return {"code": getattr(value, "__name__", "a function")} if callable(value) else value


def from_json(value: Any) -> Any:
    """Undo `to_json`. Only classes that `regimezoo.models` exports are ever built."""
    if isinstance(value, list):
        return tuple(from_json(item) for item in value)
    if not isinstance(value, dict):
        return value
    if "items" in value:
        return {key: from_json(item) for key, item in value["items"]}
    if value.get("type") not in models.__all__:  # type: ignore[attr-defined]
        raise InputError(
            f"its model uses {value.get('type') or value['code']!r}, which is code that a saved "
            "fit does not hold; pass the model as load(path, model=...)"
        )
    arguments = {name: from_json(item) for name, item in value["arguments"].items()}
    return getattr(models, value["type"])(**arguments)
