"""Returns with the ranges of their own intraday paths, and the recursion on both in plain loops."""

import numpy as np
import pandas as pd

from tests.kit.volatility import Recursion

MEASURED = {
    "realized_share": 0.25,
    "slow_share": 0.1,
    "slow_decay": 0.95,
    "realized_scale": 0.5,
    "realized_power": 1.0,
    "realized_weight": 0.4,
    "realized_noise": 0.3,
}


def bars(length, seed=0, assets=1):
    """Percent log returns and ranges of Brownian days, whose log volatility is autoregressive."""
    random, logs = np.random.default_rng(seed), np.zeros(length)
    for date in range(1, length):
        logs[date] = 0.96 * logs[date - 1] + 0.15 * random.standard_normal()
    steps = random.standard_normal((length, 40, assets)) + random.standard_normal((length, 40, 1))
    paths = (np.exp(logs)[:, None, None] * steps / np.sqrt(80)).cumsum(1)
    highs, lows = paths.max(1).clip(0), paths.min(1).clip(max=0)
    dates = pd.bdate_range("2020-01-01", periods=length, name="date")
    return [pd.DataFrame(a, dates, list("ABCDEF"[:assets])) for a in (paths[:, -1], highs, lows)]


def returns_and_ranges(length, seed=0, assets=1):
    returns, highs, lows = bars(length, seed, assets)
    return returns, highs - lows


def price_bars(length, seed=0, assets=1):
    """By asset, a table of bars as a download has it."""
    returns, highs, lows = bars(length, seed, assets)
    opens = returns.cumsum().shift(fill_value=0)
    fields = {"Open": opens, "High": opens + highs, "Low": opens + lows, "Close": opens + returns}
    return {
        asset: pd.DataFrame({n: 100 * np.exp(f[asset] / 100) for n, f in fields.items()}).round(4)
        for asset in returns
    }


class MeasuredRecursion:
    def __init__(self, garch, values, density):
        self.garch, self.values, self.slow = garch, values, garch.state
        self.mean_size = Recursion(garch.kind, 1, 1, 0, 0, density).kept if garch.power == 1 else 1

    @property
    def volatility(self):
        return self.garch.volatility

    def see(self, residual, measure):
        garch, (share, slow_share, decay, scale, power, weight, _) = self.garch, self.values
        size = abs(residual) ** garch.power / self.mean_size
        today = for_slow = scale * measure**power / self.mean_size
        today = np.where(np.isnan(measure), weight * size + (1 - weight) * garch.state, today)
        for_slow = np.where(np.isnan(measure), size, for_slow)
        today = np.where(np.isnan(residual), garch.state, today)
        news = np.where(
            np.isnan(residual), (garch.kept - garch.beta) * garch.state, garch.news(residual)
        )
        memory = slow_share * self.slow + (1 - slow_share) * garch.state
        garch.state = garch.omega + news + garch.beta * (share * today + (1 - share) * memory)
        self.slow = np.where(
            np.isnan(residual), self.slow, decay * self.slow + (1 - decay) * for_slow
        )
