"""The options that name the returns, and reading them."""

import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from regimezoo._utils.files import is_saved_book
from regimezoo.errors import DataWarning, InputError

if TYPE_CHECKING:
    import pandas as pd

    from regimezoo.data.sample import Sample

_HDF5 = b"\x89HDF"  # how a saved fit begins
_AS_RETURNS = "as returns and kept"  # in the reader's note on a file that has no prices


@dataclass
class Source:
    files: Annotated[
        list[Path] | None,
        Argument(
            help="Prices or returns; several files are joined. Default: the built-in S&P 500."
        ),
    ] = None
    kind: Annotated[
        str,
        Option(help="What the file holds: prices, returns, auto, or other for growth or a rate."),
    ] = "auto"
    columns: Annotated[
        list[str] | None, Option("--column", help="A column to use; may be repeated.")
    ] = None
    frequency: Annotated[
        str,
        Option(help="daily, weekly, monthly, quarterly or annual; auto makes daily prices weekly."),
    ] = "auto"
    units: Annotated[str | None, Option(help="percent or decimal. Default: inferred.")] = None
    periods_per_year: Annotated[
        float | None, Option(help="For yearly figures. Default: as the dates imply.")
    ] = None
    reading: Annotated[
        list[str] | None,
        Option(
            "--read",
            metavar="NAME=VALUE",
            help="Another option of read_returns, such as date_order=dmy, table=1 or start=1990.",
        ),
    ] = None

    ranges: Annotated[
        bool | None,
        Option(
            "--ranges/--no-ranges",
            help="Let a GARCH model read the highs and lows. Default: only risk does, if it can.",
        ),
    ] = None

    def __post_init__(self) -> None:
        self._decisions: list[str] = []
        self.held: list[str] | None = None  # the only assets whose holidays cost a date

    @property
    def usual_model(self) -> str | None:
        return "var" if self.kind == "other" else None

    @property
    def read_prices(self) -> bool:
        """Whether the files that were just read hold prices."""
        return bool(self.files) and not any(_AS_RETURNS in note for note in self._decisions)

    def saved_fits(self) -> list[Path]:
        if books := [path for path in self.files or () if is_saved_book(path)]:
            raise InputError(
                f"{books[0]} is a saved book; carry it on with regimezoo update {books[0]} FILE"
            )
        saved = [path for path in self.files or () if _is_saved_fit(path)]
        if saved and self != type(self)(saved):
            raise InputError(
                f"{saved[0]} is a saved fit, so it goes with no data file or its options"
            )
        return saved

    def read(self, like: "Sample | None" = None, others: Sequence[str] = ()) -> "pd.DataFrame":
        """The returns. `like` is a fit's sample, whose form they take unless told otherwise.

        They then have its columns alone, and any of the `others`.
        """
        from regimezoo.data import datasets, read_returns

        if saved := self.saved_fits():
            raise InputError(f"{saved[0]} is a saved fit, and prices or returns are needed here")
        if not self.files:
            if self.columns or self.reading or self.kind == "other":
                raise InputError("--column, --read and --kind other need a FILE")
            if self.units not in (None, "percent"):
                warnings.warn(
                    "--units is ignored: the built-in S&P 500 is in percent",
                    DataWarning,
                    stacklevel=2,
                )
            return datasets.sp500("weekly" if self.frequency == "auto" else self.frequency or None)
        returns = read_returns(self.files, quiet=True, **self.options(like))
        self._decisions = returns.attrs.get("notes", [])
        if like is not None and like.assets.isin(returns.columns).all():
            return returns[like.assets.union(returns.columns.intersection(others), sort=False)]
        return returns

    def read_ranges(
        self, returns: "pd.DataFrame", like: "Sample | None" = None, *, usual: bool = False
    ) -> "pd.DataFrame | None":
        """Those of the `returns`: if they were asked for; or else if there are any, and they are
        `usual` or are in the sample that the returns extend.
        """
        from regimezoo.data import read_ranges
        from regimezoo.models.parts.realized import FEWEST_MEASURES

        usual = usual or (like is not None and like.realized is not None)
        if not (usual if self.ranges is None else self.ranges):
            return None
        try:
            if not self.files:
                raise InputError("--ranges needs a FILE of price bars")
            with warnings.catch_warnings():
                if not self.ranges:  # the answer says how many assets have them
                    warnings.filterwarnings("ignore", "there are no highs and lows")
                ranges = read_ranges(self.files, **self.options_for(read_ranges, like))
        except InputError:
            if self.ranges:
                raise
            return None
        if like is None and not self.ranges and ranges.count().max() < FEWEST_MEASURES:
            return None
        self._decisions = list(dict.fromkeys([*self._decisions, *ranges.attrs["notes"]]))
        if like is None and not self.ranges:
            self._decisions.append("used the highs and lows too; --no-ranges keeps to the closes")
        return ranges if ranges.shape[1] == 1 else ranges[returns.columns]

    def prices(self) -> "pd.DataFrame | None":
        """The closes behind the returns that were just read; None if the file has returns."""
        from regimezoo.data import read_returns

        if not self.read_prices:
            return None
        unused = ("frequency", "units", "compounding", "riskless")
        options = {name: value for name, value in self.options().items() if name not in unused}
        options["kind"] = "other"
        with warnings.catch_warnings(action="ignore"):  # the returns have given them all
            return read_returns(self.files, quiet=True, **options)

    def last_prices(self, returns: "pd.DataFrame | None") -> "pd.Series":
        """Each asset's latest close, up to the last date of its `returns`."""
        from regimezoo.data.frames import date_text

        if returns is None or (prices := self.prices()) is None:
            raise InputError("numbers of shares need a file of prices; or give amounts of money")
        last = date_text(returns.index[-1])
        self._decisions.append(
            f"the positions are numbers of shares, valued at the closes of {last}"
        )
        closes = prices.ffill().loc[: last if prices.index.dtype.kind == "M" else None].iloc[-1]
        return closes.set_axis(returns.columns) if len(closes) == 1 else closes

    def lasting_options(self, assets: "pd.Index") -> list[str]:
        """Those of `--read` that later files of these `assets` need too, and a field of bars."""
        passing = ("start=", "end=", "align=")
        fields = [name for name in self.columns or () if name not in assets]
        kept = [setting for setting in self.reading or () if not setting.startswith(passing)]
        return kept + [f"columns={name}" for name in fields if len(self.columns or ()) == 1]

    def require_calendar_of(self, saved: "Sample") -> None:
        if self.periods_per_year not in (None, saved.periods_per_year):
            raise InputError(
                "--periods-per-year is kept from the saved fit; fit afresh to change it"
            )

    def options_for(self, reader: Callable, like: "Sample | None" = None) -> dict[str, Any]:
        """Those of `options` that another `reader` has."""
        known = signature(reader).parameters
        return {name: value for name, value in self.options(like).items() if name in known}

    def options(self, like: "Sample | None" = None) -> dict[str, Any]:
        """Those of `read_returns`."""
        from regimezoo.data import frequency_of, read_returns

        options = {name: getattr(self, name) for name in ("kind", "columns", "frequency", "units")}
        options["frequency"] = self.frequency or None
        options |= {"align": self.held} if self.held else {}
        if like is not None:
            options["kind"] = self.kind if like.is_return else "other"
            options["log"] = like.log is not False
            if self.frequency == "auto":
                options["frequency"] = frequency_of(like.dates)
        known = [
            name for name in signature(read_returns).parameters if name not in ("path", "quiet")
        ]
        return options | named_values(self.reading, known, "--read")

    def meaning(self, returns: "pd.DataFrame") -> dict[str, Any]:
        """What `fit` and `backtest` need to be told of `returns`."""
        units = returns.attrs.get("units", self.units)
        return {"units": units, "periods_per_year": self.periods_per_year}

    def note(self, *decisions: str) -> None:
        self._decisions = [*self._decisions, *decisions]

    def tell_decisions(self) -> None:
        """Called once the work has succeeded, so that a failure stays one line."""
        for note in self._decisions:
            print(f"note: {note}", file=sys.stderr)


def _is_saved_fit(path: Path) -> bool:
    if path.suffix.lower() == ".nc" or not path.is_file():
        return path.suffix.lower() == ".nc"
    with path.open("rb") as stream:
        return stream.read(len(_HDF5)) == _HDF5


def named_values(settings: list[str] | None, known: list[str], flag: str) -> dict[str, Any]:
    """NAME=VALUE pairs as keyword arguments."""
    values = {}
    for setting in settings or ():
        name, equals, text = setting.partition("=")
        if not equals or name not in known:
            raise InputError(f"{flag} takes NAME=VALUE for {', '.join(known)}; not {setting!r}")
        values[name] = text if name in ("start", "end") else _value(text)
    return values


def _value(text: str) -> object:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if text == "None":
        return None
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return tuple(map(_value, filter(None, text.split(",")))) if "," in text[1:] else text
