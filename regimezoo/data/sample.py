"""The validated, labelled returns that a model is fitted to."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from regimezoo._utils.options import require_positive
from regimezoo._utils.words import listed, period_name
from regimezoo.data import calendars
from regimezoo.data.frames import as_frame, date_text, has_row_labels, timestamps
from regimezoo.data.realized import aligned_realized
from regimezoo.data.units import (
    OTHER,
    UNITS,
    Form,
    form_text,
    inferred_units,
    marks,
    mixed_units,
    noted_form,
    stale_note,
    to_log,
    to_simple,
)
from regimezoo.errors import DataWarning, InputError

_MOST_NAMED = 3
_HIGHEST_LEVEL = 10_000  # times a column's range; beyond it, sums of squares lose too many digits
_HIGHEST_REGRESSOR_LEVEL = 1_000  # likewise; beyond it, the coefficient shrinks towards zero


@dataclass(frozen=True, eq=False)
class Sample:
    """Returns (date x asset, NaN where missing) with what they mean and any regressors."""

    frame: pd.DataFrame
    units: str
    exog: pd.DataFrame | None = None
    log: bool | None = None  # log or simple returns, where known; decisions take None as simple
    stated_periods: float | None = None  # a year, in place of what the dates imply
    name: str | None = None  # of one series whose column says only "Close" or the like
    realized: pd.DataFrame | None = None  # a measure of volatility, in the shape of `frame`

    @property
    def values(self) -> np.ndarray:
        return self.frame.to_numpy()

    @property
    def dates(self) -> pd.Index:
        return self.frame.index

    @property
    def assets(self) -> pd.Index:
        return self.frame.columns

    @cached_property
    def periods_per_year(self) -> float | None:
        return self.stated_periods or calendars.periods_per_year(self.dates)

    @property
    def period(self) -> str:
        """Such as "week"."""
        return period_name(self.periods_per_year)

    @property
    def is_return(self) -> bool:
        return self.units != OTHER

    @property
    def title(self) -> str:
        """What to call the series."""
        if len(self.assets) == 1:
            return self.name or str(self.assets[0])
        if len(self.assets) <= _MOST_NAMED:
            return listed(self.assets)
        return f"{len(self.assets):,} {'assets' if self.is_return else 'series'}"

    @cached_property
    def marked(self) -> pd.DataFrame:
        """The frame as users get it, with notes of what it means for wherever they pass it."""
        frame = self.frame.copy(deep=False)
        frame.attrs = marks(frame, Form(self.units, self.log))
        if self.name:
            frame.attrs["names"] = {str(self.assets[0]): self.name}
        if self.stated_periods:
            implied = calendars.periods_per_year(self.dates)
            frame.attrs["periods_per_year"] = {"stated": self.stated_periods, "implied": implied}
        return frame

    def rows(self, start: int, stop: int) -> "Sample":
        """The dates at positions start to stop - 1."""
        exog, realized = (
            t if t is None else t.iloc[start:stop] for t in (self.exog, self.realized)
        )
        return replace(self, frame=self.frame.iloc[start:stop], exog=exog, realized=realized)

    def columns(self, assets: pd.Index) -> "Sample":
        realized = None if self.realized is None else self.realized[assets]
        return replace(self, frame=self.frame[assets], realized=realized)

    def with_realized(self, realized: object) -> "Sample":
        """With a user's table, if there is one."""
        if realized is None:
            return self
        return replace(self, realized=aligned_realized(realized, self.frame))


def as_sample(
    returns: object,
    units: str | None = None,
    exog: object = None,
    log: bool | None = None,
    periods_per_year: float | None = None,
    realized: object = None,
) -> Sample:
    """Validate a table or array of returns. What is not stated is as noted, or else inferred."""
    if isinstance(returns, Sample):
        return returns.with_realized(realized)
    frame = as_frame(returns, "returns", "asset")
    periods_per_year = (
        noted_periods(frame, returns) if periods_per_year is None else periods_per_year
    )
    if periods_per_year is not None:
        require_positive("periods_per_year", periods_per_year)
    form = stated_form(frame, returns, units, log)
    units = form.units or guessed_units(frame, periods_per_year)
    regressors = None if exog is None else aligned_regressors(exog, frame.index)
    names = getattr(returns, "attrs", {}).get("names")
    name = (
        names.get(str(frame.columns[0]))
        if isinstance(names, dict) and frame.shape[1] == 1
        else None
    )
    return Sample(frame, units, regressors, form.log, periods_per_year, name).with_realized(
        realized
    )


def stated_form(frame: pd.DataFrame, source: object, units: str | None, log: bool | None) -> Form:
    """What is stated, or else what `source` notes, with a warning where that may mislead."""
    if log not in (None, True, False):
        raise InputError(f"log must be True or False, not {log!r}")
    if units not in (None, *UNITS):
        raise InputError(f"units must be 'percent', 'decimal' or 'other', not {units!r}")
    noted = noted_form(frame, source)
    if log is None and noted.stale:
        remedy = "Pass log=True to confirm that; for simple ones pass log=False, or clear .attrs"
        warnings.warn(stale_note("the returns", remedy), DataWarning, stacklevel=4)
    if units is None and (doubt := mixed_units(frame, source)):
        warnings.warn(doubt, DataWarning, stacklevel=4)
    return Form(units or noted.units, noted.log if log is None else bool(log))


def guessed_units(frame: pd.DataFrame, periods_per_year: float | None) -> str:
    periods = periods_per_year or calendars.periods_per_year(frame.index)
    units, doubt = inferred_units(frame, periods)
    if doubt:
        warnings.warn(doubt, DataWarning, stacklevel=4)
    return units


def noted_periods(frame: pd.DataFrame, source: object) -> float | None:
    """The periods per year that a fit was told, unless the frame has since been resampled."""
    noted = getattr(source, "attrs", {}).get("periods_per_year")
    if isinstance(noted, dict) and noted["implied"] == calendars.periods_per_year(frame.index):
        return noted["stated"]
    return None


def in_form(table: object, form: Form, what: str) -> pd.DataFrame:
    """A rate or benchmark as a frame in `form`, which it has unless it notes another."""
    frame = as_frame(table, what, what)
    noted, units = noted_form(frame, table), str(form.units)
    if noted.stale:
        remedy = f"Give them as {form_text(units, bool(form.log))}, and clear their .attrs"
        warnings.warn(stale_note(f"the values of {what}", remedy), DataWarning, stacklevel=4)
    frame = frame * (UNITS[units] / UNITS[noted.units or units])
    if noted.log is None or noted.log == bool(form.log):
        return frame
    return to_log(frame, units) if form.log else to_simple(frame, units)


def by_date(
    values: object, sample: Sample, first: int, what: str, convert: bool = True
) -> np.ndarray:
    """One value for each date; those before position `first` are not needed."""
    if isinstance(values, Real):
        values = np.full(len(sample.dates), values)
    form = Form(sample.units, sample.log)
    table = in_form(values, form, what) if convert else as_frame(values, what, what)
    if has_row_labels(values):
        own, wanted = (
            calendars.frequency_of(timestamps(dates)) for dates in (table.index, sample.dates)
        )
        if own and wanted and own != wanted:
            raise InputError(f"{what} is {own} but the returns are {wanted}; resample it first")
        table = table.reindex(sample.dates)
    if table.shape != (len(sample.dates), 1):
        raise InputError(f"{what} must be a number, or one series on the dates of the returns")
    if (gaps := table.iloc[first:, 0].isna().to_numpy()).any():
        raise InputError(f"{what} has no value for {date_text(sample.dates[first:][gaps][0])}")
    return np.nan_to_num(table.to_numpy()[:, 0])


def require_informative(sample: Sample, minimum_dates: int) -> None:
    """Refuse returns that parameters cannot be estimated from."""
    frame = sample.frame
    present = int((~np.isnan(sample.values)).any(1).sum())
    if present < minimum_dates:
        raise InputError(
            f"the series is too short: {present} observed dates, and this model needs at least "
            f"{minimum_dates}"
        )
    if loss := impossible_loss(sample):
        warnings.warn(loss, DataWarning, stacklevel=3)
    seen: dict[bytes, Hashable] = {}
    for name, column in zip(frame.columns, sample.values.T, strict=True):
        observed = column[~np.isnan(column)]
        if len(observed) < 3:
            raise InputError(f"column {name!r} has only {len(observed)} values; drop it")
        if np.ptp(observed) <= 1e-10 * np.abs(observed).max():
            raise InputError(f"column {name!r} is constant, so it has no regimes to find")
        if abs(observed.mean()) > _HIGHEST_LEVEL * np.ptp(observed):
            warnings.warn(
                f"column {name!r} barely moves beside its level of {observed.mean():.6g}, so "
                "rounding can distort its variances; subtract a constant near that level",
                DataWarning,
                stacklevel=3,
            )
        twin = seen.setdefault((np.nan_to_num(column, nan=np.inf) + 0.0).tobytes(), name)
        if twin != name:
            raise InputError(f"column {name!r} duplicates column {twin!r}; drop one of them")
        if (
            sample.is_return
            and observed.min() > 0
            and np.diff(observed).var() < 0.2 * observed.var()
        ):
            warnings.warn(
                f"column {name!r} looks like prices, not returns: it is always positive and moves "
                "slowly. read_returns turns prices into returns; for a series that is neither, "
                "set units='other'.",
                DataWarning,
                stacklevel=3,
            )
    for name, regressor in () if sample.exog is None else sample.exog.items():
        if 0 < _HIGHEST_REGRESSOR_LEVEL * np.ptp(regressor.to_numpy()) < abs(regressor.mean()):
            warnings.warn(
                f"exog column {name!r} barely moves beside its level of {regressor.mean():.6g}, "
                "so its effect may be understated; subtract a constant near that level",
                DataWarning,
                stacklevel=3,
            )


def impossible_loss(sample: Sample) -> str | None:
    """A message, if a simple return loses more than everything."""
    beyond = sample.values < -UNITS[sample.units]
    if sample.log or not sample.is_return or not beyond.any():
        return None
    row, column = np.argwhere(beyond)[0]
    loss = sample.values[row, column] / UNITS[sample.units]
    return (
        f"column {sample.assets[column]!r} has a simple return of {loss:.0%} on "
        f"{date_text(sample.dates[row])}, but a price cannot fall below zero; check that value "
        "and the units, or say that these are log returns"
    )


def require_exog_columns(sample: Sample, option: str, names: Sequence[object]) -> None:
    for name in names:
        if sample.exog is None or name not in sample.exog.columns.tolist():
            raise InputError(f"{option} names {name!r}, which is not a column of exog")


def aligned_regressors(exog: object, dates: pd.Index) -> pd.DataFrame:
    frame = as_frame(exog, "exog", "x")
    if has_row_labels(exog):
        absent = ~dates.isin(frame.index)
        if absent.any():
            raise InputError(f"exog has no row for {date_text(dates[absent][0])}")
        frame = frame.loc[dates]
    elif len(frame) != len(dates):
        raise InputError(f"exog has {len(frame)} rows but the returns have {len(dates)}")
    frame.index = dates
    if frame.isna().to_numpy().any():
        row, column = np.argwhere(frame.isna().to_numpy())[0]
        raise InputError(
            f"exog column {frame.columns[column]!r} is missing at {date_text(dates[row])}"
        )
    return frame


# Numbers in the order of some labels, or by label.
ByLabel: TypeAlias = ArrayLike | Mapping[Any, float] | pd.Series


def aligned(values: object, labels: pd.Index, what: str) -> np.ndarray:
    """A vector in the order of `labels`. Labels that a Series or dict leaves out get zero."""
    if isinstance(values, pd.Series) and values.index.equals(labels):
        values = values.to_numpy()
    elif isinstance(values, Mapping | pd.Series):
        unknown = [label for label in dict(values) if label not in labels]
        if unknown:
            known = ", ".join(map(str, labels[:10]))
            raise InputError(f"{what} names {unknown[0]!r}, which is not among {known}")
        values = [values.get(label, 0.0) for label in labels]
    try:
        vector = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers") from error
    if vector.shape != (len(labels),) or not np.isfinite(vector).all():
        raise InputError(f"{what} must be {len(labels)} finite numbers")
    return vector
