"""`read_riskless`: from a file of interest rates to the riskless return of each period."""

import re

import numpy as np
import pandas as pd

from regimezoo._utils.options import require_choice
from regimezoo._utils.types import Table
from regimezoo._utils.words import counted, figure, period_name
from regimezoo.data import calendars
from regimezoo.data.frames import as_frame, date_text, timestamps
from regimezoo.data.reading.extracting import Extract, Source, extract
from regimezoo.data.reading.options import Notes, Options, excerpt, listing
from regimezoo.data.reading.reader import label_of, naming, report
from regimezoo.data.reading.table import no_such_column
from regimezoo.data.riskless import YEARLY_SERIES, growth_where_known
from regimezoo.data.units import RETURN_UNITS, UNITS, Form, marks
from regimezoo.errors import InputError

_SURELY_YEARLY, _LIKELY_PRICE = 1.5, 30  # as typed
_LONG_YEARS, _NEAR_ZERO = 7, 0.25
_LONGEST_CARRY = pd.Timedelta(days=92)


def read_riskless(
    path: Source,
    returns: Table,
    *,
    per: str | None = None,
    units: str | None = None,
    column: str | None = None,
    date_order: str | None = None,
) -> pd.Series:
    """Read interest rates, such as FRED's T-bill, as the riskless return on the dates of `returns`.

    Rates are taken to be in percent a year and are earned pro rata, except that Ken French's column
    RF is in percent a period. Numbers that are too small or too large to tell are refused.

    Args:
        path: A file or table of rates, in any form that `read_returns` takes.
        returns: The returns whose dates are wanted.
        per: "year" for a yearly rate, or "period" for a return over each of the file's own periods.
        units: "percent" or "decimal".
        column: Which holds the rate, if there are several.
        date_order: As in `read_returns`.

    Returns:
        Simple percent returns, for `riskless=` in `backtest` and `allocate`, with NaN on the dates
        that the rates do not cover. `attrs["notes"]` says how they were converted.
    """
    for name, value, choices in ("per", per, ("year", "period")), ("units", units, RETURN_UNITS):
        if value is not None:
            require_choice(name, value, choices)
    notes, dates = Notes(), as_frame(returns, "returns", "asset").index
    with naming(label_of(path)):
        options = Options(columns=(column or "RF",), date_order=date_order)
        extracted = extract(path, options, None, notes)
        if column is not None and not extracted.matched:
            raise no_such_column(column, extracted.available)
        if extracted.frame.shape[1] > 1:
            raise InputError(
                f"the riskless rate may be any of {listing(extracted.frame.columns)}; set column "
                "(--riskless-column)"
            )
        rate = extracted.frame.iloc[:, 0].dropna()
        per, units = _quotation(extracted, label_of(path), per, units)
        growth = pd.Series(growth_where_known(rate, timestamps(dates), per, UNITS[units]), dates)
        if growth.isna().all():
            raise InputError(
                f"the rates run from {date_text(rate.index[0])} to {date_text(rate.index[-1])}, "
                "and cover none of the returns' dates"
            )
    years = len(rate) / (calendars.periods_per_year(rate.index) or np.inf)
    if (
        (per, units) == ("year", "percent")
        and years > _LONG_YEARS
        and rate.abs().max() < _NEAR_ZERO
    ):
        notes.warn(
            f"the riskless rate stays under {_NEAR_ZERO}% a year for {years:.0f} years; if it is "
            "in decimals, set units='decimal' (--riskless-units decimal)"
        )
    notes.say(_conversion(rate, growth, per, units))
    simple = (100 * _carried_on(growth, notes).apply(np.expm1)).rename("riskless")
    simple.attrs = marks(simple.to_frame(), Form("percent", False)) | {"notes": notes.decisions}
    report(notes.decisions, notes.doubts, [])
    return simple


def _quotation(
    extracted: Extract, label: str, per: str | None, units: str | None
) -> tuple[str, str]:
    """Whether the rates are for a year or a period, and their units."""
    name, sizes = str(extracted.frame.columns[0]), extracted.frame.iloc[:, 0].abs()
    if per is not None and units is not None:
        return per, units
    stem = re.split(r"[/\\]", label)[-1].replace("_", " ")
    surely_yearly = sizes.quantile(0.9) > _SURELY_YEARLY or YEARLY_SERIES.search(f"{name} {stem}")
    if sizes.median() > _LIKELY_PRICE:
        doubt = "which is more like a price than a rate"
    elif surely_yearly:
        return per or "year", units or "percent"
    elif name == "RF" and (units or sizes.max() > 0.02 or extracted.noted.units):
        return per or "period", units or extracted.noted.units or "percent"
    elif per is not None and extracted.percent:
        return per, "percent"
    else:
        doubt = "which may be in percent or in decimals, for a year or for a period"
    raise InputError(
        f"{excerpt(name)} is about {figure(sizes.median())}, {doubt}; set both per and units "
        "(--riskless-per year or period, and --riskless-units percent or decimal)"
    )


def _conversion(rate: pd.Series, growth: pd.Series, per: str, units: str) -> str:
    own, periods = (calendars.periods_per_year(timestamps(s.index)) for s in (rate, growth))
    quoted, period = "year" if per == "year" else period_name(own), period_name(periods)
    steps = []
    if own and periods and period_name(own) != period:
        gathered = "averaged" if per == "year" else "compounded"
        steps.append(
            f"{gathered} it over each {period}"
            if own > periods
            else f"used it on each {period} of its {period_name(own)}"
        )
    if per == "year":
        steps.append(f"divided it by {periods:g}")
    elif own and periods and own < periods and steps:
        steps = [f"spread it evenly over its {period}s"]
    mean = float(np.expm1(growth).mean())
    yearly = f", or {figure(100 * mean * periods)}% a year" if periods else ""
    done = ", ".join([f"read the riskless rate {excerpt(rate.name)} as {units} a {quoted}", *steps])
    return f"{done}; on the returns' dates it averages {figure(100 * mean)}% a {period}{yearly}"


def _carried_on(growth: pd.Series, notes: Notes) -> pd.Series:
    """Monthly rates are published late, so the last one stands for up to a quarter."""
    last = int(np.flatnonzero(growth.notna())[-1])
    dates = timestamps(growth.index)
    if not isinstance(dates, pd.DatetimeIndex):
        return growth
    late = (dates > dates[last]) & (dates <= dates[last] + _LONGEST_CARRY)
    if late.any():
        notes.say(
            f"the rates end at {date_text(dates[last])}, so the last one was kept for "
            f"{counted(int(late.sum()), 'more date')}"
        )
    return growth.mask(late, growth.iloc[last])
