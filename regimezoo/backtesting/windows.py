"""One stretch of a backtest's dates: fit, forecast and decide, seeing only earlier returns."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Device
from jaxtyping import Float
from scipy.special import ndtri

from regimezoo._blas import blas_for
from regimezoo.backtesting import outcomes
from regimezoo.backtesting.accounting import rate_over
from regimezoo.backtesting.fixed_laws import FixedLaws, has_fixed_laws
from regimezoo.backtesting.strategies import OPTIMISERS, asks_for
from regimezoo.data.sample import Sample, aligned
from regimezoo.distributions.observations import padded_length
from regimezoo.inference.engine import Engine
from regimezoo.inference.executors import attempt, reason
from regimezoo.inference.fitting import find_device, run_engine
from regimezoo.inference.updating import filtered_on
from regimezoo.models.model import Model
from regimezoo.portfolio.single_state import plug_in
from regimezoo.results.fit import Fit
from regimezoo.results.forecast import Forecast

SCORES = (*outcomes.COLUMNS, "normal_value_at_risk")
_STRETCH_DATES, _FEWEST_REFITS, MOST_REFITS = 24, 2, 12
_HEADROOM = 192  # dates that an expanding window grows by, at least, before it compiles again

# One date's results as JSON values: "forecast" (by column), "weights" (by the position of each
# strategy; None if it failed), "failures" (pairs of a stage and a reason) and, after a refit, any
# "cautions".
Row = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """Everything that decides a backtest's rows. No model stands for the plug-in normal one."""

    model: Model | None
    engine: Engine | None
    sample: Sample
    first: int
    window: int | None
    refit_every: int
    horizon: int
    level: float
    functions: dict[Hashable, Callable]
    riskless: Float[np.ndarray, " date"]  # in the data's units and form
    typed_riskless: np.ndarray  # the same before conversion, as checkpoints of format 1 knew it
    seed: int
    device: Device | str | None

    @property
    def stretches(self) -> list[range]:
        """Each starts cold, so that no result depends on which worker ran it, or when."""
        refits = min(max(_STRETCH_DATES // self.refit_every, _FEWEST_REFITS), MOST_REFITS)
        step, end = refits * self.refit_every, len(self.sample.dates)
        return [range(date, min(date + step, end)) for date in range(self.first, end, step)]

    @cached_property
    def asked(self) -> dict[Hashable, list[str]]:
        """What each strategy wants beside the forecast."""
        return {name: asks_for(function) for name, function in self.functions.items()}

    def padding(self, length: int) -> int:
        """A few sizes that follow from the first window, not from how many dates are to come."""
        size = min(self.first, self.window or self.first)
        while size < length or (size == self.first and self.window is None):
            size = padded_length(size + max(size // 8, _HEADROOM))
        return size


def run_stretch(plan: Plan, dates: range) -> Iterator[Row]:
    with jax.default_device(find_device(plan.device)):
        yield from (row for row, _ in forecast_stretch(plan, dates))


def forecast_stretch(plan: Plan, dates: range) -> Iterator[tuple[Row, Forecast | None]]:
    held: _Held | None = None
    with blas_for(len(plan.sample.assets)):
        for date in dates:
            failures, refit = [], (date - plan.first) % plan.refit_every == 0 or held is None
            if refit:
                found = attempt(_Held, plan, date, held and held.fit)
                if refit := not isinstance(found, Exception):
                    held = found
                else:
                    failures.append(["fit", reason(found)])
            found = held and attempt(held.decide, date)
            if isinstance(found, Exception):
                failures.append(["forecast", reason(found)])
                found = held = None
            row, forecast = found or (empty_row(plan, []), None)
            row["forecast"]["refit"] = refit
            if refit and held and isinstance(held.fit, Fit) and held.fit.cautions:
                row["cautions"] = list(held.fit.cautions)
            yield row | {"failures": failures + row["failures"]}, forecast


def empty_row(plan: Plan, failures: list[list[str]]) -> Row:
    flags = {"refit": False, "converged": False}
    return {"forecast": flags, "weights": [None] * len(plan.functions), "failures": failures}


def _refit(plan: Plan, known: Sample, earlier: Fit | None, date: int) -> Fit | Forecast:
    if plan.model is None or plan.engine is None:
        return plug_in(known, plan.horizon, cumulative=True)
    engine = plan.engine if earlier is None else plan.engine.refitting()
    if earlier is not None and earlier.model != plan.model.bind(known):
        earlier = None
    # A rolling window grows too, until its next refit.
    padding = plan.padding(len(known.dates)) + (plan.refit_every - 1)
    seed = int(np.random.SeedSequence([plan.seed, date]).generate_state(1)[0])
    return run_engine(plan.model, known, engine, seed, earlier, pad_to=padding)


class _Held:
    """A refit for `date`, whose parameters are then held through the dates that follow."""

    def __init__(self, plan: Plan, date: int, earlier: Fit | Forecast | None) -> None:
        self._plan, self._begin, self._date = plan, max(date - (plan.window or date), 0), date
        self._known = plan.sample.rows(self._begin, date)
        self.fit = _refit(plan, self._known, earlier if isinstance(earlier, Fit) else None, date)
        self._laws: FixedLaws | None = None
        self._optima: dict[Hashable, list[float]] = {}
        if isinstance(self.fit, Fit) and has_fixed_laws(self.fit):
            self._laws = FixedLaws(self.fit, plan.sample.values[date:], plan.level)

    def decide(self, date: int) -> tuple[Row, Forecast]:
        plan = self._plan
        if date > self._date:
            self._known, self._date = plan.sample.rows(self._begin, date), date
            if self._laws:
                self.fit = self._laws.advance(self._known)
            elif isinstance(self.fit, Fit):
                self.fit = filtered_on(self.fit, self._known)
        forecast, columns = self._judged(date)
        offered = {
            "fit": self.fit,
            "riskless": rate_over(plan.riskless[date - 1], plan.horizon, self._known),
        }
        if any("history" in names for names in plan.asked.values()):
            offered["history"] = self._known.marked
        weights, failures = [], []
        for name, wanted in plan.asked.items():
            found = attempt(self._weights, name, forecast, {key: offered[key] for key in wanted})
            if isinstance(found, Exception):
                failures.append([f"strategy {name}", reason(found)])
            weights.append(None if isinstance(found, Exception) else found)
        return {"forecast": columns, "weights": weights, "failures": failures}, forecast

    def _judged(self, date: int) -> tuple[Forecast, dict[str, float]]:
        """Of returns summed over the horizon."""
        plan, fit, shortcuts = self._plan, self.fit, dict[str, Any]()
        if isinstance(fit, Forecast):
            forecast, columns = fit, {"converged": True}
        else:
            if self._laws and plan.horizon == 1:
                forecast = self._laws.forecast(fit)
                shortcuts["log_score"] = self._laws.log_score
                shortcuts["near_quantile"] = self._laws.near_value_at_risk()
            else:
                # Regressors are taken as known a date ahead, and held over the horizon.
                exog = plan.sample.exog
                exog = None if exog is None else exog.to_numpy()[[date] * plan.horizon]
                forecast = fit.forecast(plan.horizon, cumulative=True, exog=exog)
            chances = zip(fit.model.regime_names, forecast.probabilities.tolist(), strict=True)
            columns = {"converged": fit.converged} | dict(chances)
        variance = self._known.values.mean(1).var(ddof=1)
        if np.isnan(variance):  # each pair of assets then counts the dates that it has
            variance = np.maximum(self._known.frame.cov().to_numpy().mean(), 0)
        normal = float(ndtri(plan.level) * np.sqrt(plan.horizon * variance))
        outcome = outcomes.summed(plan.sample.values, date, plan.horizon)
        scores = outcomes.judged(forecast, outcome, plan.level, **shortcuts)
        return forecast, scores | {"normal_value_at_risk": normal} | columns

    def _weights(self, name: Hashable, forecast: Forecast, arguments: dict) -> list[float]:
        """The plug-in forecast stands until the next refit, and so do the optimisers' answers."""
        function = self._plan.functions[name]
        standing = forecast is self.fit and getattr(function, "func", function) in OPTIMISERS
        key = name, arguments.get("riskless")
        if standing and key in self._optima:
            return self._optima[key]
        found = aligned(
            function(forecast, **arguments), forecast.mean.index, "its weights"
        ).tolist()
        return self._optima.setdefault(key, found) if standing else found
