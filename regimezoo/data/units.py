"""What a table's numbers mean: percent or decimal, and log or simple returns."""

import warnings
from collections.abc import Callable, Hashable
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from regimezoo.data.witnesses import Witnesses, searched_values
from regimezoo.errors import DataWarning, InputError

OTHER = "other"  # the units of a series that is not a return, such as an interest rate
RETURN_UNITS = ("percent", "decimal")
UNITS = {"percent": 100.0, "decimal": 1.0, OTHER: 100.0}
Values = TypeVar("Values", bound=Any)  # a number, an array or a table

# Volatilities as typed: the least in doubt, the least read as percent, and the most in doubt.
_YEARLY, _UNDATED = (0.8, 1.5, 3.0), (0.1, 0.3, 0.45)
_IMPLAUSIBLE_RATE = 0.3  # a year
_FEWEST_WITNESSES, _CLEARLY_CLOSER = 8, 5
_MIXED_RATIO, _FEWEST_LOSSES = 50, 0.2  # a bill is far quieter than a stock, but seldom loses


class Form(NamedTuple):
    """None stands for what is not known."""

    units: str | None = None
    log: bool | None = None
    stale: bool = False  # noted as log returns, of values that have since changed beyond tracing


def require_returns(units: str, what: str) -> None:
    if units == OTHER:
        raise InputError(f"the series was declared not to be a return, so it has no {what}")


def form_text(units: str, log: bool | None) -> str:
    if units == OTHER:
        return "values that are not returns"
    return f"{units} {'' if log is None else 'log ' if log else 'simple '}returns"


def to_simple(returns: Values, units: str) -> Values:
    """Log returns as simple ones, in the same units."""
    return UNITS[units] * np.expm1(returns / UNITS[units])


def to_log(returns: Values, units: str) -> Values:
    return UNITS[units] * np.log1p(returns / UNITS[units])


def per_period(mean: Values, volatility: Values, horizon: int) -> tuple[Values, Values]:
    """The mean and volatility of independent decimal returns that compound to these."""
    if horizon == 1:
        return mean, volatility
    gross = np.maximum(1 + mean, 1e-12)
    growth = gross ** (1 / horizon)
    return growth - 1, growth * np.sqrt(np.expm1(np.log1p((volatility / gross) ** 2) / horizon))


def marks(frame: pd.DataFrame, form: Form) -> dict[Hashable, object]:
    """The `attrs` from which `noted_form` reads `form` back.

    pandas carries `attrs` through arithmetic, so they hold some of the values too. These show
    whether the table has since been rescaled, or turned from log returns to simple or back.
    """
    attrs: dict[Hashable, object] = {} if form.log is None else {"log": form.log}
    if form.units is not None:
        attrs |= {
            "units": form.units,
            "spread": float(np.nan_to_num(_typical(np.nanstd, frame, ddof=1))),
        }
    return attrs | {"witnesses": Witnesses.of(frame).packed()}


def noted_form(frame: pd.DataFrame, source: object) -> Form:
    """What the `attrs` of `source`, the table that `frame` was made from, still tell of it."""
    attrs = getattr(source, "attrs", {})
    noted = Form(attrs.get("units"), attrs.get("log"))
    if noted.units == OTHER:
        return noted
    if "witnesses" in attrs and len((witnesses := Witnesses.unpacked(attrs["witnesses"])).values):
        traced = _traced(frame, noted, witnesses) or _traced_roughly(frame, noted, witnesses)
        if traced is not None:
            return traced
        missed = witnesses.expected_in(frame) >= _FEWEST_WITNESSES
        noted = noted._replace(stale=bool(noted.log and missed))
    if "spread" not in attrs:
        return noted
    spread = _typical(np.nanstd, frame, ddof=1)
    return noted if 0.1 * spread < attrs["spread"] < 10 * spread else noted._replace(units=None)


def stale_note(what: str, remedy: str) -> str:
    return (
        f"{what} came from log returns, and have changed in a way that cannot be traced; they are "
        f"still taken as log returns. {remedy}"
    )


def mixed_units(frame: pd.DataFrame, source: object) -> str | None:
    """A doubt, if one column looks like percent and another like decimals."""
    if frame.shape[1] < 2 or getattr(source, "attrs", {}).get("units") == OTHER:
        return None
    risky = (frame < 0).sum() >= np.maximum(_FEWEST_LOSSES * frame.count(), 3)
    spreads = frame.std()[risky]
    if not spreads.max() > _MIXED_RATIO * spreads.min() > 0:
        return None
    wild, quiet = spreads.idxmax(), spreads.idxmin()
    noted = [noted_form(frame[[name]], source).units for name in (wild, quiet)]
    if noted[0] is not None and noted[0] == noted[1]:
        return None
    return (
        f"column {wild!r} is {spreads.max() / spreads.min():.0f} times as volatile as {quiet!r}, "
        "as if one were in percent and the other in decimals; rescale one, or set units to confirm"
    )


def inferred_units(frame: pd.DataFrame, periods_per_year: float | None) -> tuple[str, str | None]:
    """Decimal if the volatility is under 1.5 a year, or 0.3 a period; and any doubt of that."""
    spread = _typical(np.nanstd, frame, ddof=1)
    spread = float(frame.abs().max().max()) if np.isnan(spread) else spread
    periods, span = (1, "a period") if periods_per_year is None else (periods_per_year, "a year")
    low, middle, high = _UNDATED if periods_per_year is None else _YEARLY
    volatility, mean = spread * np.sqrt(periods), _typical(np.nanmean, frame) * periods
    units, other = ("decimal", "percent") if volatility < middle else ("percent", "decimal")
    sure_doubling = (
        len(frame) > 10 and mean > 1 and mean > 3 * volatility * np.sqrt(periods / len(frame))
    )
    if not (low < volatility < high or (units == "decimal" and sure_doubling)):
        return units, None
    percent = 100 / UNITS[units]
    return units, (
        f"the units are in doubt: read as {units}, the returns have a mean of "
        f"{percent * mean:.3g}% and a volatility of {percent * volatility:.3g}% {span}; set "
        f"units to '{units}' to confirm that, or to '{other}'"
    )


def check_riskless(rate: float, units: str, periods_per_year: float | None) -> None:
    """Warn of a rate per period that looks like a yearly one, or like percent among decimals."""
    if periods_per_year and (yearly := rate / UNITS[units] * periods_per_year) > _IMPLAUSIBLE_RATE:
        warnings.warn(
            f"the riskless rate comes to {yearly:.0%} a year; it should be per period, and in "
            f"{units} units like the returns",
            DataWarning,
            stacklevel=4,
        )


def _typical(statistic: Callable[..., np.ndarray], frame: pd.DataFrame, **options: int) -> float:
    """The median over the columns; NaN where none has enough values."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return float(np.nanmedian(statistic(frame.to_numpy(float), axis=0, **options)))


def _undone(values: np.ndarray, noted: Form) -> list[tuple[np.ndarray, Form]]:
    """For each form that `values` may have now, what they were when `noted`."""
    candidates = [(values, noted)]
    with np.errstate(all="ignore"):
        for then, now in product([noted.units] if noted.units else RETURN_UNITS, RETURN_UNITS):
            rescaled = values * (UNITS[then] / UNITS[now])
            candidates += [
                (rescaled, Form(now, noted.log)),
                (to_log(rescaled, then), Form(now, False)),
                (to_simple(rescaled, then), Form(now, True)),
            ]
    return candidates


def _traced(frame: pd.DataFrame, noted: Form, witnesses: Witnesses) -> Form | None:
    """The form under which most values map back onto witnesses; None if too few do."""
    candidates = _undone(np.unique(searched_values(frame)), noted)
    with np.errstate(all="ignore"):
        counts = [witnesses.count_among(values) for values, _ in candidates]
    # A few match by chance, such as a rounded return of a price in cents.
    enough = max(counts) > witnesses.expected_in(frame) / 4
    return candidates[np.argmax(counts)][1] if enough else None


def _traced_roughly(frame: pd.DataFrame, noted: Form, witnesses: Witnesses) -> Form | None:
    """The form that is clearly closest cell by cell, which rounding or a constant leaves so."""
    then, now = witnesses.paired_with(frame)
    if len(then) < _FEWEST_WITNESSES:
        return None
    with np.errstate(all="ignore"):
        gaps = [(np.std(values - then), form) for values, form in _undone(now, noted)]
    gaps = [(gap, form) for gap, form in gaps if np.isfinite(gap)]
    least, closest = min(gaps, key=lambda pair: pair[0])
    rival = min((gap for gap, form in gaps if form.log != closest.log), default=0.0)
    return closest if _CLEARLY_CLOSER * least < rival else None
