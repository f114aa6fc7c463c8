"""Numbers by asset, typed after a flag or kept in a file."""

import math
from pathlib import Path

from regimezoo.cli.position_files import read_positions
from regimezoo.errors import InputError

BY_NAME = "as in SPY=0.6,TLT=0.4, or a CSV file of names and numbers"


def is_file(text: str) -> bool:
    return Path(text[:250]).is_file()


def amounts_in(texts: list[str] | None, flag: str) -> tuple[dict[str, float] | None, bool]:
    """With whether their headings say that they are numbers of shares."""
    amounts, kinds = dict[str, float](), set[bool]()
    for text in texts or ():
        pairs, counted = (
            read_positions(Path(text), flag) if is_file(text) else (_pairs(text, flag), False)
        )
        kinds.add(counted)
        for name, number in pairs:
            if name in amounts:
                raise InputError(f"{flag} names {name!r} twice")
            try:
                amounts[name] = float(number.removesuffix("%")) / (
                    100 if number.endswith("%") else 1
                )
            except ValueError:
                amounts[name] = math.nan
            if not math.isfinite(amounts[name]):
                raise InputError(
                    f"{flag} has {number!r} for {name!r}; write a plain number, such as 1500.5"
                )
    if texts and not amounts:
        raise InputError(f"{flag} names no asset")
    if len(kinds) > 1 and flag == "--positions":
        raise InputError("--positions mixes numbers of shares with amounts of money; give one kind")
    return amounts or None, True in kinds


def _pairs(text: str, flag: str) -> list[tuple[str, str]]:
    pairs = [part.rpartition("=") for part in text.split(",")]
    if not all(name for name, _, _ in pairs):
        raise InputError(f"{flag} takes numbers by name, {BY_NAME}; {text!r} is neither")
    return [(name.strip(), number.strip()) for name, _, number in pairs]
