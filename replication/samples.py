"""The papers' samples in percent, built from the publishers' downloads in DATA_FOLDER/raw."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import regimezoo as rz

REGIONS = ("pacific_ex_japan", "japan", "europe_ex_uk", "uk", "north_america")
INDICES = {
    "SP500": "GSPC",
    "FTSE": "FTSE",
    "CAC": "FCHI",
    "DAX": "GDAXI",
    "HSI": "HSI",
    "NIKKEI": "N225",
}
CRSP_STARTS = {"EW34": "1926-01", "EW59": "1931-03", "EW103": "1951-01"}
_LAST_OF_SCHWERT = "1962-07-02"


class MissingDataError(Exception):
    """Neither a sample's downloads nor its tidy file is there."""


class Samples:
    """Where a sample's downloads are absent, the finished file in DATA_FOLDER/tidy stands in."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def weekly_market(self) -> pd.DataFrame:
        return self._built(_weekly, "us_market_weekly", "schwert_STKDATD.DAT", _yahoo("GSPC"))

    def industries(self, weighting: str = "Equal") -> pd.DataFrame:
        def build(path: Path) -> pd.DataFrame:
            return _french(path, f"{weighting} Weighted Returns -- Monthly")[:"2022-10"].dropna(
                axis=1
            )

        tidy = "industries_40_monthly" if weighting == "Value" else "industries_40_equal_monthly"
        return self._built(build, tidy, "french_49_Industry_Portfolios.csv")

    def factors_and_portfolios(self) -> pd.DataFrame:
        raw = "french_F-F_Research_Data_Factors.csv", "french_25_Portfolios_5x5.csv"
        return self._built(_factors_and_portfolios, "factors_and_25_portfolios_monthly", *raw)

    def world_indices(self) -> pd.DataFrame:
        return self._built(_world, "world_indices_daily", *map(_yahoo, INDICES.values()))

    def regions(self) -> pd.DataFrame:
        raw = (f"msci_{region}.xls" for region in REGIONS)
        return self._built(_regions, "msci_regions_monthly", *raw)

    def crsp(self) -> dict[str, pd.DataFrame] | None:
        """Vu's three panels, as monthly decimals times 12; None without the user's extract."""
        if not (path := self.folder / "raw" / "crsp_monthly.csv").is_file():
            return None
        long = pd.read_csv(path, dtype=str).rename(columns=str.upper)
        if absent := {"PERMNO", "DATE", "RETX"} - set(long.columns):
            raise MissingDataError(f"{path} has no column {absent.pop()}")
        long["DATE"] = pd.to_datetime(long["DATE"]) + pd.offsets.MonthEnd(0)
        returns = pd.to_numeric(long["RETX"], errors="coerce")  # a letter means no return
        long["RETX"] = returns.where(returns >= -1)  # and so do codes such as -66
        wide = 12 * long.pivot_table("RETX", "DATE", "PERMNO", "first")
        return {name: wide[first:"2022-03"].dropna(axis=1) for name, first in CRSP_STARTS.items()}

    def _built(self, build: Callable[..., pd.DataFrame], tidy: str, *raw: str) -> pd.DataFrame:
        paths, finished = [self.folder / "raw" / n for n in raw], self.folder / f"tidy/{tidy}.csv"
        if absent := [path for path in paths if not path.is_file()]:
            if not finished.is_file():
                raise MissingDataError(f"{absent[0]} is missing; see docs/replication.md")
            return pd.read_csv(finished, index_col=0, parse_dates=True)
        with warnings.catch_warnings(action="ignore", category=rz.DataWarning):
            frame = build(*paths)
        return pd.DataFrame(frame.to_numpy(), frame.index, frame.columns)  # without its notes


def _yahoo(symbol: str) -> str:
    return f"yahoo_{symbol}_daily.csv"


def _french(path: Path, table: str | int) -> pd.DataFrame:
    return rz.read_returns(path, "returns", table=table, units="percent", quiet=True)


def _weekly(schwert: Path, yahoo: Path) -> pd.DataFrame:
    days = pd.read_csv(schwert, sep=r"\s+", header=None, index_col=0, dtype={0: str})
    early = pd.Series(100 * np.log1p(days[2].to_numpy()), pd.to_datetime(days.index))
    late = rz.read_returns(yahoo, quiet=True).iloc[:, 0]
    daily = pd.concat([early[:_LAST_OF_SCHWERT], late[late.index > _LAST_OF_SCHWERT]])
    # As returns, since from prices the move across the closure of 1914 would count as missing.
    meaning = {"units": "percent", "compounding": "log", "frequency": "weekly"}
    weeks = rz.read_returns(daily.to_frame("return"), "returns", quiet=True, **meaning)
    return weeks[:"2010-01-20"].dropna()


def _factors_and_portfolios(factors: Path, portfolios: Path) -> pd.DataFrame:
    three = _french(factors, 0).set_axis(["MKT", "SMB", "HML", "RF"], axis=1)
    names = [f"S{size}B{value}" for size in range(1, 6) for value in range(1, 6)]
    gross = _french(portfolios, "Value Weighted Returns -- Monthly").set_axis(names, axis=1)
    return three.join(gross.sub(three["RF"], axis=0)).drop(columns="RF")["1963-07":"2008-12"]


def _world(*paths: Path) -> pd.DataFrame:
    named = dict(zip(INDICES, paths, strict=True))
    return rz.read_returns(named, "prices", start="2000-01-05", end="2011-12-22", quiet=True)


def _regions(*paths: Path) -> pd.DataFrame:
    named = dict(zip(REGIONS, paths, strict=True))
    return rz.read_returns(named, "prices", None, "monthly", False, quiet=True)["1988":"2010-09"]
