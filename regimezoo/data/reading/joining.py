"""Turning the series of one or more files into one table of returns."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from regimezoo.data import calendars
from regimezoo.data.frames import date_text
from regimezoo.data.reading import checks
from regimezoo.data.reading.options import Notes, Options, excerpt, listing
from regimezoo.data.reading.prices import positive_prices, price_returns
from regimezoo.data.resampling import compound, target_frequency
from regimezoo.data.units import UNITS, inferred_units
from regimezoo.errors import InputError


@dataclass(frozen=True)
class Part:
    """Columns that share a convention. `units` and `log` are None where the source is silent."""

    frame: pd.DataFrame
    kind: str
    units: str | None
    log: bool | None
    begins_after: pd.Timestamp | None = None  # Once compounded, the first date to close a period.

    @cached_property
    def _inferred(self) -> tuple[str, str | None]:
        if self.units is not None:
            return self.units, None
        return inferred_units(self.frame, calendars.periods_per_year(self.frame.index))

    @property
    def working_units(self) -> str:
        return self._inferred[0]

    def relied_on_units(self, notes: Notes) -> str:
        """`working_units` where the result depends on them, so with a warning of any doubt."""
        units, doubt = self._inferred
        if doubt:
            notes.warn(doubt)
        return units


def joined_returns(
    parts: list[Part], frequency: str | None, options: Options, notes: Notes
) -> list[Part]:
    """Returns at the frequency asked for. Prices of one frequency are aligned first."""
    groups: dict[str | None, list[Part]] = {}
    own = [calendars.frequency_of(_dates(part.frame, options)) for part in parts]
    for part, its_own in zip(parts, own, strict=True):
        if len(parts) > 1 and not isinstance(part.frame.index, pd.DatetimeIndex):
            raise InputError(f"{listing(part.frame.columns)} has no dates, so cannot be joined")
        short = "daily" in own and calendars.may_be_daily(part.frame.index)
        groups.setdefault("daily" if short else its_own, []).append(part)
    if len(groups) > 1 and frequency in (None, "auto"):
        have = " but ".join(
            f"{excerpt(group[0].frame.columns[0])} is {name or 'irregular'}"
            for name, group in groups.items()
        )
        raise InputError(f"{have}; set frequency to the lowest of these")
    result = []
    for source, group in groups.items():
        if len(parts) > 1 and source in ("monthly", "quarterly", "annual"):
            group = [_at_period_ends(part, source, notes) for part in group]
        result += _group_returns(group, frequency, options, notes)
    if len(result) > 1:
        _require_overlap([part.frame for part in result])
    return result


def _group_returns(
    parts: list[Part], frequency: str | None, options: Options, notes: Notes
) -> list[Part]:
    """Parts of one frequency, compounded over the same dates."""
    prices = [part.frame for part in parts if part.kind == "prices"]
    parts = [part for part in parts if part.kind != "prices"]
    if prices:
        _require_overlap(prices)
        levels = pd.concat(prices, axis=1, sort=True)
        levels = positive_prices(levels, options.selected(levels.index))
        returns = price_returns(levels, options, notes)
        parts.insert(0, Part(returns, "prices", "percent", options.log))
    dates = parts[0].frame.index
    for part in parts:
        inside = part.frame[options.selected(part.frame.index)]
        checks.check_spacing(inside.index, notes)
        if part.kind != "other":
            checks.check_spikes(
                inside, log=bool(part.log), scale=UNITS[part.working_units], notes=notes
            )
        dates = dates.union(part.frame.index)
    target = _target(frequency, _dates(pd.DataFrame(index=dates), options))
    if options.kind == "other":
        if target and frequency != "auto":
            raise InputError(
                f"a series that is not a return may be summed, averaged or sampled to make it "
                f"{target}; do that first, and leave frequency out"
            )
        return parts
    return [_compounded(part, dates, target, notes) if target else part for part in parts]


def _target(frequency: str | None, dates: pd.Index) -> str | None:
    """As `target_frequency`, but data that are only mostly at that frequency are resampled too."""
    target = target_frequency(frequency, dates)
    own = calendars.frequency_of(dates)
    if target is None and own and frequency not in (None, "auto"):
        shortest = 0.5 * 365 / calendars.PERIODS_PER_YEAR[own]
        return own if (calendars.days_between(dates) < shortest).sum() > 3 else None
    return target


def _compounded(part: Part, dates: pd.Index, target: str, notes: Notes) -> Part:
    units = part.working_units if part.log else part.relied_on_units(notes)
    if part.kind == "returns":
        notes.say(
            "added up the log returns"
            if part.log
            else f"compounded the values as simple {units} returns; set compounding or units if not"
        )
    said: list[str] = []
    frame = compound(
        part.frame.reindex(dates), target, log=bool(part.log), scale=UNITS[units], notes=said
    )
    for line in said:
        notes.say(line)
    first_close = calendars.closing_positions(pd.DatetimeIndex(dates), target)[0]
    return replace(part, frame=frame, begins_after=dates[first_close])


def _dates(frame: pd.DataFrame, options: Options) -> pd.Index:
    """The selected dates, or all where those are too few to show a frequency."""
    inside = frame.index[options.selected(frame.index)]
    return inside if len(inside) > 2 else frame.index


def _at_period_ends(part: Part, frequency: str, notes: Notes) -> Part:
    """One publisher dates a month at its first day, another at its last trading day."""
    ends = calendars.period_ends(pd.DatetimeIndex(part.frame.index), frequency)
    if ends.has_duplicates:
        raise InputError(
            f"{listing(part.frame.columns)} is {frequency} but has two rows in the period ending "
            f"{date_text(ends[ends.duplicated()][0])}; delete one before joining"
        )
    if not ends.equals(part.frame.index):
        notes.say(
            f"dated {listing(part.frame.columns)} at the end of each period, to join the files"
        )
    return replace(part, frame=part.frame.set_axis(ends))


def _require_overlap(frames: list[pd.DataFrame]) -> None:
    for position, frame in enumerate(frames if len(frames) > 1 else []):
        others = frames[:position] + frames[position + 1 :]
        if not any(frame.index.isin(other.index).any() for other in others):
            raise InputError(
                f"{listing(frame.columns)} ({date_text(frame.index[0])} to "
                f"{date_text(frame.index[-1])}) shares no date with the other files; read it "
                "separately, or download all on one calendar"
            )
