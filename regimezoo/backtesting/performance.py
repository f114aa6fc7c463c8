"""Measures of realised returns. Inputs are decimal simple returns over one holding period each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from regimezoo.data.units import per_period

# Measures in the data's units; the others are pure numbers.
IN_UNITS = ("mean", "volatility", "alpha", "max_drawdown", "performance_fee")


class Year(NamedTuple):
    """How holding periods make a year. The default leaves figures per holding period."""

    holdings: float = 1.0  # a year
    horizon: int = 1  # dates in each

    def uncompounded(self, returns: np.ndarray) -> np.ndarray:
        """`returns`, moved to the mean and spread of the sum of the dates that compound to them."""
        if self.horizon == 1:
            return returns
        centre, spread = returns.mean(), returns.std(ddof=1)
        mean, volatility = per_period(centre, spread, self.horizon)
        stretch = np.sqrt(self.horizon) * volatility / spread if spread else 0.0
        return self.horizon * mean + stretch * (returns - centre)

    def charge(self, returns: np.ndarray, amount: float) -> float:
        """What taking `amount` from each of `returns` takes from their yearly mean."""
        means = per_period(returns.mean() - np.array([0, amount]), 0, self.horizon)[0]
        before, after = np.asarray(means)
        return self.holdings * self.horizon * (before - after)


def measures(
    returns: np.ndarray, riskless: np.ndarray, market: np.ndarray, year: Year
) -> dict[str, float]:
    """Those that do not depend on the order of the dates. A ratio of zero to zero is NaN."""
    excess, premium = returns - riskless, market - riskless
    beta = np.cov(excess, premium)[0, 1] / _spread(premium) ** 2
    alpha = year.charge(returns, excess.mean() - beta * premium.mean())
    returns, root = year.uncompounded(returns), np.sqrt(year.holdings)
    excess = returns - year.uncompounded(riskless)
    kurtosis, sharpe = _shape(excess)[1], excess.mean() / _spread(excess)
    downside = np.sqrt((np.minimum(excess, 0) ** 2).mean()) or np.nan
    return {
        "mean": year.holdings * returns.mean(),
        "volatility": root * returns.std(ddof=1),
        "sharpe": root * sharpe,
        # Opdyke's (2007) correction of the ratio's small-sample bias.
        "corrected_sharpe": root * sharpe / (1 + (kurtosis - 1) / (4 * len(excess))),
        "sortino": root * excess.mean() / downside,
        "alpha": alpha,
    } | dict(zip(("skewness", "kurtosis"), _shape(returns), strict=True))


def sharpe_interval(excess: np.ndarray, level: float, independent: int) -> np.ndarray:
    """Opdyke's asymptotic interval for the corrected ratio, from `independent` returns."""
    measured = measures(excess, 0 * excess, excess, Year())
    ratio = measured["corrected_sharpe"]
    variance = 1 + ratio**2 * (measured["kurtosis"] - 1) / 4 - ratio * measured["skewness"]
    reach = stats.norm.ppf((1 + level) / 2) * np.sqrt(variance / independent)
    return np.array([ratio - reach, ratio + reach])


def wealth(returns: np.ndarray) -> np.ndarray:
    """From one, along the first axis. Wealth that is lost stays lost."""
    return np.cumprod(np.maximum(1 + returns, 0), axis=0)


def max_drawdown(returns: np.ndarray) -> float:
    path = np.append(1, wealth(returns))
    return float((1 - path / np.maximum.accumulate(path)).max())


def performance_fee(returns: np.ndarray, benchmark: np.ndarray, risk_aversion: float) -> float:
    """The charge each period that leaves a quadratic-utility investor indifferent.

    It solves mean U(r - fee) = mean U(benchmark), with U(r) = (1 + r) - c (1 + r)^2 and
    c = a / (2 (1 + a)). It is NaN if no charge or subsidy makes up for the strategy's risk, or
    if the benchmark earns more than 1 / a a period, past which U falls.
    """
    bliss = 1 / risk_aversion  # the return at which U peaks
    room = ((benchmark - bliss) ** 2).mean() - returns.var()
    defined = room >= 0 and benchmark.mean() < bliss
    return float(returns.mean() - bliss + np.sqrt(room)) if defined else np.nan


def block_bootstrap(
    statistic: Callable[[np.ndarray], np.ndarray], dates: int, block: int, draws: int, seed: int
) -> np.ndarray:
    """(draw, ...) values of `statistic` at row numbers resampled in circular blocks."""
    from arch.bootstrap import CircularBlockBootstrap

    resampler = CircularBlockBootstrap(block, np.arange(dates), seed=seed)
    return np.array([statistic(rows) for (rows,), _ in resampler.bootstrap(draws)])


def sharpe_gaps(excess: np.ndarray, block: int, draws: int, seed: int) -> np.ndarray:
    """Of each column against the first: its ratio, the gap, and the gap's error and p-value.

    A gap is ranked among the largest standardised ones of each resample (Romano and Wolf, 2005).
    """

    def ratios(rows: np.ndarray) -> np.ndarray:
        spreads = excess[rows].std(0, ddof=1)
        return excess[rows].mean(0) / np.where(spreads > 1e-14, spreads, np.inf)

    observed = ratios(np.arange(len(excess)))
    resampled = block_bootstrap(ratios, len(excess), block, draws, seed)
    gaps, noise = observed - observed[0], resampled - resampled[:, :1] - (observed - observed[0])
    errors = np.where(noise.std(0) > 1e-12, noise.std(0), np.nan)
    largest = np.nan_to_num(np.abs(noise) / errors).max(1)
    beyond = (largest[:, None] >= np.abs(gaps) / errors).sum(0)
    p_values = np.where(np.isnan(errors), np.nan, (1 + beyond) / (1 + draws))
    return np.column_stack([observed, np.append(np.nan, gaps[1:]), errors, p_values])


def _shape(values: np.ndarray) -> tuple[float, float]:
    standard = (values - values.mean()) / (values.std() if _spread(values) > 0 else np.nan)
    return (standard**3).mean(), (standard**4).mean()


def _spread(values: np.ndarray) -> float:
    spread = values.std(ddof=1)
    return float(spread) if spread > 1e-14 else np.nan
