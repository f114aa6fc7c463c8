"""What a practitioner would use instead: GJR-GARCH from `arch`, EWMA, history, and DCC."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from regimezoo._backend.blas import blas_for
from regimezoo._backend.runtime import on_threads
from regimezoo.backtesting import outcomes
from regimezoo.backtesting.one_ahead import OneAhead
from regimezoo.backtesting.rival_models import Correlations, Garch, NextDate, Returns
from regimezoo.backtesting.schedule import Schedule
from regimezoo.backtesting.windows import padding
from regimezoo.data.sample import Sample
from regimezoo.distributions.dated import DatedMixture
from regimezoo.distributions.skewed_t import SkewedT, log_kernel
from regimezoo.inference.executors import attempt
from regimezoo.inference.progress import Progress
from regimezoo.models.forecasting.request import Request
from regimezoo.results.forecast import Forecast

GJR, EWMA, HISTORY, DCC = "GJR-GARCH", "EWMA", "historical", "DCC"

_FEWEST_DATES, _HISTORY_DATES, _PATHS = 100, 250, 10_000
_DECAY, _EWMA_DATES, _EWMA_ASSETS = 0.94, 600, 16  # RiskMetrics'; it weighs about 32 dates
_AT_ONCE_ELEMENTS, _SIMULATED_AT_ONCE = 2_000_000, 8
_UNIT = "forecast"

Fitted: TypeAlias = Garch | Correlations
Columns: TypeAlias = dict[str, float]


@dataclass(frozen=True, eq=False)
class Rivals:
    """On a backtest's schedule. They are fitted when their tables are first read."""

    sample: Sample
    schedule: Schedule
    level: float
    progress: bool = False
    weights: Float[np.ndarray, " asset"] | None = None  # of the portfolio; by default equal

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """With several assets, those that take one series forecast the portfolio's."""
        with Progress(self.progress) as progress:
            return self.scored(progress)

    @cached_property
    def judged_tables(self) -> dict[str, pd.DataFrame]:
        """`tables`, but empty on the last dates, whose horizons end after the returns do."""
        if self.schedule.horizon == 1 or "tables" in vars(self):
            return self.tables
        with Progress(self.progress) as progress:
            return self.scored(progress, len(self.sample.dates) - self.schedule.horizon + 1)

    def scored(self, progress: Progress, stop: int | None = None) -> dict[str, pd.DataFrame]:
        """Of the dates before `stop`."""
        assets, labels = len(self.sample.assets), self.sample.dates[self.schedule.first :]
        dates = range(self.schedule.first, len(self.sample.dates) if stop is None else stop)
        portfolio = outcomes.weights_of(self.weights, assets)
        index = replace(
            self.sample, frame=(self.sample.frame @ portfolio).to_frame("portfolio"), realized=None
        )
        whole = assets <= _EWMA_ASSETS and not np.isnan(index.values).all()
        rows = {
            GJR: self._refitted(index, dates, partial(Garch.fitted, errors="skewt")),
            EWMA: self._weighted(self.sample if whole else index, dates),
            HISTORY: self._historical(index.values, dates),
        } | ({DCC: self._refitted(self.sample, dates, self._correlations)} if assets > 1 else {})
        for name in rows:
            progress.expect(f"{name} {_UNIT}", len(dates))
        tables = {}
        for name, own in rows.items():
            progress.say("Rivals", f"{name} {_UNIT}")
            scored_rows = []
            with blas_for(assets):
                for row in own:
                    scored_rows.append(row)
                    progress.advance(f"{name} {_UNIT}")
            scored_rows += [{}] * (len(labels) - len(scored_rows))
            table = pd.DataFrame(scored_rows, labels).reindex(columns=[*outcomes.COLUMNS, "rank"])
            if assets > 1 and (name == GJR or (name == EWMA and not whole)):
                table[["log_score", "squared_error"]] = np.nan
            elif name == GJR:  # it saw the portfolio, but these two are of the asset's own return
                table["log_score"] += np.log(abs(portfolio.item()))
                table["squared_error"] /= portfolio.item() ** 2
            tables[name] = table
        return tables

    def _correlations(self, returns: Returns) -> Correlations:
        return Correlations.fitted(returns, padding(len(returns), self.schedule.refit_every))

    def _refitted(
        self, sample: Sample, dates: range, fit: Callable[[Returns], Fitted]
    ) -> Iterator[Columns]:
        """A date has no row where the window is too short, or the fit fails."""
        values, current = sample.values, None
        at_once = _AT_ONCE_ELEMENTS // len(sample.assets) ** 2
        size = (
            min(at_once, self.schedule.refit_every)
            if self.schedule.horizon == 1
            else _SIMULATED_AT_ONCE
        )
        for first in range(0, len(dates), max(size, _SIMULATED_AT_ONCE)):
            part, models = dates[first : first + max(size, _SIMULATED_AT_ONCE)], []
            for date in part:
                known = self._known(values, date)
                if current is not None and not self.schedule.refits_on(date):
                    current = current.after(known[-1])
                elif (~np.isnan(known)).sum(0).min() >= max(_FEWEST_DATES, 2 * values.shape[1]):
                    current = (
                        None
                        if isinstance(attempted := attempt(fit, known), Exception)
                        else attempted
                    )
                else:
                    current = None
                models.append(current)
            if self.schedule.horizon == 1:
                yield from self._in_closed_form(sample, part, [m and m.next_date() for m in models])
            else:
                yield from on_threads(
                    partial(self._simulated, sample), zip(part, models, strict=True)
                )

    def _weighted(self, sample: Sample, dates: range) -> Iterator[Columns]:
        """RiskMetrics: normal, with mean zero and a variance that grows with the horizon."""
        values, distributions = sample.values, []
        decays = _DECAY ** np.arange(_EWMA_DATES)[::-1]
        for date in dates:
            known = self._known(values, date)[-_EWMA_DATES:]
            known = known[~np.isnan(known).any(1)]
            weights = decays[_EWMA_DATES - len(known) :]
            cov = self.schedule.horizon * (known.T * weights @ known) / max(weights.sum(), 1)
            enough = len(known) > 2 * len(cov) and cov.diagonal().all()
            distributions.append(NextDate(np.zeros(len(cov)), cov) if enough else None)
        yield from self._in_closed_form(sample, dates, distributions)

    def _historical(self, index: Returns, dates: range) -> Iterator[Columns]:
        """The last 250 returns, each times the root of the horizon around their mean."""
        for date in dates:
            known = self._known(index, date)[:, 0]
            known = known[~np.isnan(known)][-_HISTORY_DATES:]
            if (len(known) + 1) * min(self.level, 1 - self.level) < 1:
                yield {}
                continue
            draws = self.schedule.horizon * known.mean() + np.sqrt(self.schedule.horizon) * (
                known - known.mean()
            )
            # Weibull's plotting positions, which are breached at the right rate.
            place = self.level * (len(draws) + 1) - 1
            edge = np.interp(place, np.arange(len(draws)), np.sort(draws))
            realised = outcomes.summed(index, date, self.schedule.horizon).item()
            yield {
                "realised": realised,
                "mean": draws.mean(),
                "volatility": draws.std(),
                "value_at_risk": edge,
                "expected_shortfall": edge - np.maximum(edge - draws, 0).mean() / self.level,
                "rank": (np.heaviside(realised - draws, 0.5).sum() + 0.5) / (len(draws) + 1),
            }

    def _known(self, values: Returns, date: int) -> Returns:
        return values[self.schedule.window_start(date) : date]

    def _weights_in(self, sample: Sample) -> np.ndarray | None:
        return self.weights if sample is self.sample else None

    def _in_closed_form(
        self, sample: Sample, dates: range, distributions: Sequence[NextDate | None]
    ) -> list[Columns]:
        values = sample.values
        portfolio = outcomes.weights_of(self._weights_in(sample), len(sample.assets))
        usable = {}
        for date, distribution in zip(dates, distributions, strict=True):
            outcome = outcomes.summed(values, date, self.schedule.horizon)
            if distribution and not isinstance(
                score := attempt(_log_score, distribution, outcome), Exception
            ):
                usable[date] = *distribution, score, outcome
        if not usable:
            return [{} for _ in dates]
        means, covs, tails, skews, scores, returns = map(
            np.array, zip(*usable.values(), strict=True)
        )
        variances = covs @ portfolio @ portfolio
        scales, skews = np.sqrt(variances * (1 - 2 / tails)), skews * np.sign(portfolio[0])
        columns = np.ones(len(usable)), means @ portfolio, scales, tails, skews
        mixture = DatedMixture(*(column[:, None] for column in columns))
        rows = OneAhead(mixture, variances, means, scores).judged(returns, self.level, portfolio)
        by_date = dict(zip(usable, rows, strict=True))
        return [by_date.get(date, {}) for date in dates]

    def _simulated(self, sample: Sample, dated: tuple[int, Fitted | None]) -> Columns:
        (date, model), request = dated, Request(self.schedule.horizon, True, paths=_PATHS)

        def row(model: Fitted) -> Columns:
            prediction = model.predict(request)
            forecast = Forecast.of(prediction, request, sample.rows(0, 0), ("one regime",))
            outcome = outcomes.summed(sample.values, date, self.schedule.horizon)
            return outcomes.judged(forecast, outcome, self.level, weights=self._weights_in(sample))

        return (
            {} if model is None or isinstance(scores := attempt(row, model), Exception) else scores
        )


def _log_score(distribution: NextDate, outcome: Float[np.ndarray, " asset"]) -> float:
    """Of the returns that were seen."""
    seen, tails = ~np.isnan(outcome), np.array(distribution.degrees_of_freedom)
    root = np.linalg.cholesky(distribution.cov[seen][:, seen] * (1 - 2 / tails))
    if not seen.any():
        return np.nan
    white = np.linalg.solve(root, (outcome - distribution.mean)[seen])
    if distribution.skew:
        kernel = SkewedT.of(tails, np.array(distribution.skew)).log_density(white[0])
    else:
        kernel = log_kernel(white @ white, len(white), tails)
    return float(kernel - np.log(root.diagonal()).sum())
