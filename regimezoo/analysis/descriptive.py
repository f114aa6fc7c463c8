"""Descriptive statistics of returns."""

import pandas as pd
from scipy import stats

from regimezoo._utils.options import require_count
from regimezoo._utils.types import Table
from regimezoo.analysis import series_tests
from regimezoo.analysis.series_tests import calibrated
from regimezoo.data.sample import as_sample, by_date, require_informative


def describe_returns(
    returns: Table, *, riskless: float | Table = 0.0, lags: int = 12, log: bool | None = None
) -> pd.DataFrame:
    """Descriptive statistics by asset, as in Table 1 of Guidolin and Ria, and of Qian.

    The Ljung-Box tests are of returns and of their squares, with missing dates left out. Those two
    statistics are not chi-squared where volatility clusters or tails are heavy. So their p-values
    are of the forms in the columns that end in "_robust": with each autocovariance over its own
    standard error, and with the squares ranked.

    Args:
        returns: a DataFrame, Series or array, oldest first, with NaN where missing.
        riskless: a rate per period, as a number or a Series. It is in the data's units and form,
            unless it notes its own.
        lags: of the Ljung-Box tests.
        log: whether these are log returns. Default: as `read_returns` noted, else simple.

    Returns:
        A row for each asset, with its moments and each test's statistic and p-value. Kurtosis is 3
        for a normal distribution.
    """
    from statsmodels.stats.diagnostic import lilliefors

    require_count("lags", lags)
    sample = as_sample(returns, log=log)
    require_informative(sample, max(lags + 2, 4))
    rates = pd.Series(by_date(riskless, sample, 0, "riskless"), sample.dates)
    rows = {}
    for name, column in sample.frame.items():
        values = column.dropna()
        series = values.to_numpy()
        levels, levels_p = calibrated(series_tests.robust_ljung_box, series, lags)
        squares, squares_p = calibrated(series_tests.ljung_box_ranked_squares, series, lags)
        tests = {
            "jarque_bera": calibrated(series_tests.jarque_bera, series),
            "ljung_box": (series_tests.ljung_box(series, lags), levels_p),
            "ljung_box_squares": (series_tests.ljung_box_squares(series, lags), squares_p),
            "lilliefors": lilliefors(values),
        }
        rows[name] = {
            "mean": values.mean(),
            "volatility": values.std(),
            "sharpe_ratio": (values - rates).mean() / values.std(),
            "median": values.median(),
            "min": values.min(),
            "max": values.max(),
            "skewness": stats.skew(values),
            "kurtosis": stats.kurtosis(values, fisher=False),
        }
        for test, (statistic, p_value) in tests.items():
            rows[name] |= {test: statistic, f"{test}_p": p_value}
        rows[name] |= {"ljung_box_robust": levels, "ljung_box_squares_robust": squares}
    return pd.DataFrame.from_dict(rows, orient="index")
