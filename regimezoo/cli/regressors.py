"""The options that name regressors, and lining those up with the returns."""

import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from regimezoo._utils.options import require_count
from regimezoo._utils.words import counted, listed
from regimezoo.cli.inputs import Source
from regimezoo.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from regimezoo.data.sample import Sample

_DATE_OPTIONS = ("date_order=", "sort=")  # of --read, that a file of regressors shares


@dataclass
class Regressors:
    exog: Annotated[
        list[str] | None,
        Option(
            metavar="FILE|COLUMN",
            help="Regressors: a file of them, or a column by name; may be repeated. They enter the "
            "mean, unless --set transition_exog=NAME or volatility_exog=NAME.",
        ),
    ] = None
    exog_lag: Annotated[
        int,
        Option(help="Each return gets the regressors of so many periods before; 0 for its own."),
    ] = 1

    def __post_init__(self) -> None:
        require_count("--exog-lag", self.exog_lag, minimum=0)
        if self.exog_lag != 1 and not self.exog:
            raise InputError("--exog-lag needs --exog")
        self._files = [Path(name) for name in self.exog or () if Path(name).is_file()]
        self._names = [name for name in self.exog or () if not Path(name).is_file()]
        self._values: pd.DataFrame | None = None
        self._notes: list[str] = []

    def read(
        self, source: Source, like: "Sample | None" = None
    ) -> "tuple[pd.DataFrame, pd.DataFrame | None]":
        """The returns, and the regressors on their dates. `like` is the sample that they extend."""
        if not self.exog:
            _require_none(like)
            return source.read(like), None
        self._load(source, like)
        if not self._files and not source.columns:  # the other columns are the assets
            others = [n for n in _as_typed(source.files, source).columns if n not in self._names]
            if not others:
                raise InputError("--exog takes every column; name the returns with --column")
            source.columns = others
        returns = source.read(like)
        dates = returns.index if like is None else like.dates.union(returns.index)
        exog = self._on(dates, like)
        if like is None:
            kept = exog.notna().all(axis=1).to_numpy()
            if not kept.any():
                raise InputError("the regressors begin after the returns end")
            if dropped := int((~kept).sum()):
                self._notes.append(f"dropped {counted(dropped, 'first date')} without regressors")
            returns = returns[kept]
        return returns, exog.loc[returns.index]

    def ahead(self, sample: "Sample", horizon: int) -> "pd.DataFrame | None":
        """For the coming dates: as far as they are known, and then their last values."""
        if sample.exog is None and not self.exog:
            return None
        import pandas as pd

        from regimezoo.data.calendars import frequency_of

        if not self.exog:
            _require_none(sample)
        if self._values is None:
            self._load(Source(), sample)
            self._on(sample.dates, sample)
        values = self._values
        assert values is not None
        later = values[values.index > sample.dates[-1]]
        if frequency_of(values.index) != frequency_of(sample.dates):
            later = later[:0]
        known = pd.concat([values.reindex(sample.dates, method="ffill"), later], ignore_index=True)
        rows = pd.RangeIndex(horizon) + len(sample.dates) - self.exog_lag
        if unknown := int((rows >= len(known)).sum()):
            periods = counted(unknown, sample.period)
            self._notes.append(
                f"the forecast keeps the regressors at their last values for {periods}"
            )
        return known.reindex(rows, method="ffill").reset_index(drop=True)

    def tell_decisions(self) -> None:
        for note in self._notes:
            print(f"note: {note}", file=sys.stderr)

    def _load(self, source: Source, like: "Sample | None") -> None:
        names = self._names
        if like is not None:
            if like.exog is None:
                raise InputError("the saved fit has no regressors, so it takes no --exog")
            names = [str(name) for name in like.exog.columns]
        if self._files:
            shared = [item for item in source.reading or () if item.startswith(_DATE_OPTIONS)]
            values = _as_typed(self._files, replace(source, reading=shared), names)
        elif source.files:
            values = _as_typed(source.files, source, names)
        else:
            raise InputError(f"--exog {self._names[0]} is no file, and there is no FILE of columns")
        self._values = (values[names] if like is not None else values).ffill()
        when = f"{counted(self.exog_lag, 'period')} before it" if self.exog_lag else "its own date"
        self._notes.append(f"each return has {listed(values.columns)} as of {when} (--exog-lag)")

    def _on(self, dates: "pd.Index", like: "Sample | None") -> "pd.DataFrame":
        """Each date's latest values, lagged. Those that a saved fit has must agree."""
        import numpy as np

        from regimezoo.data.frames import date_text

        assert self._values is not None
        if self._values.index.dtype.kind != dates.dtype.kind:
            raise InputError("the returns and the regressors must both have dates, or neither")
        values = self._values = self._as_known(self._values, dates)
        last, needed = values.index[-1], dates[max(len(dates) - 1 - self.exog_lag, 0)]
        if len(values) < 2 or needed > last + max(values.index[1:] - values.index[:-1]):
            raise InputError(
                f"the regressors end on {date_text(last)}, but are needed until "
                f"{date_text(needed)}; download them again, or end the returns with --read end=..."
            )
        exog = values.reindex(dates, method="ffill").shift(self.exog_lag)
        if like is not None and like.exog is not None:
            again = exog.loc[like.dates].to_numpy()
            differs = ~(np.isclose(again, like.exog, 1e-4) | np.isnan(again)).all(1)
            if differs.any():
                raise InputError(
                    f"the regressors differ from the fit's at {date_text(like.dates[differs][0])}; "
                    "give the --exog-lag that it was fitted with, or fit afresh"
                )
        return exog

    def _as_known(self, values: "pd.DataFrame", dates: "pd.Index") -> "pd.DataFrame":
        """A month's average is often dated on its first day, but is known only after its last."""
        from regimezoo.data.calendars import PERIODS_PER_YEAR, frequency_of, period_ends

        own, wanted = frequency_of(values.index), frequency_of(dates)
        if (
            not (self.exog_lag and own and wanted)
            or PERIODS_PER_YEAR[own] >= PERIODS_PER_YEAR[wanted]
        ):
            return values
        self._notes.append(f"the regressors are {own}, so each counts from the end of its period")
        values = values.set_axis(period_ends(values.index, own))
        return values[~values.index.duplicated(keep="last")]


def _as_typed(
    files: list[Path] | None, source: Source, names: list[str] | None = None
) -> "pd.DataFrame":
    """Those columns, on all their dates, as neither prices nor returns."""
    from regimezoo.data import read_returns

    unused = ("frequency", "units", "compounding", "riskless", "start", "end")
    options = {name: value for name, value in source.options().items() if name not in unused}
    options |= {"kind": "other", "columns": names or None}
    return read_returns(files, quiet=True, **options)


def _require_none(sample: "Sample | None") -> None:
    if sample is not None and sample.exog is not None:
        names = listed(sample.exog.columns)
        raise InputError(f"the saved fit has the regressors {names}; give them with --exog FILE")
