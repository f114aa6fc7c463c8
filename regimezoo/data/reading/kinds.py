"""Telling prices from returns."""

import re

import numpy as np
import pandas as pd

from regimezoo.data.reading.extracting import Extract
from regimezoo.data.reading.options import Notes, excerpt, listing
from regimezoo.data.reading.vocabulary import RETURN
from regimezoo.errors import InputError

_RATE_NAME = re.compile(r"rf|risk.?(free|less).*|t.?bills?", re.IGNORECASE)
_LOG_NAME = re.compile(r"(?<![a-z])(log|ln)(.?ret[a-z]*)?(?![a-z])", re.IGNORECASE)
_ENOUGH = 30  # Values needed before persistence says anything.


def decide_kind(extract: Extract, kind: str, notes: Notes) -> str:
    """The kind as told, with a warning if implausible, or by the evidence."""
    if kind in ("prices", "other"):
        return kind
    verdicts = _verdicts(extract)
    prices = [name for name, verdict in verdicts.items() if verdict == "prices"]
    returns = [name for name, verdict in verdicts.items() if verdict == "returns"]
    if kind == "returns":
        if prices:
            notes.warn(
                f"the values of {listing(prices)} look like prices, not returns: they are positive "
                "and move slowly; if so, set kind='prices'"
            )
        return kind
    if prices and returns:
        raise InputError(
            f"{excerpt(prices[0])} looks like prices but {excerpt(returns[0])} like returns; set "
            "columns to those of one sort, or set kind to 'prices' or 'returns', or to 'other' "
            "for series such as growth or an interest rate"
        )
    if not prices and not returns:
        raise InputError(
            f"cannot tell whether {listing(verdicts)} holds prices or returns; set kind to "
            "'prices' or 'returns', or to 'other' for a series such as growth or an interest rate"
        )
    return "prices" if prices else "returns"


def is_returns_by_name_alone(column: pd.Series) -> bool:
    """Such as "RF", which is a riskless rate in one file and a bank's shares in another."""
    return bool(_RATE_NAME.fullmatch(str(column.name))) and _by_values(column) == "prices"


def named_as_log(names: pd.Index) -> bool:
    return all(_LOG_NAME.search(name) for name in names)


def _verdicts(extract: Extract) -> dict[str, str | None]:
    frame = extract.frame
    if extract.closes and not extract.percent:
        # Returns computed from a close often keep its name, so the values have the last word.
        return {
            n: "returns" if _by_values(frame[n]) == "returns" else "prices" for n in frame.columns
        }
    verdicts: dict[str, str | None] = {}
    for name in frame.columns:
        verdict = _by_values(frame[name])
        if name in extract.percent or _RATE_NAME.fullmatch(name):
            verdict = "returns"
        elif verdict is None and RETURN.search(name):
            verdict = "returns" if frame[name].std() > 0.2 * abs(frame[name].median()) else None
        verdicts[name] = verdict
    # A yield or an interest rate beside returns is positive and slow too, but small.
    volatility = frame[[n for n, verdict in verdicts.items() if verdict == "returns"]].std().max()
    for name in frame.columns:
        if verdicts[name] == "prices" and frame[name].median() < 0.5 * volatility:
            verdicts[name] = None
    return verdicts


def _by_values(series: pd.Series) -> str | None:
    """Prices are positive and near their last value; returns change sign and are not."""
    values = series.dropna().to_numpy()
    if len(values) < 2 or not values.any():
        return "returns" if (values <= 0).any() else None
    size = np.abs(values[1:]) + np.abs(values[:-1])
    slow = np.median(np.abs(np.diff(values))[size > 0] / size[size > 0]) < 0.1
    persistence = None
    if len(values) >= _ENOUGH and np.ptp(values) > 0:
        ranks = pd.Series(values).rank().to_numpy()
        persistence = 1 - np.diff(ranks).var() / (2 * ranks.var())
    negative = int((values < 0).sum())
    # One bad print does not make returns of prices. Gross returns are slow but not persistent.
    positive = negative <= max(1, 0.05 * len(values)) and np.median(values) > 0
    if positive and (slow if persistence is None else persistence > (0.3 if slow else 0.8)):
        return "prices"
    return "returns" if negative and (persistence is None or persistence < 0.9) else None
