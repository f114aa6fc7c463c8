"""The public calls and flags of this checkout. Run this with a folder to record them there."""

import inspect
import json
import sys
from importlib import import_module
from pathlib import Path

import typer

from regimezoo.cli import app
from tests.kit.surface import MEMBERS, PACKAGES


def callables():
    """By the last part of their package's name, or their class's, and their own."""
    for package in PACKAGES:
        module = import_module(f"regimezoo{package.replace('.datasets', '.data.datasets')}")
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{package.rpartition('.')[2] or 'rz'}.{name}", value
            for member in MEMBERS.get(name, "").split():
                yield f"{name}.{member}", getattr(value, member)


def signatures():
    """For each parameter: its name, whether it can go by position, and whether it is required."""
    return {
        name: [
            [one.name, one.kind is one.POSITIONAL_OR_KEYWORD, one.default is one.empty]
            for one in inspect.signature(value).parameters.values()
            if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
        ]
        for name, value in callables()
        if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception))
    }


def flags():
    commands = typer.main.get_command(app).commands.items()
    options = ((name, option) for name, command in commands for option in command.params)
    return [f"{name} {flag}" for name, one in options for flag in one.opts + one.secondary_opts]


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    record = {"signatures": signatures(), "flags": flags(), "fits": {}}
    (folder / "expected.json").write_text(json.dumps(record))
