"""The options that commands share, and reading the returns that they name."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from regimezoo.errors import InputError

Files = Annotated[
    list[Path] | None,
    Argument(help="Prices or returns; several files are joined. Default: the built-in S&P 500."),
]
Kind = Annotated[str, Option(help="What the file holds: prices, returns or auto.")]
Columns = Annotated[list[str] | None, Option("--column", help="A column to use; may be repeated.")]
Frequency = Annotated[
    str, Option(help="daily, weekly, monthly, quarterly or annual; auto makes daily prices weekly.")
]
Units = Annotated[str | None, Option(help="percent or decimal. Default: inferred.")]
Reading = Annotated[
    list[str] | None,
    Option(
        "--read",
        metavar="NAME=VALUE",
        help="Another option of read_returns, such as date_order=dmy, table=1 or start=1990.",
    ),
]
Draws = Annotated[int | None, Option(help="Draws per chain. Default: until converged.")]
Seed = Annotated[int, Option(help="Seed of the random numbers.")]
Json = Annotated[bool, Option("--json", help="Print JSON, for scripts.")]
Cache = Annotated[bool, Option(help="Keep compiled programs in a private per-user cache.")]


def read(
    files: list[Path] | None,
    kind: str,
    columns: list[str] | None,
    frequency: str,
    units: str | None,
    settings: list[str] | None,
) -> Any:
    """The returns; what the reader decided is in their `attrs`."""
    from inspect import signature

    from regimezoo.data import datasets, read_returns

    if not files:
        if columns or settings:
            raise InputError("--column and --read need a FILE")
        return datasets.sp500("weekly" if frequency == "auto" else frequency)
    options = {"kind": kind, "columns": columns, "frequency": frequency, "units": units}
    known = [name for name in signature(read_returns).parameters if name not in ("path", "quiet")]
    return read_returns(files, quiet=True, **(options | named_values(settings, known, "--read")))


def report_decisions(returns: Any) -> None:
    for note in returns.attrs.get("notes", ()):
        print(f"note: {note}", file=sys.stderr)


def named_values(settings: list[str] | None, known: list[str], flag: str) -> dict[str, Any]:
    """NAME=VALUE pairs as keyword arguments."""
    values = {}
    for setting in settings or ():
        name, equals, text = setting.partition("=")
        if not equals or name not in known:
            raise InputError(f"{flag} takes NAME=VALUE for {', '.join(known)}; not {setting!r}")
        values[name] = text if name in ("start", "end") else _value(text)
    return values


def _value(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return tuple(map(_value, filter(None, text.split(",")))) if "," in text[1:] else text
