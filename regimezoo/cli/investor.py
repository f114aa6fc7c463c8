"""The options that say what an investor holds, pays and may do."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from regimezoo._utils.options import require_choice, require_positive
from regimezoo.cli.amounts import BY_NAME, amounts_in, is_file
from regimezoo.cli.inputs import Source
from regimezoo.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_LIKELY_PERCENT = 5
_GROUP = "NAME=ASSETS:LOWER:UPPER, as in bonds=TLT,IEF:0.2:0.6; either limit may be empty"


@dataclass
class Investor:
    risk_aversion: Annotated[float, Option(help="Applies to decimal returns.")] = 5.0
    cash: Annotated[
        bool, Option("--cash", help="Allow the riskless asset, as with one series.")
    ] = False
    riskless: Annotated[
        str | None,
        Option(
            metavar="RATE|FILE",
            help="Its return per period in the data's units, or a file of rates such as FRED's.",
        ),
    ] = None
    riskless_per: Annotated[
        str | None, Option(help="What that file's rates are for: year or period.")
    ] = None
    riskless_units: Annotated[str | None, Option(help="Its units: percent or decimal.")] = None
    riskless_column: Annotated[str | None, Option(help="Its column, if it has several.")] = None
    long_only: Annotated[bool, Option("--long-only", help="Allow no short sales.")] = False
    max_weight: Annotated[float | None, Option(help="The largest weight, long or short.")] = None
    margin: Annotated[float | None, Option(help="The most that absolute weights add up to.")] = None
    spreads: Annotated[
        list[str] | None, Option("--spread", help="A long-short factor, counted twice by --margin.")
    ] = None
    groups: Annotated[list[str] | None, Option("--group", help=f"{_GROUP}. May be repeated.")] = (
        None
    )
    current: Annotated[
        list[str] | None, Option(help=f"The weights now held, {BY_NAME}. Default: cash.")
    ] = None
    cost: Annotated[
        list[str] | None,
        Option(help="The share of each trade that is lost: 0.001, 0.1% or 10bps; or by name."),
    ] = None
    max_turnover: Annotated[
        str | None, Option(help="The most that the absolute trades add up to: 0.2, or 20%.")
    ] = None

    def __post_init__(self) -> None:
        """Before the heavy imports, so that a slip is refused at once."""
        require_positive("--risk-aversion", self.risk_aversion)
        if self.max_weight is not None:
            require_positive("--max-weight", self.max_weight)
        self._turnover = None if self.max_turnover is None else _share(self.max_turnover)
        if self.max_turnover is not None and (self._turnover is None or not self._turnover >= 0):
            raise InputError(f"--max-turnover takes a share such as 0.2, not {self.max_turnover!r}")
        self._rate = _number(self.riskless or "0")
        if self._rate is None and not is_file(str(self.riskless)):
            raise InputError(f"--riskless takes a number or a file; {self.riskless!r} is neither")
        self._check_rate_file()
        self._groups = dict(map(_group, self.groups or ()))
        if len(self._groups) < len(self.groups or ()):
            raise InputError("two of --group have one name")
        self._current = amounts_in(self.current, "--current")[0]
        self.costs = _costs(self.cost or ["0"])

    @property
    def files(self) -> list[Path]:
        texts = (*(self.current or ()), *(self.cost or ()), self.riskless or "")
        return [Path(text) for text in texts if is_file(text)]

    def options(self, source: Source, returns: "pd.DataFrame") -> dict[str, Any]:
        """Those of `allocate` and `backtest`."""
        shares = [("--max-weight", self.max_weight), ("--max-turnover", self._turnover)]
        shares += [("a --group's limit", s) for _, *sides in self._groups.values() for s in sides]
        for flag, share in shares:
            if (share or 0) >= _LIKELY_PERCENT:
                warnings.warn(f"{flag} is a share of wealth: 0.4 is 40%", stacklevel=1)
        if "RF" in returns.columns and len(returns.columns) > 1:
            message = "the column RF is taken as a risky asset; choose the others with --column"
            warnings.warn(message, stacklevel=1)
        same = ("risk_aversion", "cash", "long_only", "margin")
        return {name: getattr(self, name) for name in same} | {
            "bounds": None if self.max_weight is None else (-self.max_weight, self.max_weight),
            "spreads": self.spreads or (),
            "groups": self._groups,
            "max_turnover": self._turnover,
            "current": self._current
            and {
                name: weight
                for name, weight in self._current.items()
                if name in returns.columns or name.lower() != "cash"  # which is what they leave
            },
            "cost": self.costs,
            "riskless": self._riskless(source, returns),
        }

    def _check_rate_file(self) -> None:
        described = self.riskless_per or self.riskless_units or self.riskless_column
        if described and self._rate is not None:
            raise InputError(
                "--riskless-per, -units and -column describe a file; give it in --riskless"
            )
        if self.riskless_per is not None:
            require_choice("--riskless-per", self.riskless_per, ("year", "period"))
        if self.riskless_units is not None:
            require_choice("--riskless-units", self.riskless_units, ("percent", "decimal"))

    def _riskless(self, source: Source, returns: "pd.DataFrame") -> "float | pd.Series":
        from regimezoo.data import read_riskless
        from regimezoo.data.frames import date_text

        if self._rate is not None:
            return self._rate
        rates = read_riskless(
            str(self.riskless),
            returns,
            per=self.riskless_per,
            units=self.riskless_units,
            column=self.riskless_column,
        )
        if rates.isna().iloc[-1]:
            raise InputError(
                f"{self.riskless} has no rate after {date_text(rates.last_valid_index())}, even "
                "with its last one carried on; download it again, or end the returns with "
                "--read end=DATE"
            )
        source.note(*rates.attrs["notes"])
        return rates


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _share(text: str) -> float | None:
    """Such as 0.2, 20% or 10bps."""
    for ending, parts in ("%", 100), ("bps", 10_000), ("bp", 10_000):
        if text.endswith(ending) and (number := _number(text.removesuffix(ending))) is not None:
            return number / parts
    return _number(text)


def _costs(texts: list[str]) -> float | dict[str, float] | None:
    shares = [_share(text) for text in texts]
    return amounts_in(texts, "--cost")[0] if None in shares else shares[-1]


def _group(text: str) -> tuple[str, tuple[list[str], float | None, float | None]]:
    name, _, rest = text.partition("=")
    assets, *sides = (part.strip() for part in rest.rsplit(":", 2))
    if not (name and assets) or len(sides) != 2 or any(s and _share(s) is None for s in sides):
        raise InputError(f"--group takes {_GROUP}; not {text!r}")
    return name.strip(), ([asset.strip() for asset in assets.split(",")], *map(_share, sides))  # type: ignore[return-value]
