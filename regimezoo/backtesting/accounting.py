"""What following a table of weights earns, in decimal simple returns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from regimezoo.data.sample import Sample
from regimezoo.data.units import UNITS


class Ledger(NamedTuple):
    weights: Float[
        np.ndarray, "date asset"
    ]  # as held, where a failed date keeps the earlier holdings
    returns: Float[np.ndarray, " date"]  # net of costs; NaN where the horizon passes the data's end
    turnover: Float[np.ndarray, " date"]  # the share of wealth traded
    trades: Float[np.ndarray, "date asset"]
    costs: Float[np.ndarray, " date"]  # the share of wealth that they lost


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


@dataclass(frozen=True, eq=False)
class Market:
    """What a backtest trades in, from its first date on.

    Each date's portfolio is held for `horizon` dates, and replaces the one that ends then.
    """

    assets: Float[np.ndarray, "date asset"]  # the returns over the horizon
    riskless: Float[np.ndarray, " date"]  # likewise
    horizon: int
    cost: np.ndarray | float  # by asset
    unquoted: Bool[np.ndarray, "date asset"]  # as known before each date
    current: Float[np.ndarray, " asset"] | None = None  # held at the start; None is cash
    delay: int = 0

    def growth(self, date: int, positions: np.ndarray) -> float:
        return 1 + self.riskless[date] + positions @ (self.assets[date] - self.riskless[date])

    def follow(self, targets: np.ndarray) -> Ledger:
        """`targets` is NaN where no decision was made."""
        account, (weights, trades) = Account.opened(self), np.zeros((2, *targets.shape))
        for date, target in enumerate(targets):
            before = account.weights
            weights[date], account = account.traded(self, target)
            trades[date] = weights[date] - before
        costs = (self.cost * np.abs(trades)).sum(1)
        growth = np.array([self.growth(*dated) for dated in enumerate(weights)])
        return Ledger(weights, growth * (1 - costs) - 1, np.abs(trades).sum(1), trades, costs)


class Account(NamedTuple):
    """One strategy's holdings, as they will have drifted by each of the coming dates."""

    date: int
    coming: tuple[np.ndarray, ...]
    begun: tuple[bool, ...]  # for each, whether its first purchase is behind it

    @classmethod
    def opened(cls, market: Market) -> "Account":
        held = np.zeros(market.assets.shape[1]) if market.current is None else market.current
        return cls(0, (held,) * market.horizon, (market.current is not None,) * market.horizon)

    @property
    def weights(self) -> np.ndarray:
        return self.coming[0]

    def tradable(self, market: Market) -> np.ndarray:
        """The weights once whatever is no longer quoted has become cash."""
        return np.where(market.unquoted[self.date], 0.0, self.weights)

    def traded(self, market: Market, target: np.ndarray) -> tuple[np.ndarray, "Account"]:
        """The positions taken today, and the account on the next date."""
        decided = not np.isnan(target).any()
        positions = np.where(market.unquoted[self.date], 0.0, target if decided else self.weights)
        growth = market.growth(self.date, positions)
        drifted = (
            positions * (1 + market.assets[self.date]) / growth if growth > 0 else 0 * positions
        )
        begun = (*self.begun[1:], self.begun[0] or decided)
        return positions, Account(self.date + 1, (*self.coming[1:], drifted), begun)


def among_quoted(targets: np.ndarray, unquoted: np.ndarray) -> np.ndarray:
    """Long weights by date, with those of assets that are no longer quoted spread over the rest."""
    kept = np.where(unquoted, 0.0, targets)
    spread = unquoted.any(1) & (targets >= 0).all(1) & kept.any(1)
    scales = np.divide(targets.sum(1), kept.sum(1), np.ones(len(kept)), where=spread)
    return kept * scales[:, None]
