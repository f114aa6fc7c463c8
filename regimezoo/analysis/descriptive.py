"""Descriptive statistics of returns."""

from typing import Any

import pandas as pd
from scipy import stats

from regimezoo._options import require_count
from regimezoo.data.sample import as_sample, require_informative


def describe_returns(returns: Any, *, riskless: float = 0.0, lags: int = 12) -> pd.DataFrame:
    """Moments and tests by asset, as in Table 1 of Guidolin and Ria, and of Qian.

    `riskless` is per period, in the data's units. Kurtosis is 3 for a normal law. The Ljung-Box
    tests are of returns and of their squares, over `lags` lags, with missing dates left out.
    """
    from statsmodels.stats.diagnostic import acorr_ljungbox, lilliefors

    require_count("lags", lags)
    sample = as_sample(returns)
    require_informative(sample, max(lags + 2, 4))
    rows = {}
    for name, column in sample.frame.items():
        values = column.dropna()
        tests = {
            "jarque_bera": tuple(stats.jarque_bera(values)),
            "ljung_box": acorr_ljungbox(values, [lags]).iloc[0],
            "ljung_box_squares": acorr_ljungbox(values**2, [lags]).iloc[0],
            "lilliefors": lilliefors(values),
        }
        rows[name] = {
            "mean": values.mean(),
            "volatility": values.std(),
            "sharpe_ratio": (values.mean() - riskless) / values.std(),
            "median": values.median(),
            "min": values.min(),
            "max": values.max(),
            "skewness": stats.skew(values),
            "kurtosis": stats.kurtosis(values, fisher=False),
        }
        for test, (statistic, p_value) in tests.items():
            rows[name] |= {test: statistic, f"{test}_p": p_value}
    return pd.DataFrame.from_dict(rows, orient="index")
