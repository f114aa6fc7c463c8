"""Assets whose prices have stopped, and which can therefore be neither bought nor held."""

import warnings

import numpy as np
import pandas as pd
from jaxtyping import Bool

from regimezoo._utils.words import listed
from regimezoo.data.frames import date_text
from regimezoo.data.sample import Sample
from regimezoo.errors import DataWarning

_LONGEST_HOLIDAY, _MOST_NAMED = 10, 5  # in trading days; assets


def unquoted(sample: Sample) -> Bool[np.ndarray, "date asset"]:
    """Whether, as of each date, an asset has had no return for longer than a holiday lasts."""
    return _silent(sample.values, sample.periods_per_year)


def unquoted_now(returns: np.ndarray, periods_per_year: float | None) -> Bool[np.ndarray, " asset"]:
    """The same as of the last date."""
    if not np.isnan(returns[-1:]).any():
        return np.zeros(returns.shape[1], bool)
    return _silent(returns, periods_per_year)[-1]


def warned_of_unquoted(sample: Sample) -> Bool[np.ndarray, " asset"]:
    """`unquoted_now`, for an optimiser that gives those no weight."""
    stopped = unquoted_now(sample.values, sample.periods_per_year)
    if stopped.any():
        names = unquoted_text(sample, len(sample.dates) - 1)
        message = f"{names}; what is no longer quoted gets no weight"
        warnings.warn(message, DataWarning, stacklevel=3)
    return stopped


def _silent(returns: np.ndarray, periods_per_year: float | None) -> Bool[np.ndarray, "date asset"]:
    rows = np.arange(len(returns))[:, None]
    last_seen = np.maximum.accumulate(np.where(np.isnan(returns), -1, rows))
    silence = last_seen.max(axis=1, keepdims=True) - last_seen
    return silence > _LONGEST_HOLIDAY * (periods_per_year or 252) / 252


def unquoted_text(sample: Sample, row: int) -> str:
    """Those of that date, each with its last return's."""
    seen = sample.frame.iloc[: row + 1, unquoted(sample)[row]]
    named = [
        f"{name!r} has had no return {_since(column)}"
        for name, column in seen.iloc[:, :_MOST_NAMED].items()
    ]
    others = seen.shape[1] - _MOST_NAMED
    return listed(named + [f"likewise {others} more"] * (others > 0))


def _since(returns: pd.Series) -> str:
    last = returns.last_valid_index()
    return "yet" if last is None else f"since {date_text(last)}"
