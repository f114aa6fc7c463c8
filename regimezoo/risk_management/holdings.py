"""Weights or positions in money, as one portfolio."""

from collections.abc import Mapping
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


class Book(NamedTuple):
    """What a later night needs of the holdings and of the run that assessed them."""

    seed: int = 0
    default_models: bool = False
    stated_value: bool = False  # so it stays as it is, whatever the positions come to
    prices: list[float] | None = None  # by asset, where the positions are numbers of shares
    priced_row: int = 0  # of the returns, at whose close the user gave those prices
    fitted_weights: list[float] | None = None  # when the book's own return was last fitted
    measure: str = ""  # what the realized measure is, in words
    reading: list[str] | None = None  # the command's NAME=VALUE options that later files need too
    new_nights: int = 0  # that the last update took in


def in_money(
    positions: ByLabel | None, prices: ByLabel | None, assets: pd.Index
) -> tuple[ByLabel | None, pd.Series | None]:
    """With `prices`, the positions are numbers of shares. The prices come back by asset."""
    if prices is None:
        return positions, None
    if positions is None:
        raise InputError("prices turn positions in shares into money, so give positions too")
    counts = pd.Series(aligned(positions, assets, "positions"), assets)
    if isinstance(prices, Mapping | pd.Series):
        prices = pd.Series(prices).reindex(assets).fillna(0)
    known = pd.Series(aligned(prices, assets, "prices"), assets)
    if (unpriced := (counts != 0) & (known <= 0)).any():
        raise InputError(f"prices has no positive price for {unpriced.idxmax()!r}")
    return counts * known, known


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


def require_limit(limit: float | None, holdings: Holdings) -> None:
    if limit is not None:
        require_positive("limit", limit)
        if holdings.value is None:
            raise InputError("a limit is in money, so give positions or a value too")
