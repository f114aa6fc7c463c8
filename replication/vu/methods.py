"""The paper's eight methods, and its measures of them out of sample."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import regimezoo as rz
from replication.pages import panels

FORECASTS, MCMC_REFIT_EVERY = 100, 10
SAMPLER = rz.inference.Gibbs(draws=1000, warmup=1000, chains=1)
_TAILS = {"-CC": "calibration", "": "exact", "-A": "stirling"}


class Method(NamedTuple):
    errors: str
    tails: str
    sampled: bool

    def model(self, restricted: bool = True, prior: str = "paper") -> rz.models.Model:
        return rz.models.MultivariateSwitching(2, self.errors, restricted, prior, tails=self.tails)

    @property
    def engine(self) -> rz.inference.Gibbs | str:
        return SAMPLER if self.sampled else "vi"

    def fit(self, returns: pd.DataFrame, restricted: bool = True) -> rz.Fit:
        return rz.fit(self.model(restricted), returns, self.engine, units="percent")


METHODS = {
    f"{distribution}, {engine}{suffix}": Method(errors, tails, engine == "MCMC")
    for distribution, errors, treatments in (
        ("normal", "normal", {"": "exact"}),
        ("t", "student", _TAILS),
    )
    for suffix, tails in treatments.items()
    for engine in ("MCMC", "VI")
}
PAIRS = list(zip(list(METHODS)[::2], list(METHODS)[1::2], strict=True))  # (MCMC, VI)


def textbook_tangency(forecast: rz.Forecast) -> np.ndarray:
    """The paper's formula, which gives the lowest Sharpe ratio in a month with no highest."""
    weights = np.linalg.solve(forecast.cov, forecast.mean)
    return weights / weights.sum()


class Exercise(NamedTuple):
    result: rz.portfolio.Backtest
    least_variances: list[float]  # as forecast

    def fee(self, strategy: str) -> float:
        """The paper's: what an investor would pay, as a decimal, to leave it for the index."""
        table = self.result.summary(benchmark=strategy, annualise=False)
        return table.loc["equal", "performance_fee"] / 100

    def row(self) -> dict[str, float]:
        forecasts, earned = self.result.forecasts, self.result.returns["tangency"]
        return {
            "MSFE": forecasts["squared_error"].mean(),
            "log score": forecasts["log_score"].mean(),
            "least variance": np.mean(self.least_variances),
            "Sharpe": earned.mean() / earned.std(),
            "mean": earned.mean(),
            "sd": earned.std(),
            "fee 2": self.fee("threshold"),
            "fee 3": self.fee("proportional"),
        }


def exercise(
    model: rz.models.Model,
    returns: pd.DataFrame,
    engine: rz.inference.Gibbs | str = "vi",
    refit_every: int = 1,
) -> Exercise:
    """Forecast and invest through the last 100 dates."""
    least = []

    def tangency(forecast: rz.Forecast) -> np.ndarray:
        least.append(1 / np.linalg.inv(forecast.cov).sum())
        return textbook_tangency(forecast)

    strategies = {name: name for name in ("equal", "threshold", "proportional")}
    strategies |= {"tangency": tangency, "cash": np.zeros(returns.shape[1])}
    options = {"units": "percent", "baseline": False, "rivals": False}
    found = rz.backtest(model, returns, -FORECASTS, strategies, engine, refit_every, **options)
    return Exercise(found, least)


def exercises(samples: dict[str, pd.DataFrame]) -> dict[str, Exercise]:
    """Every method's, on the returns given for its "normal" or "student" errors."""
    return {
        name: exercise(
            method.model(),
            samples[method.errors],
            method.engine,
            MCMC_REFIT_EVERY if method.sampled else 1,
        )
        for name, method in METHODS.items()
    }


def table_of(runs: dict[str, Exercise]) -> pd.DataFrame:
    return pd.DataFrame({name: run.row() for name, run in runs.items()}).T.rename_axis("method")


def cumulative_figure(runs: dict[str, Exercise]) -> Figure:
    axes = panels(2, len(PAIRS), sharex=True)
    for (top, bottom), pair in zip(axes.T, PAIRS, strict=True):
        for name, dashes in zip(pair, ("-", "--"), strict=True):
            result = runs[name].result
            top.plot(result.returns["tangency"].cumsum().to_numpy(), dashes, label=name)
            bottom.plot(result.forecasts["log_score"].cumsum().to_numpy(), dashes)
        top.legend(frameon=False, fontsize=8)
        bottom.set_xlabel("Forecast")
    axes[0, 0].set_ylabel("Tangency return, summed")
    axes[1, 0].set_ylabel("Log score, summed")
    return axes[0, 0].figure
