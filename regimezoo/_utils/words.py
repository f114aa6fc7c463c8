"""Counts, periods and numbers as people write them."""

import math
from collections.abc import Iterable

_PERIODS = {
    "day": (240, 366),
    "week": (48, 53),
    "month": (12, 12),
    "quarter": (4, 4),
    "year": (1, 1),
}


def counted(count: int, noun: str) -> str:
    """Such as "1 asset" and "1,200 assets"."""
    return f"{count:,} {noun}{'' if count == 1 or noun == 'series' else 's'}"


def period_name(periods_per_year: float | None) -> str:
    """Such as "week", or "period" where the calendar has no usual name."""
    names = (
        name for name, (low, high) in _PERIODS.items() if low <= (periods_per_year or 0) <= high
    )
    return next(names, "period")


def next_span(count: int, period: str) -> str:
    """Such as "next week" and "the next 10 days"."""
    if count > 1:
        return f"the next {counted(count, period)}"
    return "the next day" if period == "day" else f"next {period}"


def over(count: int, period: str) -> str:
    """Such as "Over the next week"."""
    return f"Over the next {period if count == 1 else counted(count, period)}"


def listed(items: Iterable[object]) -> str:
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def figure(value: float, units: str | None = None) -> str:
    """Three significant digits without an exponent, and a percent sign if `units` call for one."""
    if not math.isfinite(value):
        return str(value)
    decimals = 0 if abs(value) < 5e-9 else max(2 - math.floor(math.log10(abs(value))), 0)
    text = f"{round(value, decimals) + 0.0:,.{decimals}f}"
    return (text.rstrip("0").rstrip(".") if decimals else text) + "%" * (units == "percent")


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.{3 if p_value < 0.1 else 2}f}"
