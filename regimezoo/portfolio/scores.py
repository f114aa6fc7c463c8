"""Tests of forecasts against what happened."""

import numpy as np
from scipy import special, stats


def coverage_tests(breaches: np.ndarray, level: float) -> dict[str, float]:
    """P-values of Kupiec's test of the breach rate, and of Christoffersen's two.

    His "independence" test asks whether breaches cluster, and his joint one adds Kupiec's to it.
    """
    hits = breaches.astype(int)
    counts = np.bincount(hits, minlength=2)
    rate = 2 * (_fitted(counts) - special.xlogy(counts, [1 - level, level]).sum())
    pairs = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    clustering = 2 * (_fitted(pairs[0]) + _fitted(pairs[1]) - _fitted(pairs.sum(0)))
    found = {
        "breach_rate": counts[1] / max(len(hits), 1),
        "kupiec_p": stats.chi2.sf(rate, 1),
        "independence_p": stats.chi2.sf(clustering, 1),
        "christoffersen_p": stats.chi2.sf(rate + clustering, 2),
    }
    return {"coverage_dates": len(hits)} | (found if len(hits) else dict.fromkeys(found, np.nan))


def diebold_mariano(gains: np.ndarray, horizon: int) -> tuple[float, float]:
    """The statistic and two-sided p-value of a zero mean, with Newey and West's variance."""
    count = len(gains)
    if count < 3 or not np.ptp(gains):
        return np.nan, np.nan
    lags = min(max(int(4 * (count / 100) ** (2 / 9)), 2 * (horizon - 1)), count - 1)
    centred = gains - gains.mean()
    products = np.array([centred[lag:] @ centred[: count - lag] for lag in range(lags + 1)])
    variance = 2 * products @ (1 - np.arange(lags + 1) / (lags + 1)) - products[0]
    statistic = gains.mean() * count / np.sqrt(variance)
    return float(statistic), float(2 * stats.t.sf(abs(statistic), count - 1))


def _fitted(counts: np.ndarray) -> float:
    """The multinomial log likelihood at the observed shares."""
    return float(special.xlogy(counts, counts / max(counts.sum(), 1)).sum())
