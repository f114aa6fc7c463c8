"""A finished backtest, and the tables that judge it."""

import os
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regimezoo import _html
from regimezoo._options import require_choice, require_count, require_positive, require_probability
from regimezoo.data.sample import UNITS, date_text
from regimezoo.errors import DataWarning, InputError
from regimezoo.portfolio import performance, scores

BASELINE = "single state"


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Each row is dated by the first period that it forecasts, and uses earlier returns only.

    Attributes:
        forecasts: `log_score` and `squared_error` over all assets; `realised`, `mean`,
            `volatility`, `value_at_risk`, `expected_shortfall` and Maheu's `normal_value_at_risk`
            of the equally weighted portfolio; each regime's probability; `refit` and `converged`.
        weights: as held, by (strategy, asset).
        returns: simple returns over the horizon by strategy, net of costs, in the data's units.
        turnover: the share of wealth that each strategy traded.
        reference: the `riskless` and `market` returns, like `returns`.
        failures: the `stage` and `reason` of whatever failed, by date.
        baseline: the same for the single-state model.
    """

    forecasts: pd.DataFrame
    weights: pd.DataFrame
    returns: pd.DataFrame
    turnover: pd.DataFrame
    reference: pd.DataFrame
    failures: pd.DataFrame
    baseline: "Backtest | None"
    horizon: int
    level: float
    units: str
    periods_per_year: float | None

    @property
    def wealth(self) -> pd.DataFrame:
        """From one, reinvesting at the end of each horizon. The baseline's strategies follow."""
        returns = self._with_baseline("returns").iloc[:: self.horizon] / UNITS[self.units]
        return pd.DataFrame(performance.wealth(returns.to_numpy()), returns.index, returns.columns)

    def between(self, start: Any = None, end: Any = None) -> "Backtest":
        """The rows from `start` to `end`, such as a crisis, to be judged on their own."""
        if not len(dates := self.forecasts.loc[start:end].index):
            raise InputError(f"the backtest has no date from {start} to {end}")
        tables = {
            name: table for name, table in vars(self).items() if isinstance(table, pd.DataFrame)
        }
        kept: dict[str, Any] = {
            name: table[table.index.isin(dates)] for name, table in tables.items()
        }
        return replace(self, baseline=self.baseline and self.baseline.between(start, end), **kept)

    def summary(
        self, *, benchmark: Any = None, risk_aversion: float = 2.0, annualise: bool = True
    ) -> pd.DataFrame:
        """Performance by strategy, the baseline's included.

        Means, volatilities, ratios, Jensen's alpha and the fee are per year where the dates tell
        the frequency, and otherwise per holding period. Alpha and the fee are against the market,
        or a `benchmark`: a strategy's name, or a column of another backtest's `returns`.
        Turnover is per rebalancing, without the first purchase.
        """
        require_positive("risk_aversion", risk_aversion)
        returns, riskless, market, per_year = self._decimal(annualise)
        if isinstance(benchmark, pd.Series):
            market = benchmark.reindex(returns.index).to_numpy() / UNITS[self.units]
            if np.isnan(market).any():
                raise InputError("benchmark must have a return for each of the backtest's dates")
        elif benchmark is not None:
            require_choice("benchmark", benchmark, returns.columns)
            market = returns[benchmark].to_numpy()
        turnover, rows = self._with_baseline("turnover").iloc[self.horizon :].mean(), {}
        for name, column in returns.items():
            earned = column.to_numpy()
            rows[name] = performance.measures(earned, riskless, market, per_year) | {
                "max_drawdown": performance.max_drawdown(earned[:: self.horizon]),
                "turnover": turnover[name],
                "performance_fee": per_year
                * performance.performance_fee(earned, market, risk_aversion),
            }
        return self._in_units(pd.DataFrame.from_dict(rows, orient="index")).rename_axis("strategy")

    def intervals(
        self,
        level: float = 0.9,
        *,
        block: int | None = None,
        draws: int = 1000,
        seed: int = 0,
        annualise: bool = True,
    ) -> pd.DataFrame:
        """Block-bootstrap intervals by (strategy, measure), and Opdyke's as "asymptotic_sharpe".

        The default `block` is the cube root of the number of dates, or twice the horizon if more,
        and at most half the dates. Opdyke's interval counts only horizons that do not overlap, so
        it is wider than Guidolin and Ria's.
        """
        require_probability("level", level)
        require_count("draws", draws, minimum=20, maximum=10**6)
        returns, riskless, market, per_year = self._decimal(annualise)
        dates = len(returns)
        block = (
            min(max(round(dates ** (1 / 3)), 2 * self.horizon), dates // 2)
            if block is None
            else block
        )
        require_count("block", block, maximum=dates)
        if block < self.horizon:
            message = (
                f"blocks of {block} dates are shorter than the horizon, so intervals are too narrow"
            )
            warnings.warn(message, DataWarning, stacklevel=2)
        tables = {}
        for name, column in returns.items():
            earned = column.to_numpy()

            def measured(rows: Any, earned: np.ndarray = earned) -> Any:
                return performance.measures(earned[rows], riskless[rows], market[rows], per_year)

            resampled = performance.block_bootstrap(measured, dates, block, draws, seed)
            bounds = pd.DataFrame(list(resampled)).quantile([(1 - level) / 2, (1 + level) / 2])
            opdyke = performance.sharpe_interval(
                earned - riskless, level, -(-dates // self.horizon)
            )
            bounds["asymptotic_sharpe"] = np.sqrt(per_year) * opdyke
            tables[name] = self._in_units(bounds).set_axis(["lower", "upper"]).T
        return pd.concat(tables, names=["strategy", "measure"])

    def scores(self) -> pd.DataFrame:
        """Forecast accuracy of the model, the baseline and Maheu's normal value at risk.

        All are scored on the dates that both models forecast. The Diebold-Mariano statistics are
        positive where the model beats the baseline. Coverage uses horizons that do not overlap,
        on which every asset has a return.
        """
        tables = {"model": self.forecasts}
        if self.baseline is not None:
            tables[BASELINE] = self.baseline.forecasts
        scored = np.all([table["log_score"].notna() for table in tables.values()], axis=0)

        def coverage(table: pd.DataFrame, column: str) -> dict[str, float]:
            apart = table[scored & table["realised"].notna()].iloc[:: self.horizon]
            return scores.coverage_tests((apart["realised"] < apart[column]).to_numpy(), self.level)

        rows = {
            name: {
                "dates": scored.sum(),
                "log_score": table["log_score"][scored].mean(),
                "msfe": table["squared_error"][scored].mean(),
            }
            | coverage(table, "value_at_risk")
            for name, table in tables.items()
        }
        rows["normal"] = {"dates": scored.sum()} | coverage(self.forecasts, "normal_value_at_risk")
        if self.baseline is not None:
            for label, column, sign in ("log_score", "log_score", 1), ("msfe", "squared_error", -1):
                gains = sign * (self.forecasts[column] - self.baseline.forecasts[column])[scored]
                test = scores.diebold_mariano(gains.to_numpy(), self.horizon)
                rows["model"] |= dict(zip((f"dm_{label}", f"dm_{label}_p"), test, strict=True))
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("forecaster")

    def weight_statistics(self, level: float = 0.9) -> pd.DataFrame:
        """By (strategy, asset), the weights' mean, median, sd and central range over the dates."""
        require_probability("level", level)
        weights, tail = self._with_baseline("weights"), (1 - level) / 2
        spread = {"lower": weights.quantile(tail), "upper": weights.quantile(1 - tail)}
        centre = {"mean": weights.mean(), "median": weights.median(), "sd": weights.std()}
        return pd.DataFrame(centre | spread)

    def __repr__(self) -> str:
        dates = self.forecasts.index
        return (
            f"Backtest of {len(dates)} dates, {date_text(dates[0])} to {date_text(dates[-1])}; "
            f"horizon {self.horizon}; {len(self.failures)} failure(s)\n"
            f"Strategies: {', '.join(map(str, self.returns.columns))}"
        )

    def _repr_html_(self) -> str:
        return _html.card(
            self, self.summary() if min(self.returns.shape) and len(self.returns) > 1 else None
        )

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page of the results."""
        from regimezoo.plots.report import write_backtest  # a later layer

        write_backtest(self, path)

    def _with_baseline(self, table: str) -> pd.DataFrame:
        own = getattr(self, table)
        if self.baseline is None or not self.baseline.returns.shape[1]:
            return own
        theirs = getattr(self.baseline, table)
        return own.join(theirs.rename(columns=lambda name: f"{name}, {BASELINE}", level=0))

    def _decimal(self, annualise: bool) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, float]:
        """Strategies' returns, the riskless and market returns, and holding periods a year."""
        if len(self.returns) < 2:
            raise InputError("performance needs at least two complete holding periods")
        scale, periods = UNITS[self.units], self.periods_per_year if annualise else None
        riskless, market = self.reference[["riskless", "market"]].to_numpy().T / scale
        per_year = periods / self.horizon if periods else 1
        return self._with_baseline("returns") / scale, riskless, market, per_year

    def _in_units(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table.round(13) + 0.0  # so that the market's own alpha and fee show as zero
        return table * np.where(table.columns.isin(performance.IN_UNITS), UNITS[self.units], 1)
