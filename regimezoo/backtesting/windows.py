"""One stretch of a backtest's dates: fit, forecast and decide, seeing only earlier returns."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Device
from jaxtyping import Float
from scipy.special import ndtri

from regimezoo.backtesting import outcomes
from regimezoo.backtesting.accounting import rate_over
from regimezoo.backtesting.strategies import asks_for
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
    fit: Any = None
    begin = 0
    for date in dates:
        failures, refit = [], (date - plan.first) % plan.refit_every == 0 or fit is None
        if refit:
            wanted = max(date - (plan.window or date), 0)
            found = attempt(_refit, plan, plan.sample.rows(wanted, date), fit, date)
            if refit := not isinstance(found, Exception):
                fit, begin = found, wanted
            else:
                failures.append(["fit", reason(found)])
        found = None
        if fit is not None:
            known = plan.sample.rows(begin, date)
            if isinstance(fit, Fit) and not refit:
                fit = attempt(filtered_on, fit, known)
            found = fit if isinstance(fit, Exception) else attempt(_decide, plan, fit, known, date)
        if isinstance(found, Exception):
            failures.append(["forecast", reason(found)])
            found = fit = None
        row, forecast = found or (empty_row(plan, []), None)
        row["forecast"]["refit"] = refit
        if refit and isinstance(fit, Fit) and fit.cautions:
            row["cautions"] = list(fit.cautions)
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


def _decide(plan: Plan, fit: Fit | Forecast, known: Sample, date: int) -> tuple[Row, Forecast]:
    columns: dict[str, float] = {"converged": True}
    if isinstance(fit, Fit):
        # Regressors are taken as known a date ahead, and held over the horizon.
        exog = plan.sample.exog
        exog = None if exog is None else exog.to_numpy()[[date] * plan.horizon]
        forecast = fit.forecast(plan.horizon, cumulative=True, exog=exog)
        columns = {"converged": fit.converged}
        columns |= {name: float(value) for name, value in forecast.probabilities.items()}
    else:
        forecast = fit
    columns = _scores(plan, forecast, known, date) | columns

    offered = {
        "fit": fit,
        "history": known.marked
        if any("history" in asks_for(f) for f in plan.functions.values())
        else None,
        "riskless": rate_over(plan.riskless[date - 1], plan.horizon, known),
    }
    weights, failures = [], []
    for name, function in plan.functions.items():
        arguments = {wanted: offered[wanted] for wanted in asks_for(function)}
        found = attempt(_weights, function, forecast, arguments)
        if isinstance(found, Exception):
            failures.append([f"strategy {name}", reason(found)])
        weights.append(None if isinstance(found, Exception) else found)
    return {"forecast": columns, "weights": weights, "failures": failures}, forecast


def _weights(
    function: Callable, forecast: Forecast, arguments: Mapping[str, object]
) -> list[float]:
    return aligned(function(forecast, **arguments), forecast.mean.index, "its weights").tolist()


def _scores(plan: Plan, forecast: Forecast, known: Sample, date: int) -> dict[str, float]:
    """Of returns summed over the horizon."""
    outcome = outcomes.summed(plan.sample.values, date, plan.horizon)
    variance = known.values.mean(1).var(ddof=1)
    if np.isnan(variance):  # each pair of assets then counts the dates that it has
        variance = np.maximum(known.frame.cov().to_numpy().mean(), 0)
    normal = {"normal_value_at_risk": float(ndtri(plan.level) * np.sqrt(plan.horizon * variance))}
    return outcomes.judged(forecast, outcome, plan.level) | normal
