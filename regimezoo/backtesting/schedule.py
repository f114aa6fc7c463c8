"""When a backtest, a race and their rivals forecast and refit, and which returns they see."""

from dataclasses import dataclass
from numbers import Integral

import pandas as pd

from regimezoo import limits
from regimezoo._utils.options import require_count, require_positive
from regimezoo._utils.types import Table
from regimezoo.data.frames import When, as_frame, date_text
from regimezoo.data.sample import Sample, as_sample, guessed_units, noted_periods, stated_form
from regimezoo.errors import InputError

_STRETCH_DATES, _FEWEST_REFITS, MOST_REFITS = 24, 2, 12


@dataclass(frozen=True)
class Schedule:
    """Dates are positions in the sample. Those from `first` to `end` - 1 are forecast."""

    first: int
    end: int
    window: int | None
    refit_every: int
    horizon: int

    def __post_init__(self) -> None:
        require_count("refit_every", self.refit_every)
        require_count("horizon", self.horizon, maximum=limits.MAX_HORIZON)
        if self.window is not None:
            require_count("window", self.window, minimum=3)

    @property
    def stretches(self) -> list[range]:
        """Each starts cold, so that no result depends on which worker ran it, or when."""
        refits = min(max(_STRETCH_DATES // self.refit_every, _FEWEST_REFITS), MOST_REFITS)
        firsts = range(self.first, self.end, step := refits * self.refit_every)
        return [range(date, min(date + step, self.end)) for date in firsts]

    def refits_on(self, date: int) -> bool:
        return (date - self.first) % self.refit_every == 0

    def window_start(self, date: int) -> int:
        """The first return that a fit for `date` sees."""
        return max(date - (self.window or date), 0)


def sample_and_start(
    returns: Table,
    start: When,
    units: str | None,
    log: bool | None,
    periods: float | None,
    exog: Table | None,
) -> tuple[Sample, int]:
    frame = as_frame(returns, "returns", "asset")
    first, form = start_position(frame.index, start), stated_form(frame, returns, units, log)
    periods = noted_periods(frame, returns) if periods is None else periods
    if periods is not None:
        require_positive("periods_per_year", periods)
    # Later returns must not decide the units.
    units = form.units or guessed_units(frame.iloc[:first], periods)
    return as_sample(frame, units, exog, form.log, periods), first


def start_position(dates: pd.Index, start: When) -> int:
    if isinstance(start, Integral):
        first = int(start) + (len(dates) if int(start) < 0 else 0)
    else:
        try:
            first = int(dates.slice_indexer(start).start)
        except (TypeError, ValueError, KeyError) as error:
            raise InputError(
                f"start must be a date of the returns or a row, not {start!r}"
            ) from error
    if not 3 <= first < len(dates):
        raise InputError(
            f"start={start!r} must leave dates before and after it; the returns run from "
            f"{date_text(dates[0])} to {date_text(dates[-1])}"
        )
    return first
