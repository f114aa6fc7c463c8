"""A finished backtest, and the tables that judge it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regimezoo._utils import html
from regimezoo._utils.options import (
    either,
    require_choice,
    require_count,
    require_coverage,
    require_positive,
)
from regimezoo._utils.words import counted, figure, period_name
from regimezoo.backtesting import performance, scores, verdicts
from regimezoo.backtesting.rivals import Rivals
from regimezoo.backtesting.scores import BASELINE
from regimezoo.data.frames import When, date_text
from regimezoo.data.sample import in_form
from regimezoo.data.units import UNITS, Form
from regimezoo.errors import DataWarning, InputError
from regimezoo.portfolio.mandate import Mandate
from regimezoo.portfolio.terms import cost_text

_FEWEST_HOLDINGS, _NO_TRADE = 20, 1e-6


class Terms(NamedTuple):
    """How a backtest was run."""

    model: str
    series: str
    refit_every: int
    window: int | None
    cost: float | pd.Series  # one for all assets, or by asset
    delay: int
    mandate: Mandate
    riskless: float = 0.0  # its mean a date, in decimals
    invested: bool = False  # whether it began with holdings, and so made no first purchase


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Each row is dated by the first period that it forecasts, and uses earlier returns only.

    Attributes:
        forecasts: `log_score` and `squared_error` over all assets; `realised`, `mean`,
            `volatility`, `value_at_risk`, `expected_shortfall` and Maheu's `normal_value_at_risk`
            of the equally weighted portfolio; each regime's probability; `refit`, `converged`, and
            the `rank` of the portfolio's outcome in its forecast, from 0 to 1.
        weights: as held, by (strategy, asset).
        returns: simple returns over the horizon by strategy, net of costs, in the data's units.
        turnover: the share of wealth that each strategy traded.
        reference: the `riskless` and `market` returns, like `returns`.
        failures: the `stage` and `reason` of whatever failed, by date.
        baseline: the same for the single-state model.
        trades: each change of weight, by (strategy, asset); a sale is negative.
        costs: what each strategy's trades lost, like `returns`.
    """

    forecasts: pd.DataFrame
    weights: pd.DataFrame
    returns: pd.DataFrame
    turnover: pd.DataFrame
    reference: pd.DataFrame
    failures: pd.DataFrame
    baseline: Backtest | None
    horizon: int
    level: float
    units: str
    periods_per_year: float | None
    _rivals: Rivals | None = None
    _equal: pd.DataFrame | None = None  # the returns of equal weights, net of the same costs
    terms: Terms | None = None
    trades: pd.DataFrame = field(default_factory=pd.DataFrame)
    costs: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def rivals(self) -> dict[str, pd.DataFrame]:
        """Tables like `forecasts`, by rival. They are fitted when first asked for."""
        return self._on_own_dates(self._rivals.tables if self._rivals else {})

    @property
    def _judged_rivals(self) -> dict[str, pd.DataFrame]:
        return self._on_own_dates(self._rivals.judged_tables if self._rivals else {})

    def _on_own_dates(self, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        return {name: table.loc[self.forecasts.index] for name, table in tables.items()}

    @property
    def wealth(self) -> pd.DataFrame:
        """From one, reinvesting at the end of each horizon. The baseline's strategies follow."""
        returns = self._with_baseline("returns").iloc[:: self.horizon] / UNITS[self.units]
        return pd.DataFrame(performance.wealth(returns.to_numpy()), returns.index, returns.columns)

    def between(self, start: When | None = None, end: When | None = None) -> Backtest:
        """Keep some dates, such as a crisis, to judge them on their own.

        Args:
            start, end: the first and last date kept, such as "2008" or "2008-09-15".

        Returns:
            A `Backtest` of those dates.
        """
        if not len(dates := self.forecasts.loc[start:end].index):
            raise InputError(f"the backtest has no date from {start} to {end}")
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        tables = {name: table for name, table in values.items() if isinstance(table, pd.DataFrame)}
        kept: dict[str, Any] = {
            name: table[table.index.isin(dates)] for name, table in tables.items()
        }
        return replace(self, baseline=self.baseline and self.baseline.between(start, end), **kept)

    def summary(
        self,
        *,
        benchmark: Hashable | pd.Series = None,
        risk_aversion: float = 2.0,
        annualise: bool = True,
    ) -> pd.DataFrame:
        """Performance by strategy, the baseline's included.

        Yearly figures are sums over dates, with the compounding within a holding period taken out,
        so that horizons compare. Turnover is per rebalancing, without the first purchase.

        Args:
            benchmark: what alpha and the fee are measured against: a strategy's name, or a column
                of another backtest's `returns`. Default: the market.
            risk_aversion: of the investor who would pay the performance fee.
            annualise: give means, volatilities, ratios, Jensen's alpha and the fee per year, where
                the dates tell the frequency. Otherwise they are per holding period.

        Returns:
            A row for each strategy. The manual's glossary explains the columns.
        """
        require_positive("risk_aversion", risk_aversion)
        returns, riskless, market, year = self._decimal(annualise)
        if isinstance(benchmark, pd.Series):
            series = in_form(benchmark, Form(self.units, False), "benchmark").iloc[:, 0]
            market = series.reindex(returns.index).to_numpy() / UNITS[self.units]
            if np.isnan(market).any():
                raise InputError("benchmark must have a return for each of the backtest's dates")
        elif benchmark is not None:
            require_choice("benchmark", benchmark, returns.columns)
            market = returns[benchmark].to_numpy()
        turnover, rows = self._with_baseline("turnover").iloc[self._buying :].mean(), {}
        for name, column in returns.items():
            earned = column.to_numpy()
            rows[name] = performance.measures(earned, riskless, market, year) | {
                "max_drawdown": performance.max_drawdown(earned[:: self.horizon]),
                "turnover": turnover[name],
                "performance_fee": year.charge(
                    earned, performance.performance_fee(earned, market, risk_aversion)
                ),
            }
        return self._in_units(pd.DataFrame.from_dict(rows, orient="index")).rename_axis("strategy")

    def trading(self) -> pd.DataFrame:
        """What the strategies traded, the baseline's included.

        Returns:
            By strategy: the mean `turnover` at each rebalancing, the `cost` of that a year (or a
            holding period, without a calendar), and the share of dates `traded` on. A first
            purchase from cash is left out.
        """
        turnover, costs = (
            self._with_baseline(name).iloc[self._buying :] for name in ("turnover", "costs")
        )
        holdings = (self.periods_per_year or self.horizon) / self.horizon
        columns = {"turnover": turnover, "cost": holdings * costs, "traded": turnover > _NO_TRADE}
        return pd.DataFrame({n: table.mean() for n, table in columns.items()}).rename_axis(
            "strategy"
        )

    def trade_list(self) -> pd.DataFrame:
        """Every trade of the model's strategies.

        Returns:
            By (date, strategy, asset), the new `weight`, the `trade` and its `cost` in the data's
            units.
        """
        assets = self.trades.columns.get_level_values("asset")
        rates = pd.Series(self.terms.cost if self.terms else 0.0, assets.unique())[assets]
        costs = UNITS[self.units] * self.trades.abs() * rates.to_numpy()
        tables = {"weight": self.weights, "trade": self.trades, "cost": costs}
        rows = [self.trades.index, self.returns.columns, assets.unique()]
        index = pd.MultiIndex.from_product(rows, names=["date", "strategy", "asset"])
        listed = pd.DataFrame({name: t.to_numpy().ravel() for name, t in tables.items()}, index)
        return listed[listed["trade"].abs() > _NO_TRADE]

    def intervals(
        self,
        level: float | None = None,
        *,
        interval: float | None = None,
        block: int | None = None,
        draws: int = 1000,
        seed: int = 0,
        annualise: bool = True,
    ) -> pd.DataFrame:
        """Block-bootstrap intervals for the measures of performance.

        Opdyke's interval for the Sharpe ratio is given too, as "asymptotic_sharpe". It counts only
        horizons that do not overlap, so it is wider than Guidolin and Ria's.

        Args:
            interval, level: two names for what the intervals cover. Default: 0.9.
            block: the length of a block. Default: the cube root of the number of dates, or twice
                the horizon if more, and at most half the dates.
            draws: how many bootstrap samples.
            seed: of the random numbers. The same seed gives the same result.
            annualise: give yearly figures, where the dates tell the frequency.

        Returns:
            The `lower` and `upper` ends, by (strategy, measure).
        """
        level = _coverage(interval, level)
        require_count("draws", draws, minimum=20, maximum=10**6)
        returns, riskless, market, year = self._decimal(annualise)
        dates = len(returns)
        block = self._block if block is None else block
        require_count("block", block, maximum=dates)
        if block < self.horizon or dates < _FEWEST_HOLDINGS * self.horizon:
            warnings.warn(
                f"the intervals are too narrow: they need {_FEWEST_HOLDINGS} holding periods that "
                f"do not overlap and blocks as long as the horizon, and have "
                f"{dates // self.horizon} and blocks of {block} dates",
                DataWarning,
                stacklevel=2,
            )
        tables = {}
        for name, column in returns.items():
            earned = column.to_numpy()

            def measured(rows: np.ndarray, earned: np.ndarray = earned) -> Any:
                return performance.measures(earned[rows], riskless[rows], market[rows], year)

            resampled = performance.block_bootstrap(measured, dates, block, draws, seed)
            bounds = pd.DataFrame(list(resampled)).quantile([(1 - level) / 2, (1 + level) / 2])
            excess = year.uncompounded(earned) - year.uncompounded(riskless)
            opdyke = performance.sharpe_interval(excess, level, -(-dates // self.horizon))
            bounds["asymptotic_sharpe"] = np.sqrt(year.holdings) * opdyke
            tables[name] = self._in_units(bounds).set_axis(["lower", "upper"]).T
        return pd.concat(tables, names=["strategy", "measure"])

    def against_equal(self, *, draws: int = 2000, seed: int = 0) -> pd.DataFrame:
        """Each strategy's Sharpe ratio less that of 1/N, with its standard error and p-value.

        1/N pays the same costs. The p-value is two-sided, by a block bootstrap, and allows for
        having tried every strategy in the table. It needs 20 holding periods that do not overlap.

        Args:
            draws: how many bootstrap samples.
            seed: of the random numbers. The same seed gives the same result.

        Returns:
            By strategy, its `sharpe`, the `sharpe_gap` to 1/N, and that gap's `se` and `p_value`.
        """
        require_count("draws", draws, minimum=100, maximum=10**6)
        returns, riskless, _, year = self._decimal(annualise=True)
        assert self._equal is not None
        equal = self._equal.to_numpy()[:, 0] / UNITS[self.units]
        returns = returns.loc[:, ~np.isclose(returns.T, equal, 0, 1e-12).all(1)]
        columns = [equal, *returns.to_numpy().T]
        excess = np.array([year.uncompounded(one) - year.uncompounded(riskless) for one in columns])
        gaps_and_tests = performance.sharpe_gaps(excess.T, self._block, draws, seed)
        names = ["sharpe", "sharpe_gap", "se", "p_value"]
        table = pd.DataFrame(gaps_and_tests, ["1/N", *returns.columns], names).rename_axis(
            "strategy"
        )
        table[names[:3]] *= np.sqrt(year.holdings)
        enough = len(returns) >= _FEWEST_HOLDINGS * self.horizon
        return table if enough else table.assign(se=np.nan, p_value=np.nan)

    def verdict(self) -> str:
        """Say whether any strategy's gap to 1/N is beyond chance, at 5%.

        Returns:
            A sentence or two.
        """
        return verdicts.on_strategies(self.against_equal())

    def risk_verdict(self) -> list[str]:
        """Say whether the equally weighted portfolio's value at risk passed its tests, and why.

        Returns:
            A list of sentences.
        """
        tables = {"model": self.forecasts} | self._judged_rivals
        period = period_name(self.periods_per_year)
        holding = (
            " of equal weights"
            if self._rivals is None or len(self._rivals.sample.assets) > 1
            else ""
        )
        return verdicts.on_risk(tables, self.scores(), self.level, self.horizon, period, holding)

    def scores(self) -> pd.DataFrame:
        """Forecast accuracy of the model, the baseline, Maheu's normal value at risk and rivals.

        All are scored on the dates that both models forecast. The Diebold-Mariano statistics are
        positive where the model beats the baseline, and `lead` is the model's mean log score less
        the row's. Coverage uses horizons that do not overlap, on which every asset has a return.
        Where a p-value is missing, the column `note` says why.

        Returns:
            A row for each forecaster. The manual's glossary explains the columns.
        """
        return self._scores.copy()

    @cached_property
    def _scores(self) -> pd.DataFrame:
        baseline = None if self.baseline is None else self.baseline.forecasts
        return scores.score_table(
            self.forecasts, baseline, self.horizon, self.level, self._judged_rivals
        )

    def weight_statistics(
        self, level: float | None = None, *, interval: float | None = None
    ) -> pd.DataFrame:
        """By (strategy, asset), the weights' mean, median, sd and central range over the dates.

        Args:
            interval, level: two names for what that range covers. Default: 0.9.

        Returns:
            A table with the columns mean, median, sd, lower and upper.
        """
        level = _coverage(interval, level)
        weights, tail = self._with_baseline("weights"), (1 - level) / 2
        spread = {"lower": weights.quantile(tail), "upper": weights.quantile(1 - tail)}
        centre = {"mean": weights.mean(), "median": weights.median(), "sd": weights.std()}
        return pd.DataFrame(centre | spread)

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {text}" for name, text in self.facts().items())

    def facts(self) -> dict[str, str]:
        """What was run, and how its figures are to be read."""
        dates, period = self.forecasts.index, period_name(self.periods_per_year)
        span = f"{counted(len(dates), period)}, {date_text(dates[0])} to {date_text(dates[-1])}"
        facts = {"Backtest": f"{span}; {counted(len(self.failures), 'failure')}"}
        trading = f"each portfolio is held for {counted(self.horizon, period)}"
        if terms := self.terms:
            seen = (
                f"the last {counted(terms.window, period)}" if terms.window else "all earlier dates"
            )
            every = period if terms.refit_every == 1 else counted(terms.refit_every, period)
            facts["Backtest"] = f"{terms.series}; {facts['Backtest']}"
            facts["Model"] = f"{terms.model}, refitted every {every} on {seen}"
            facts["Optimisers"] = terms.mandate.text()
            facts["Riskless rate"] = (
                f"{figure(UNITS[self.units] * terms.riskless, self.units)} a {period}, on average"
            )
            costs = np.atleast_1d(terms.cost)
            trading += f"; {cost_text(costs)}" if costs.any() else "; no costs"
            trading += (
                f"; a delay of {counted(terms.delay, period)}" if terms.delay else "; no delay"
            )
        scale = f"a year, at {self.periods_per_year or 0:g} {period}s to the year"
        return facts | {
            "Trading": trading,
            "Strategies": ", ".join(map(str, self.returns.columns)) or "none",
            "Figures": f"in {self.units} units, "
            + (scale if self.periods_per_year else "per holding")
            + "; turnover is a share of wealth, at each trade",
        }

    @property
    def _buying(self) -> int:
        """How many first rows go to buying from cash."""
        if self.terms is None:
            return self.horizon
        return 0 if self.terms.invested else self.horizon + self.terms.delay

    @property
    def _block(self) -> int:
        dates = len(self.returns)
        return min(max(round(dates ** (1 / 3)), 2 * self.horizon), dates // 2)

    def _repr_html_(self) -> str:
        return html.card(
            self, self.summary() if min(self.returns.shape) and len(self.returns) > 1 else None
        )

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page of the results.

        Args:
            path: the file to write.
        """
        from regimezoo.reports.backtest import write_backtest  # a later layer

        write_backtest(self, path)

    def _with_baseline(self, table: str) -> pd.DataFrame:
        own = getattr(self, table)
        if self.baseline is None or not self.baseline.returns.shape[1]:
            return own
        theirs = getattr(self.baseline, table)
        return own.join(theirs.rename(columns=lambda name: f"{name}, {BASELINE}", level=0))

    def _decimal(
        self, annualise: bool
    ) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, performance.Year]:
        """Strategies' returns, the riskless and market returns, and how they make a year."""
        if len(self.returns) < 2:
            raise InputError("performance needs at least two complete holding periods")
        scale, periods = UNITS[self.units], self.periods_per_year if annualise else None
        riskless, market = self.reference[["riskless", "market"]].to_numpy().T / scale
        year = (
            performance.Year(periods / self.horizon, self.horizon)
            if periods
            else performance.Year()
        )
        return self._with_baseline("returns") / scale, riskless, market, year

    def _in_units(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table.round(13) + 0.0  # so that the market's own alpha and fee show as zero
        return table * np.where(table.columns.isin(performance.IN_UNITS), UNITS[self.units], 1)


def _coverage(interval: float | None, level: float | None) -> float:
    name, share = either(interval=interval, level=level)
    require_coverage(name, share := 0.9 if share is None else share)
    return share
