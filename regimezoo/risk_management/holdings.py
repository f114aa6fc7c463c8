"""Weights or positions in money, as one portfolio."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from regimezoo._utils.options import require_positive
from regimezoo.data.sample import ByLabel, aligned
from regimezoo.errors import InputError

_MOST_GROSS = 20


class Holdings(NamedTuple):
    weights: pd.Series
    value: float | None  # what the weights are shares of
    basis: str  # in words


def holdings_of(
    assets: pd.Index, weights: ByLabel | None, positions: ByLabel | None, value: float | None
) -> Holdings:
    if weights is not None and positions is not None:
        raise InputError("give weights or positions, not both")
    if value is not None:
        require_positive("value", value)
    basis = "" if value is None else f"a value of {value:,.0f}"
    if positions is not None:
        amounts = aligned(positions, assets, "positions")
        if value is None:
            value = float(np.abs(amounts).sum())
            basis = f"a {'gross exposure' if (amounts < 0).any() else 'value'} of {value:,.0f}"
        shares = amounts / (value or 1)
    elif weights is not None:
        shares = aligned(weights, assets, "weights")
        if np.abs(shares).sum() > _MOST_GROSS:
            raise InputError(
                f"the weights' sizes add up to {np.abs(shares).sum():g}; give them as shares, such "
                "as 0.6, or give positions in money"
            )
    else:
        shares = np.full(len(assets), 1 / len(assets))
    if not shares.any():
        raise InputError("the portfolio holds nothing")
    return Holdings(pd.Series(shares, assets, name="weight"), value, basis)
