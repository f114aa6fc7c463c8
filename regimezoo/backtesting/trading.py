"""Carrying each strategy's holdings from one decision to the next."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from regimezoo.backtesting.accounting import Account, Market


class Holdings(NamedTuple):
    """The accounts of the strategies that need theirs, on the date of the next decision's trade."""

    accounts: dict[Hashable, Account]

    @classmethod
    def opened(cls, market: Market, names: Sequence[Hashable]) -> "Holdings":
        holdings = cls(dict.fromkeys(names, Account.opened(market)))
        for _ in range(market.delay):
            holdings = holdings.after(market, {})
        return holdings

    def after(self, market: Market, decisions: dict[Hashable, list[float] | None]) -> "Holdings":
        """Decisions that would be traded after the data's end change nothing."""
        accounts = dict(self.accounts)
        for name, account in self.accounts.items():
            if account.date < len(market.assets) - 1:
                accounts[name] = account.traded(market, np.array(decisions.get(name) or np.nan))[1]
        return Holdings(accounts)
