"""The options that say what is held, and the limit on its risk."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from regimezoo.cli.inputs import Source
from regimezoo.cli.position_files import read_positions
from regimezoo.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_HELD = "as in SPY=0.6,TLT=0.4, or a CSV file of names and numbers"


@dataclass
class Held:
    weights: Annotated[
        list[str] | None, Option(help=f"Fractions of the value, {_HELD}. Default: equal.")
    ] = None
    positions: Annotated[
        list[str] | None,
        Option(help="Amounts of money, given likewise. A column headed quantity counts shares."),
    ] = None
    shares: Annotated[
        list[str] | None,
        Option(help="Numbers of shares, given likewise, valued at the last close."),
    ] = None
    value: Annotated[float | None, Option(help="The portfolio's value, for figures in money.")] = (
        None
    )
    limit: Annotated[
        float | None,
        Option(metavar="MONEY", help="On one period's value at risk, at the highest confidence."),
    ] = None

    @property
    def files(self) -> list[Path]:
        texts = (*(self.weights or ()), *(self.positions or ()), *(self.shares or ()))
        return [Path(text) for text in texts if _is_file(text)]

    def read(self) -> None:
        """Before the heavy imports, so that a slip is refused at once."""
        if self.positions and self.shares:
            raise InputError("give --positions or --shares, not both")
        self._weights = _amounts(self.weights, "--weights")[0]
        flag = "--shares" if self.shares else "--positions"
        self._positions, counted = _amounts(self.shares or self.positions, flag)
        self.in_shares = bool(self.shares) or counted

    @property
    def names(self) -> list[str] | None:
        """Of the assets held, if they were named."""
        named = self._weights or self._positions
        return named and [name for name, amount in named.items() if amount]  # type: ignore[return-value]

    def options(self, source: Source, returns: "pd.DataFrame | None") -> dict[str, Any]:
        """Those of `risk` and `Risk.update`. There are no `returns` beside a saved fit."""
        options: dict[str, Any] = {"weights": self._weights, "positions": self._positions}
        options |= {"value": self.value, "limit": self.limit}
        return options | ({"prices": source.last_prices(returns)} if self.in_shares else {})


def _is_file(text: str) -> bool:
    return Path(text[:250]).is_file()


def _amounts(texts: list[str] | None, flag: str) -> tuple[dict[str, float] | None, bool]:
    """With whether their headings say that they are numbers of shares."""
    amounts, kinds = dict[str, float](), set[bool]()
    for text in texts or ():
        pairs, counted = (
            read_positions(Path(text), flag) if _is_file(text) else (_pairs(text, flag), False)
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
        raise InputError(f"{flag} takes numbers by name, {_HELD}; {text!r} is neither")
    return [(name.strip(), number.strip()) for name, _, number in pairs]
