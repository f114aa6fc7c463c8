"""What following a table of weights earns, in decimal simple returns."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from regimezoo.data.sample import Sample
from regimezoo.data.units import UNITS


class Ledger(NamedTuple):
    weights: Float[
        np.ndarray, "date asset"
    ]  # as held, where a failed date keeps the earlier holdings
    returns: Float[np.ndarray, " date"]  # net of costs; NaN where the horizon passes the data's end
    turnover: Float[np.ndarray, " date"]  # the share of wealth traded


def simple_returns(values: np.ndarray | float, sample: Sample) -> np.ndarray:
    """A missing return is a price that did not move, as on a holiday."""
    decimal = np.nan_to_num(values) / UNITS[sample.units]
    return np.expm1(decimal) if sample.log else decimal


def rate_over(rate: float, horizon: int, sample: Sample) -> float:
    """What a rate per date comes to over `horizon` dates, in the sample's units and form."""
    scale = UNITS[sample.units]
    if sample.log or horizon == 1:
        return horizon * rate
    return scale * ((1 + rate / scale) ** horizon - 1)


def compounded(simple: np.ndarray, horizon: int) -> np.ndarray:
    """Each date's return over it and the `horizon` - 1 dates after."""
    if horizon == 1:
        return simple
    growth = pd.DataFrame(1 + simple).rolling(horizon).apply(np.prod, raw=True).shift(1 - horizon)
    return growth.to_numpy().reshape(simple.shape) - 1


def follow(
    targets: np.ndarray, assets: np.ndarray, riskless: np.ndarray, horizon: int, cost: float
) -> Ledger:
    """Each date's portfolio is held for `horizon` dates, and replaces the one that ends then.

    `targets` is NaN where no decision was made. `assets` and `riskless` cover the horizon.
    """
    weights, (returns, turnover) = targets.copy(), np.zeros((2, len(targets)))
    drifted = np.zeros((len(targets) + horizon, targets.shape[1]))
    for date, target in enumerate(targets):
        positions = weights[date] = drifted[date] if np.isnan(target).any() else target
        turnover[date] = np.abs(positions - drifted[date]).sum()
        growth = 1 + riskless[date] + positions @ (assets[date] - riskless[date])
        returns[date] = growth * (1 - cost * turnover[date]) - 1
        if growth > 0:
            drifted[date + horizon] = positions * (1 + assets[date]) / growth
    return Ledger(weights, returns, turnover)
