"""Tests of one series for normality and autocorrelation that hold their size in small samples."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import stats

_SIMULATIONS, _CHUNKS = 9999, 9
_LONGEST_SIMULATED = 1000  # dates; the chi-squared distribution serves beyond

# Each statistic maps (..., date) values and a number of lags to (...).
Statistic = Callable[[np.ndarray, int], np.ndarray]


def ljung_box(values: np.ndarray, lags: int) -> np.ndarray:
    """T (T + 2) sum_k r_k^2 / (T - k), of the autocorrelations r_k."""
    dates, centred = values.shape[-1], values - values.mean(-1, keepdims=True)
    total = sum(
        np.vecdot(centred[..., lag:], centred[..., :-lag]) ** 2 / (dates - lag)
        for lag in range(1, lags + 1)
    )
    with np.errstate(invalid="ignore"):
        return dates * (dates + 2) * total / np.vecdot(centred, centred) ** 2


def ljung_box_squares(values: np.ndarray, lags: int) -> np.ndarray:
    return ljung_box(values**2, lags)


def ljung_box_ranked_squares(values: np.ndarray, lags: int) -> np.ndarray:
    """Ranks have one distribution under independence, however heavy the tails."""
    return ljung_box(stats.rankdata(values**2, axis=-1), lags)


def robust_ljung_box(values: np.ndarray, lags: int) -> np.ndarray:
    """sum_k (sum_t x_t x_{t-k})^2 / sum_t (x_t x_{t-k})^2, of the centred values.

    Each autocovariance is judged by its own variance, which volatility clustering raises.
    """
    centred = values - values.mean(-1, keepdims=True)
    total = np.zeros(values.shape[:-1])
    for lag in range(1, lags + 1):
        products = centred[..., lag:] * centred[..., :-lag]
        total += products.sum(-1) ** 2 / np.maximum(np.vecdot(products, products), 1e-300)
    return total


def jarque_bera(values: np.ndarray, lags: int = 0) -> np.ndarray:
    """T (skewness^2 + (kurtosis - 3)^2 / 4) / 6, which has no lags."""
    centred = values - values.mean(-1, keepdims=True)
    squares = centred**2
    variance = squares.mean(-1)
    skewness = (squares * centred).mean(-1) / variance**1.5
    kurtosis = (squares**2).mean(-1) / variance**2
    return values.shape[-1] * (skewness**2 + (kurtosis - 3) ** 2 / 4) / 6


def arch_test(values: np.ndarray, lags: int) -> tuple[float, float]:
    """Engle's T R^2 of (date,) squares on their lags, and the p-value of that regression's F."""
    from statsmodels.api import OLS, add_constant

    windows = np.lib.stride_tricks.sliding_window_view(values**2, lags + 1)
    regression = OLS(windows[:, -1], add_constant(windows[:, :-1])).fit()
    return float(regression.nobs * regression.rsquared), float(regression.f_pvalue)


def calibrated(statistic: Statistic, values: np.ndarray, lags: int = 0) -> tuple[float, float]:
    """A statistic of (date,) values, and its p-value among independent normal series as long."""
    observed, dates = float(statistic(values, lags)), len(values)
    if math.isnan(observed):
        return observed, math.nan
    if dates > _LONGEST_SIMULATED:
        return observed, float(stats.chi2.sf(observed, 2 if statistic is jarque_bera else lags))
    # The distribution changes slowly with the length, so series of about one length share a
    # simulation.
    step = 1 if dates <= 100 else 10 if dates <= 300 else 50
    simulated = _null_distribution(statistic, step * math.ceil(dates / step), lags)
    return observed, float((1 + (simulated >= observed * (1 - 1e-9)).sum()) / (1 + _SIMULATIONS))


@lru_cache(maxsize=256)
def _null_distribution(statistic: Statistic, dates: int, lags: int) -> np.ndarray:
    random, shape = np.random.default_rng(dates), (_SIMULATIONS // _CHUNKS, dates)
    return np.concatenate([statistic(random.standard_normal(shape), lags) for _ in range(_CHUNKS)])
