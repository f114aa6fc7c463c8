"""Rules that date bull and bear markets after the fact, from the price alone.

Both take returns, cumulate them to a log price that starts one period before the first date, and
give a Series that is True on the dates of a bull market. A peak is the last date of a bull market
and a trough the last date of a bear market. A missing return leaves the price unchanged.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from regimezoo._utils.options import require_positive, require_probability
from regimezoo._utils.types import Table
from regimezoo.data.sample import Sample, as_sample
from regimezoo.data.units import UNITS, require_returns
from regimezoo.errors import InputError

Turn = tuple[int, bool]  # a position in the price, and whether it is a peak


def lunde_timmermann(
    returns: Table,
    *,
    rise: float = 0.2,
    fall: float = 0.2,
    window_months: float = 6,
    units: str | None = None,
    log: bool | None = None,
    periods_per_year: float | None = None,
) -> pd.Series:
    """Date bull and bear markets by Lunde and Timmermann's rule, with no model.

    A market turns at its extreme once the price has moved far enough away from it.

    Args:
        returns: a DataFrame, Series or array, oldest first, with NaN where missing.
        rise: the gain from a trough that makes a bull market; 0.2 is 20%.
        fall: the loss from a peak that makes a bear market.
        window_months: the first turning point is the first extreme within this window each way.
        units: "percent" or "decimal". Default: inferred from the volatility.
        log: whether these are log returns. Default: what `read_returns` recorded, else True.
        periods_per_year: needed only if the returns have no dates.

    Returns:
        A Series by date, True in a bull market.
    """
    require_positive("rise", rise)
    require_probability("fall", fall)
    sample = as_sample(returns, units, log=log)
    window = months_to_periods("window_months", window_months, sample, periods_per_year)
    bull = threshold_phases(log_prices(sample, log)[:, None], rise, fall, window)
    return pd.Series(bull[:, 0], index=sample.dates, name="bull")


def pagan_sossounov(
    returns: Table,
    *,
    window_months: float = 8,
    phase_months: float = 4,
    cycle_months: float = 16,
    sharp_move: float = 0.2,
    units: str | None = None,
    log: bool | None = None,
    periods_per_year: float | None = None,
) -> pd.Series:
    """Date bull and bear markets by Pagan and Sossounov's version of the Bry-Boschan rule.

    Args:
        returns: a DataFrame, Series or array, oldest first, with NaN where missing.
        window_months: peaks and troughs are the extremes within this window each way, made to
            alternate.
        phase_months: shorter markets are dropped, unless the price moved by more than `sharp_move`.
        cycle_months: shorter cycles are dropped.
        sharp_move: as a fraction; 0.2 is 20%.
        units: "percent" or "decimal". Default: inferred from the volatility.
        log: whether these are log returns. Default: what `read_returns` recorded, else True.
        periods_per_year: needed only if the returns have no dates.

    Returns:
        A Series by date, True in a bull market.
    """
    require_positive("sharp_move", sharp_move)
    sample = as_sample(returns, units, log=log)
    lengths = {"window": window_months, "phase": phase_months, "cycle": cycle_months}
    window, phase, cycle = (
        months_to_periods(f"{name}_months", months, sample, periods_per_year)
        for name, months in lengths.items()
    )
    prices = log_prices(sample, log)
    peaks, troughs = _extremes(prices, window)
    turns = _alternating(
        [(int(i), bool(peaks[i])) for i in np.flatnonzero(peaks ^ troughs)], prices
    )
    while (censored := _first_censored(turns, prices, phase, cycle, sharp_move)) is not None:
        turns = _alternating(turns[:censored] + turns[censored + 1 :], prices)
    bull = np.full(len(prices) - 1, turns[0][1] if turns else prices[-1] > prices[0])
    for position, is_peak in turns:
        bull[position:] = not is_peak
    return pd.Series(bull, index=sample.dates, name="bull")


def log_prices(sample: Sample, log: bool | None = None) -> np.ndarray:
    if len(sample.assets) != 1:
        raise InputError(f"a dating rule takes one series, not {len(sample.assets)} columns")
    require_returns(sample.units, "price to date")
    returns = np.nan_to_num(sample.values[:, 0]) / UNITS[sample.units]
    if (sample.log if log is None else log) is False:
        if (returns <= -1).any():
            raise InputError(
                "a simple return of -100% or less leaves no price; check log and units"
            )
        returns = np.log1p(returns)
    return np.append(0, np.cumsum(returns))


def months_to_periods(name: str, months: float, sample: Sample, per_year: float | None) -> int:
    require_positive(name, months)
    per_year = sample.periods_per_year if per_year is None else per_year
    if per_year is None:
        raise InputError("the returns have no dates, so give periods_per_year, such as 52")
    require_positive("periods_per_year", per_year)
    return max(round(months * per_year / 12), 1)


def threshold_phases(prices: np.ndarray, rise: float, fall: float, window: int) -> np.ndarray:
    """Lunde and Timmermann's rule on (date + 1, series) log prices; (date, series) bull flags."""
    peaks, troughs = _extremes(prices, window)
    series = np.arange(prices.shape[1])
    turning = peaks ^ troughs
    first = turning.argmax(0)
    # Without any extreme, the series starts in the direction in which it ends.
    bull = np.where(turning.any(0), peaks[first, series], prices[-1] > prices[0])
    opening, extreme, extreme_at = bull.copy(), prices[first, series], first.copy()
    turned = np.zeros(prices.shape, bool)
    down, up = np.log1p(-fall), np.log1p(rise)
    for date, price in enumerate(prices):
        change, started = price - extreme, date > first
        turns = started & np.where(bull, change <= down, change >= up)
        turned[extreme_at[turns], series[turns]] = True
        bull = bull ^ turns
        renewed = started & (turns | np.where(bull, change >= 0, change <= 0))
        extreme, extreme_at = np.where(renewed, price, extreme), np.where(renewed, date, extreme_at)
    return opening ^ np.logical_xor.accumulate(turned[:-1], axis=0)


def _extremes(prices: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """Where the price is the highest, or lowest, within `window` each way; never at either end."""
    size = 2 * window + 1
    peaks = prices == maximum_filter1d(prices, size, axis=0, mode="nearest")
    troughs = prices == minimum_filter1d(prices, size, axis=0, mode="nearest")
    peaks[[0, -1]] = troughs[[0, -1]] = False
    return peaks, troughs


def _alternating(turns: list[Turn], prices: np.ndarray) -> list[Turn]:
    """Keep the highest of adjacent peaks and the lowest of adjacent troughs."""
    kept: list[Turn] = []
    for position, is_peak in turns:
        if not kept or kept[-1][1] != is_peak:
            kept.append((position, is_peak))
        elif (prices[position] > prices[kept[-1][0]]) == is_peak:
            kept[-1] = (position, is_peak)
    return kept


def _first_censored(
    turns: list[Turn], prices: np.ndarray, phase: int, cycle: int, sharp_move: float
) -> int | None:
    """The index of a turn that ends too short a phase, or else splits too short a cycle."""
    for index, ((begin, from_peak), (end, _)) in enumerate(pairwise(turns)):
        move = np.expm1(prices[end] - prices[begin]) * (-1 if from_peak else 1)
        if move <= 0 or (end - begin < phase and move <= sharp_move):
            return index + 1
    for index in range(len(turns) - 2):
        (begin, is_peak), end = turns[index], turns[index + 2][0]
        if end - begin < cycle:
            # The less extreme of the two like turns goes.
            return index if (prices[end] > prices[begin]) == is_peak else index + 2
    return None
