"""One stretch of a backtest's dates: fit, forecast and decide, seeing only earlier returns."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jax import Device
from jaxtyping import Float
from scipy.special import ndtri

from regimezoo._backend.blas import blas_for
from regimezoo.backtesting import outcomes
from regimezoo.backtesting.accounting import Market, rate_over
from regimezoo.backtesting.fixed_distributions import FixedDistributions, has_fixed_distributions
from regimezoo.backtesting.one_ahead import OneAhead, following
from regimezoo.backtesting.schedule import Schedule
from regimezoo.backtesting.strategies import asks_for, is_optimiser, nearer_the_limits
from regimezoo.backtesting.trading import Holdings
from regimezoo.data.sample import Sample, aligned
from regimezoo.distributions.observations import padded_length
from regimezoo.errors import FitError, InputError
from regimezoo.inference.engine import Engine
from regimezoo.inference.executors import attempt, reason
from regimezoo.inference.fitting import run_engine
from regimezoo.inference.progress import Progress
from regimezoo.inference.updating import filtered_on, stretch_size
from regimezoo.models.composed import Composed
from regimezoo.models.model import Model
from regimezoo.portfolio.single_state import plug_in
from regimezoo.portfolio.terms import excluding
from regimezoo.results.fit import Fit
from regimezoo.results.forecast import Forecast

SCORES = (*outcomes.COLUMNS, "normal_value_at_risk")
_LEAST_PADDING, _MOST_AT_ONCE = 256, 256

# One date's results as JSON values: "forecast" (by column), "weights" (by the position of each
# strategy; None if it failed), "failures" (pairs of a stage and a reason) and, after a refit, any
# "cautions". "outside" names the strategies whose turnover limit kept them out of bounds.
Row = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """Everything that decides a backtest's rows. No model stands for the plug-in normal one."""

    model: Model | None
    engine: Engine | None
    sample: Sample
    schedule: Schedule
    level: float
    functions: dict[Hashable, Callable]
    riskless: Float[np.ndarray, " date"]  # in the data's units and form
    typed_riskless: np.ndarray  # the same before conversion, as checkpoints of format 1 knew it
    seed: int
    device: Device | str | None
    portfolio: Float[np.ndarray, " asset"] | None = None  # whose risk is scored; by default equal
    market: Market | None = None  # where there are strategies

    @property
    def scores_at_once(self) -> bool:
        """Whether the dates between refits are scored together, with no `Forecast` of each."""
        return (
            isinstance(self.model, Composed) and self.model.stateful and self.schedule.horizon == 1
        )

    @cached_property
    def asked(self) -> dict[Hashable, list[str]]:
        """What each strategy wants beside the forecast."""
        return {name: asks_for(function) for name, function in self.functions.items()}

    def opening_holdings(self) -> Holdings | None:
        """None if no decision depends on the earlier ones."""
        names = [name for name, wanted in self.asked.items() if "current" in wanted]
        return Holdings.opened(self.market, names) if self.market and names else None

    def holdings_after(self, holdings: Holdings | None, row: Row) -> Holdings | None:
        if holdings is None or self.market is None:
            return None
        return holdings.after(self.market, dict(zip(self.functions, row["weights"], strict=True)))

    @cached_property
    def averages(self) -> Float[np.ndarray, " date"]:
        """The returns of equal weights."""
        return self.sample.values.mean(1)


def padding(length: int, refit_every: int) -> int:
    """It suits a window until its next refit, and never depends on the dates to come."""
    return padded_length(max(length + refit_every - 1, _LEAST_PADDING))


class Outlook(NamedTuple):
    """One date's forecast, in the forms that a pool of models needs."""

    forecast: Callable[[], Forecast]  # to be called before the next date is taken
    ahead: OneAhead | None  # of that date alone, where its stretch was scored at once


def forecast_stretch(
    plan: Plan, progress: Progress, dates: range, holdings: Holdings | None = None
) -> Iterator[tuple[Row, Outlook | None]]:
    current: _Refit | None = None
    with blas_for(len(plan.sample.assets)):
        for date in dates:
            failures, refit = [], plan.schedule.refits_on(date) or current is None
            if refit:
                with progress.fitting(plan.model) if plan.model else nullcontext():
                    outcome = attempt(_Refit, plan, date, current and current.fit)
                progress.say("Backtest" if plan.model else "Baseline", "forecast")
                if refit := not isinstance(outcome, Exception):
                    current = outcome
                else:
                    failures.append(["fit", reason(outcome)])
            outcome = current and attempt(current.decide, date, holdings)
            if isinstance(outcome, Exception):
                failures.append(["forecast", reason(outcome)])
                outcome = current = None
            row, outlook = outcome or (empty_row(plan, []), None)
            row["forecast"]["refit"] = refit
            if refit and current and isinstance(current.fit, Fit) and current.fit.estimate_cautions:
                row["cautions"] = list(current.fit.estimate_cautions)
            holdings = plan.holdings_after(holdings, row)
            progress.advance("forecast")
            yield row | {"failures": failures + row["failures"]}, outlook


def empty_row(plan: Plan, failures: list[list[str]]) -> Row:
    flags = {"refit": False, "converged": False}
    return {"forecast": flags, "weights": [None] * len(plan.functions), "failures": failures}


def _refit(plan: Plan, known: Sample, earlier: Fit | None, date: int) -> Fit | Forecast:
    if plan.model is None or plan.engine is None:
        return plug_in(known, plan.schedule.horizon, cumulative=True)
    engine = plan.engine if earlier is None else plan.engine.refitting()
    if earlier is not None and earlier.model != plan.model.bind(known):
        earlier = None
    seed = int(np.random.SeedSequence([plan.seed, date]).generate_state(1)[0])
    return run_engine(
        plan.model,
        known,
        engine,
        seed,
        earlier,
        pad_to=padding(len(known.dates), plan.schedule.refit_every),
    )


class _Refit:
    """A refit for `date`, whose parameters are then held through the dates that follow."""

    def __init__(self, plan: Plan, date: int, earlier: Fit | Forecast | None) -> None:
        self._plan, self._begin, self._date = plan, plan.schedule.window_start(date), date
        self._known = plan.sample.rows(self._begin, date)
        self.fit = _refit(plan, self._known, earlier if isinstance(earlier, Fit) else None, date)
        self._distributions: FixedDistributions | None = None
        self._optima: dict[Hashable, list[float]] = {}
        self._scored: dict[int, tuple[dict[str, float], OneAhead]] = {}  # of the coming dates
        if isinstance(self.fit, Fit) and has_fixed_distributions(self.fit):
            self._distributions = FixedDistributions(
                self.fit, plan.sample.values[date:], plan.level
            )

    def decide(self, date: int, holdings: Holdings | None) -> tuple[Row, Outlook]:
        plan, forecast = self._plan, cache(partial(self._forecast, date))
        if plan.scores_at_once:
            columns, ahead = self._from_stretch(date)
        else:
            columns, ahead = self._judged(date, forecast()), None
        if plan.portfolio is not None:
            del columns["normal_value_at_risk"]
        row: Row = {"forecast": columns, "weights": [], "failures": []}
        for name, function in plan.functions.items():
            known, arguments = forecast(), self._offered(date, name, holdings)
            chosen = attempt(self._weights, name, known, arguments)
            if isinstance(chosen, InputError) and "current" in arguments and is_optimiser(function):
                nearer = attempt(nearer_the_limits, function, arguments, plan.sample.assets)
                if isinstance(nearer, np.ndarray):
                    chosen = nearer.tolist()
                    row.setdefault("outside", []).append(str(name))
            if isinstance(chosen, Exception):
                row["failures"].append([f"strategy {name}", reason(chosen)])
            row["weights"].append(None if isinstance(chosen, Exception) else chosen)
        return row, Outlook(forecast, ahead)

    def _offered(self, date: int, name: Hashable, holdings: Holdings | None) -> dict[str, Any]:
        """What a strategy takes beside the forecast."""
        plan, function = self._plan, self._plan.functions[name]
        account = holdings and holdings.accounts.get(name)
        makers = {
            "fit": lambda: self.fit,
            "riskless": lambda: rate_over(
                plan.riskless[date - 1], plan.schedule.horizon, self._known
            ),
            "history": lambda: self._known.marked,
            "current": lambda: (
                account
                and plan.market
                and pd.Series(account.tradable(plan.market), plan.sample.assets)
            ),
        }
        arguments: dict[str, Any] = {wanted: makers[wanted]() for wanted in plan.asked[name]}
        if not is_optimiser(function) or plan.market is None:
            return arguments
        if account and not account.begun[0]:  # the first purchase is neither weighed nor limited
            arguments |= {"cost": 0.0, "max_turnover": None}
        if (unquoted := plan.market.unquoted[date - plan.schedule.first]).any():
            bounds = getattr(function, "keywords", {}).get("bounds")
            arguments["bounds"] = excluding(bounds, plan.sample.assets, unquoted)
        return arguments

    def _stand_at(self, date: int) -> None:
        """Filter the fit through the returns before `date`."""
        if date > self._date:
            self._known, self._date = self._plan.sample.rows(self._begin, date), date
            if self._distributions:
                self.fit = self._distributions.advance(self._known)
            elif isinstance(self.fit, Fit):
                self.fit = filtered_on(self.fit, self._known)

    def _forecast(self, date: int) -> Forecast:
        """Of returns summed over the horizon."""
        self._stand_at(date)
        plan, fit = self._plan, self.fit
        if isinstance(fit, Forecast):
            return fit
        if self._distributions and plan.schedule.horizon == 1:
            return self._distributions.forecast(fit)
        # Regressors are taken as known a date ahead, and held over the horizon.
        exog = plan.sample.exog
        exog = None if exog is None else exog.to_numpy()[[date] * plan.schedule.horizon]
        return fit.forecast(plan.schedule.horizon, cumulative=True, exog=exog)

    def _judged(self, date: int, forecast: Forecast) -> dict[str, float]:
        plan, shortcuts = self._plan, dict[str, Any]()
        if self._distributions and plan.schedule.horizon == 1:
            shortcuts["log_score"] = self._distributions.log_score
            if plan.portfolio is None:
                shortcuts["near_quantile"] = self._distributions.near_value_at_risk()
        outcome = outcomes.summed(plan.sample.values, date, plan.schedule.horizon)
        scores = outcomes.judged(forecast, outcome, plan.level, weights=plan.portfolio, **shortcuts)
        return scores | self._beside_the_scores(date, forecast.probabilities.to_numpy())

    def _from_stretch(self, date: int) -> tuple[dict[str, float], OneAhead]:
        plan = self._plan
        if date not in self._scored:
            self._stand_at(date)
            assert isinstance(self.fit, Fit)
            count = min(plan.schedule.refit_every, _MOST_AT_ONCE)
            sample = plan.sample.rows(self._begin, date + count)
            portfolio = outcomes.weights_of(plan.portfolio, len(sample.assets))
            ahead, regimes = following(self.fit, sample, portfolio, plan.level, stretch_size(count))
            rows = ahead.judged(plan.sample.values[date : date + count], plan.level, portfolio)
            self._scored = {
                date + n: (
                    row | self._beside_the_scores(date + n, chances),
                    ahead.rows(slice(n, n + 1)),
                )
                for n, (row, chances) in enumerate(zip(rows, regimes, strict=True))
            }
        if not np.isfinite(self._scored[date][0]["value_at_risk"]):
            raise FitError("these parameters give the returns no probability; check their units")
        return self._scored[date]

    def _beside_the_scores(self, date: int, chances: np.ndarray) -> dict[str, float]:
        plan, fit = self._plan, self.fit
        variance = plan.averages[self._begin : date].var(ddof=1)
        if np.isnan(variance):  # each pair of assets then counts the dates that it has
            variance = np.maximum(
                plan.sample.frame.iloc[self._begin : date].cov().to_numpy().mean(), 0
            )
        normal = float(ndtri(plan.level) * np.sqrt(plan.schedule.horizon * variance))
        if isinstance(fit, Forecast):
            return {"normal_value_at_risk": normal, "converged": True}
        regimes = zip(fit.model.regime_names, chances.tolist(), strict=True)
        return {"normal_value_at_risk": normal, "converged": fit.converged} | dict(regimes)

    def _weights(self, name: Hashable, forecast: Forecast, arguments: dict) -> list[float]:
        """The plug-in forecast stands until the next refit, and so do the optimisers' answers."""
        function = self._plan.functions[name]
        standing = (
            forecast is self.fit and is_optimiser(function) and arguments.keys() <= {"riskless"}
        )
        key = name, arguments.get("riskless")
        if standing and key in self._optima:
            return self._optima[key]
        weights = aligned(
            function(forecast, **arguments), forecast.mean.index, "its weights"
        ).tolist()
        return self._optima.setdefault(key, weights) if standing else weights
