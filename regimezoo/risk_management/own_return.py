"""A book's own return, as one series that the models of one series can be fitted to."""

from dataclasses import replace

import numpy as np
import pandas as pd

from regimezoo.data.sample import Sample
from regimezoo.data.units import to_simple

_MOSTLY_SHORT = -0.5  # net exposure over gross
_DRIFT = 0.15  # of the volatility; two histories so near have a correlation of 0.99


def exposure(weights: np.ndarray) -> float:
    """The book is this much of its own series: its gross weight, negative if it is mostly short."""
    gross = np.abs(weights).sum()
    return float(-gross if weights.sum() < _MOSTLY_SHORT * gross else gross)


def own_return(sample: Sample, weights: np.ndarray, *, simple: bool = True) -> Sample:
    """What today's weights would have earned on each date, for each unit of `exposure`.

    It begins once every asset has. After that, a missing return counts as an unchanged price.
    Unless `simple`, log returns are weighted as they are, which is what a backtest scores.
    """
    frame = to_simple(sample.frame, sample.units) if simple and sample.log else sample.frame
    seen = frame.notna()
    known = seen.cummax().all(axis=1) & seen.any(axis=1)
    series = pd.Series(np.nan_to_num(frame.to_numpy()) @ weights / exposure(weights), frame.index)
    return replace(
        sample,
        frame=series.where(known).to_frame("the book"),
        log=False if simple else sample.log,
        name=None,
        realized=None,
    )


def has_drifted(sample: Sample, fitted: np.ndarray, weights: np.ndarray) -> bool:
    """Whether `weights` have another history than those that were `fitted`."""
    before, now = (own_return(sample, one).values for one in (fitted, weights))
    return bool(np.nanstd(now - before) > _DRIFT * np.nanstd(before))
