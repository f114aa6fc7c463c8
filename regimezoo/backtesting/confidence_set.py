"""Hansen, Lunde and Nason's (2011) model confidence set, through `arch`."""

import numpy as np
import pandas as pd

from regimezoo._backend import helper_process
from regimezoo.backtesting import arch_calls

_FEWEST_DATES = 100


def confidence_set_p(losses: pd.DataFrame, horizon: int) -> pd.Series:
    """By column of (date, forecaster) losses. The 90% set holds those with a p-value over 0.1.

    It reads horizons that do not overlap, and is empty with too few of them, or with fewer than two
    forecasters whose losses are finite.
    """
    losses = losses.loc[:, np.isfinite(losses).all()].iloc[::horizon]
    if len(losses) < _FEWEST_DATES or losses.shape[1] < 2:
        return pd.Series(dtype=float)
    # The test divides by the spread of each difference, so twins enter once.
    values = losses.to_numpy().T
    first_twin = [np.isclose(values, own, 1e-9, 1e-12).all(1).argmax() for own in values]
    distinct, places = np.unique(first_twin, return_inverse=True)
    if len(distinct) == 1:
        return pd.Series(1.0, losses.columns)
    block = round(len(losses) ** (1 / 3) / 2)
    p_values = helper_process.call(arch_calls.confidence_set, values[distinct].T, block)
    return pd.Series(p_values[places], losses.columns)
