"""The record of a book's nights, and what it shows, in words."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from regimezoo._utils.words import counted, figure
from regimezoo.analysis.risk_tests import traffic_light
from regimezoo.backtesting.racing import POOL, Race
from regimezoo.data.frames import date_text

_BASEL_DATES = 250


class OneDate(NamedTuple):
    """The figures over one date at the highest confidence, in percent of `value`."""

    value_at_risk: float
    expected_shortfall: float
    value: float | None

    def money(self, percent: float) -> float:
        return percent * (self.value or np.nan) / 100

    def exceeds(self, limit: float | None) -> bool:
        return limit is not None and -self.money(self.value_at_risk) > limit

    def columns(self, prefix: str = "") -> dict[str, float]:
        figures = {
            "value_at_risk": self.value_at_risk,
            "expected_shortfall": self.expected_shortfall,
        }
        figures |= {f"{name}_money": self.money(percent) for name, percent in figures.items()}
        return {prefix + name: number for name, number in figures.items()}


class Breaches(NamedTuple):
    """Of the nights so far; and of the last 250 dates, which the backtest fills up."""

    breached: int
    nights: int
    traffic_light: str
    recent_breached: int
    recent_dates: int


def night(gain: float, before: OneDate, after: OneDate, limit: float | None) -> dict[str, object]:
    """One row. `gain` is the date's simple return in percent, on the positions of `before`."""
    outcome = {
        "return": gain,
        "profit": before.money(gain),
        "breached": gain < before.value_at_risk,
    }
    return outcome | before.columns("previous_") | closing(after, limit)


def closing(after: OneDate, limit: float | None) -> dict[str, object]:
    return {**after.columns(), "over_limit": after.exceeds(limit)}


def breaches(nights: pd.DataFrame, backtest: Race | None, level: float) -> Breaches:
    hits = nights["breached"].to_numpy(bool)
    if backtest is not None:
        tested = backtest.forecasts[POOL].dropna(subset=["realised", "value_at_risk"])
        tested = tested[tested.index < nights.index[0]]
        hits = np.append(tested["realised"] < tested["value_at_risk"], hits)
    recent, count = hits[-_BASEL_DATES:], int(nights["breached"].sum())
    return Breaches(
        count, len(nights), traffic_light(recent, level), int(recent.sum()), len(recent)
    )


def news(nights: pd.DataFrame, record: Breaches, confidence: str, period: str) -> list[str]:
    """Of the last night."""
    row = nights.iloc[-1]
    in_money = bool(np.isfinite(row["profit"]))

    def amount(name: str) -> float:
        return row[f"{name}_money" if in_money else name]

    def shown(number: float) -> str:
        return money_text(number) if in_money else figure(number, "percent")

    def moved(name: str) -> str:
        before, now = amount(f"previous_{name}"), amount(name)
        change = (
            f" ({now / before - 1:+.0%})" if np.isfinite([before, now]).all() and before < 0 else ""
        )
        return f"{shown(now)}, from {shown(before)}{change}"

    gain = row["profit" if in_money else "return"]
    side = "beyond" if row["breached"] else "within"
    tested = record.recent_dates - min(record.nights, record.recent_dates)
    return [
        f"{'BREACH: ' * bool(row['breached'])}On {date_text(nights.index[-1])} the book "
        f"{'lost' if gain < 0 else 'gained'} {shown(abs(gain))}, {side} its {confidence} value at "
        f"risk of {shown(amount('previous_value_at_risk'))}.",
        f"For the next {period}, the value at risk is {moved('value_at_risk')}; the expected "
        f"shortfall is {moved('expected_shortfall')}.",
        f"Breaches so far: {record.breached} in {counted(record.nights, period)}. Traffic light: "
        f"{record.traffic_light}, with {record.recent_breached} in the last "
        f"{counted(record.recent_dates, period)}"
        + (f", of which {tested} are the backtest's." if tested else "."),
    ]


def on_limit(today: OneDate, limit: float, period: str) -> str:
    loss = -today.money(today.value_at_risk)
    verdict = "OVER THE LIMIT" if today.exceeds(limit) else "Within the limit"
    return (
        f"{verdict} of {money_text(limit)}: one {period}'s value at risk is a loss of "
        f"{money_text(loss)}, or {loss / limit:.0%} of it."
    )


def shown(nights: pd.DataFrame, limited: bool) -> pd.DataFrame:
    """The columns that a reader wants, in money where there is any."""
    in_money = nights["profit"].notna().any()
    risk = "value_at_risk_money" if in_money else "value_at_risk"
    names = ["profit" if in_money else "return", f"previous_{risk}", "breached", risk]
    return nights[names + ["over_limit"] * limited].rename(date_text)


def money_text(amount: float) -> str:
    if not np.isfinite(amount):
        return "infinite"
    return f"{amount:,.{0 if abs(amount) >= 100 else 2}f}"
