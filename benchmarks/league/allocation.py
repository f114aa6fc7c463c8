"""Regime portfolios and regime timing, net of costs, beside simple rules."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import regimezoo as rz
from benchmarks import tables
from benchmarks.harness import Skip, data_folder
from benchmarks.league.scoring import FITTED, MEANING, SCORED, TITLES, read
from regimezoo.backtesting.scores import BASELINE

COST, HISTORY_MONTHS, SCORED_MONTHS, DECAY = 0.001, 120, 480, 0.94
MONTHLY = {
    "Five regions": "msci_regions_monthly",
    "25 portfolios": "factors_and_25_portfolios_monthly",
    "40 industries": "industries_40_monthly",
}
RULES = {"mean_variance": "Mean-variance", "minimum_variance": "Minimum variance"}
SHRUNK = "Minimum variance, Ledoit-Wolf"
TIMING = {
    "equal": "Hold",
    "threshold": "In while the bull regime is likelier",
    "proportional": "In proportion to its probability",
    "volatility_target": "Volatility target, by the regimes",
    "ewma": "Volatility target, by EWMA",
}


def rates_for(returns: pd.DataFrame) -> pd.Series:
    """The one-month T-bill of Ken French's library."""
    return rz.read_riskless(data_folder("raw") / "french_F-F_Research_Data_Factors.csv", returns)


def with_rates(returns: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    rates = rates_for(returns)
    return returns[: rates.last_valid_index()], rates


def panel_runs() -> Iterator[tuple[str, dict]]:
    """Each panel's title, and the arguments of its backtest that the others do not share."""
    for title, name in MONTHLY.items():
        returns = pd.read_csv(data_folder("tidy") / f"{name}.csv", index_col=0, parse_dates=True)
        returns = returns[-HISTORY_MONTHS - SCORED_MONTHS :]
        rates = rates_for(returns)
        if "MKT" in returns:  # the others are in excess of the T-bill
            returns = returns.drop(columns=["MKT", "SMB", "HML"]).add(rates, axis=0)
        timing = {"start": HISTORY_MONTHS, "refit_every": 12}
        yield title, {"returns": returns, "riskless": rates, "units": "percent", **timing}
    for name, returns in read(True):
        returns, rates = with_rates(returns)
        timing = {"start": FITTED, "refit_every": 250}
        returns = returns[-FITTED - SCORED :]
        yield TITLES[name], {"returns": returns, "riskless": rates, **MEANING, **timing}


def shrunk_minimum_variance(forecast: rz.Forecast, history: pd.DataFrame) -> pd.Series:
    try:
        from sklearn.covariance import ledoit_wolf
    except ImportError as error:
        raise Skip("the allocation tables need scikit-learn") from error
    cov = pd.DataFrame(ledoit_wolf(history)[0], history.columns, history.columns)
    shrunk = replace(forecast, cov=cov, log=False, location_gap=0.0)
    return rz.portfolio.minimum_variance(shrunk, long_only=True)


def portfolios(seed: int) -> dict[str, str]:
    sharpe, turnover = {}, {}
    for title, arguments in panel_runs():
        run = partial(
            rz.backtest,
            rz.models.MultivariateSwitching(),
            seed=seed,
            long_only=True,
            cost=COST,
            rivals=False,
            **arguments,
        )
        rules = {"1/N": "equal", SHRUNK: shrunk_minimum_variance}
        blind = run(strategies=rules | {title: name for name, title in RULES.items()})
        aware = run(strategies={title: name for name, title in RULES.items()}, cost_aware=True)
        both = {"": blind.summary(), ", costs weighed": aware.summary()}
        rows = {name: both[""].loc[name] for name in rules}
        for rule in RULES.values():
            for suffix, summary in both.items():
                rows[f"{rule}, regimes{suffix}"] = summary.loc[rule]
                rows[f"{rule}, no regimes{suffix}"] = summary.loc[f"{rule}, {BASELINE}"]
        table = pd.DataFrame(rows).T
        sharpe[title] = table["sharpe"]
        turnover[title] = table["turnover"] * blind.periods_per_year
        print(title, blind.verdict(), aware.verdict(), sep="\n  ", flush=True)
    sharpe["Mean"] = pd.DataFrame(sharpe).mean(axis=1)
    return {"": as_markdown(sharpe, "{:.2f}"), " turnover": as_markdown(turnover, "{:.2f}")}


def ewma_target(forecast: rz.Forecast, history: pd.DataFrame) -> list[float]:
    """The same rule as "volatility_target", with RiskMetrics' volatility."""
    returns = history.iloc[:, 0].dropna().to_numpy()
    recent = returns[:-251:-1]
    variance = np.average(recent**2, weights=DECAY ** np.arange(len(recent)))
    return [min(returns.std(ddof=1) / np.sqrt(variance), 1)]


def timing(seed: int) -> dict[str, str]:
    summaries = {}
    for name, returns in read(False):
        returns, rates = with_rates(returns)
        result = rz.backtest(
            rz.models.BullBear(2),
            returns[-FITTED - SCORED :],
            FITTED,
            {rule: rule for rule in TIMING} | {"ewma": ewma_target},
            refit_every=500,
            seed=seed,
            riskless=rates,
            cost=COST,
            delay=1,
            baseline=False,
            rivals=False,
            **MEANING,
        )
        summary = result.summary().rename(TIMING)
        summaries[TITLES[name]] = summary.assign(
            turnover=summary["turnover"] * result.periods_per_year
        )
    table = pd.concat(summaries, axis=1).swaplevel(axis=1)
    sharpe = table["sharpe"]
    ahead = sharpe.gt(sharpe.loc["Hold"]).sum(axis=1).astype(str).mask(sharpe.index == "Hold", "")
    overall = {
        "Mean Sharpe ratio": sharpe.mean(axis=1).map("{:.2f}".format),
        f"Series ahead of holding, of {sharpe.shape[1]}": ahead,
        "Mean maximum drawdown": table["max_drawdown"].mean(axis=1).map("{:.0f}%".format),
        "Turnover a year": table["turnover"].mean(axis=1).map("{:.1f}".format),
    }
    return {"": as_markdown(overall, "{}"), " by series": as_markdown(dict(sharpe.T), "{:.2f}")}


def as_markdown(columns: dict[str, pd.Series], form: str) -> str:
    table = pd.DataFrame(columns)
    rows = ([str(name), *map(form.format, row)] for name, *row in table.itertuples())
    return tables.markdown(["", *table.columns], rows)
