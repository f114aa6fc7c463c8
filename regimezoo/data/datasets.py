"""Real data that work offline: files that `arch`, `statsmodels` and `linearmodels` ship.

Every function but `macro` returns a DataFrame of percent returns with a date index.
"""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from regimezoo.data.resampling import compound, target_frequency
from regimezoo.data.units import OTHER, Form, marks
from regimezoo.errors import InputError

__all__ = ["factors", "macro", "markets", "portfolios", "riskless", "sp500"]

_PORTFOLIOS = {
    "industries": ("NoDur", "Other"),
    "size_value": ("S1V1", "S5V5"),
    "size_momentum": ("S1M1", "S5M5"),
}


def sp500(frequency: str | None = "weekly") -> pd.DataFrame:
    """Log returns of the S&P 500 price index, 1999 to 2018, in the column SP500 (Yahoo).

    Args:
        frequency: "daily", "weekly", "monthly", "quarterly" or "annual".

    Returns:
        A DataFrame in percent.

    Examples:
        >>> import regimezoo as rz
        >>> rz.datasets.sp500("monthly").columns.tolist()
        ['SP500']
    """
    return _log_returns(_daily_prices("sp500", "Adj Close").to_frame("SP500"), frequency)


def markets(frequency: str | None = "weekly") -> pd.DataFrame:
    """Log returns of SP500, NASDAQ (Yahoo) and WTI crude oil (FRED), 1999 to 2018.

    Args:
        frequency: "daily", "weekly", "monthly", "quarterly" or "annual".

    Returns:
        A DataFrame in percent, with a column for each market.
    """
    prices = {
        "SP500": _daily_prices("sp500", "Adj Close"),
        "NASDAQ": _daily_prices("nasdaq", "Adj Close"),
        "WTI": _daily_prices("wti", "DCOILWTICO"),
    }
    return _log_returns(pd.DataFrame(prices).dropna(), frequency)


def factors() -> pd.DataFrame:
    """Monthly simple returns of MKT (less the T-bill), SMB and HML, 1926-07 to 2018-11 (French).

    Returns:
        A DataFrame in percent, with a column for each factor.
    """
    table = _french_factors().rename(columns={"Mkt-RF": "MKT"})
    return _described(table[["MKT", "SMB", "HML"]], log=False)


def riskless() -> pd.DataFrame:
    """The one-month T-bill's return per month, in the column RF, on the dates of `factors`.

    Returns:
        A DataFrame in percent.
    """
    return _described(_french_factors()[["RF"]], log=False)


def portfolios(
    sort: str = "industries", *, excess: bool = True, with_factors: bool = False
) -> pd.DataFrame:
    """Monthly simple returns of US stock portfolios, 1949-01 to 2017-03 (French).

    Needs the `portfolios` extra.

    Args:
        sort: "industries" (12), "size_value" (9) or "size_momentum" (9).
        excess: subtract the T-bill.
        with_factors: put MKT, SMB and HML first.

    Returns:
        A DataFrame in percent, with a column for each portfolio.
    """
    if sort not in _PORTFOLIOS:
        raise InputError(f"sort must be one of {', '.join(_PORTFOLIOS)}, not {sort!r}")
    path = _shipped("linearmodels", "datasets/french/french.csv.bz2")
    table = 100 * pd.read_csv(path, index_col=0, parse_dates=True)
    table.index = pd.DatetimeIndex(table.index) + pd.offsets.MonthEnd(0)
    returns = table.iloc[:, table.columns.slice_indexer(*_PORTFOLIOS[sort])]
    if excess:
        returns = returns.sub(table["RF"], axis=0)
    if with_factors:
        returns = table[["MktRF", "SMB", "HML"]].rename(columns={"MktRF": "MKT"}).join(returns)
    return _described(returns.round(10), log=False)


def macro() -> pd.DataFrame:
    """US real GDP growth, inflation and the T-bill rate in percent a year, 1959Q2 to 2009Q3 (FRED).

    They are marked as not being returns.

    Returns:
        A DataFrame with a column for each series.
    """
    table = pd.read_csv(_shipped("statsmodels", "datasets/macrodata/macrodata.csv"))
    dates = pd.date_range("1959-03-31", periods=len(table), freq="QE", name="date")
    growth = 400 * np.log(table["realgdp"]).diff()
    series = {"growth": growth, "inflation": table["infl"], "rate": table["tbilrate"]}
    frame = pd.DataFrame(series).set_axis(dates)[1:]
    frame.attrs = marks(frame, Form(OTHER)) | {"notes": []}
    return frame


def _shipped(package: str, file: str) -> Path:
    """Find a package's data file without importing the package, which takes seconds."""
    spec = find_spec(package)
    path = Path(spec.origin).parent / file if spec and spec.origin else None
    if path is None or not path.is_file():
        raise InputError(f"this data set comes with {package}; run: pip install -U {package}")
    return path


def _arch_table(name: str, date_format: str) -> pd.DataFrame:
    path = _shipped("arch", f"data/{name}/{name}.csv.gz")
    table = pd.read_csv(path, index_col=0, na_values=".")
    return table.set_axis(pd.to_datetime(table.index.astype(str), format=date_format))


def _daily_prices(name: str, column: str) -> pd.Series:
    return _arch_table(name, "%m/%d/%Y")[column]


def _french_factors() -> pd.DataFrame:
    table = _arch_table("frenchdata", "%Y%m")
    return table.set_axis(pd.DatetimeIndex(table.index) + pd.offsets.MonthEnd(0))


def _log_returns(prices: pd.DataFrame, frequency: str | None) -> pd.DataFrame:
    returns = 100 * prices.apply(np.log).diff()
    if target := target_frequency(frequency, returns.index):
        returns = compound(returns, target, log=True, scale=100, notes=[])
    return _described(returns.dropna(), log=True)


def _described(returns: pd.DataFrame, *, log: bool) -> pd.DataFrame:
    returns = returns.rename_axis("date")
    returns.attrs = marks(returns, Form("percent", log)) | {"notes": []}
    return returns
