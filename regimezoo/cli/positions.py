"""The options that say what is held, and the limit on its risk."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from regimezoo.cli.amounts import BY_NAME, amounts_in, is_file
from regimezoo.cli.inputs import Source
from regimezoo.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@dataclass
class Held:
    weights: Annotated[
        list[str] | None, Option(help=f"Fractions of the value, {BY_NAME}. Default: equal.")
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
        return [Path(text) for text in texts if is_file(text)]

    def read(self) -> None:
        """Before the heavy imports, so that a slip is refused at once."""
        if self.positions and self.shares:
            raise InputError("give --positions or --shares, not both")
        self._weights = amounts_in(self.weights, "--weights")[0]
        flag = "--shares" if self.shares else "--positions"
        self._positions, counted = amounts_in(self.shares or self.positions, flag)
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
