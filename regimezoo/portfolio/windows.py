"""One stretch of a backtest's dates: fit, forecast and decide, seeing only earlier returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from scipy.special import ndtri

from regimezoo.data.sample import Sample, aligned
from regimezoo.distributions.observations import padded_length
from regimezoo.inference.engine import Engine
from regimezoo.inference.executors import attempt, reason
from regimezoo.inference.fitting import find_device, run_engine
from regimezoo.inference.updating import filtered_on
from regimezoo.models.model import Model
from regimezoo.portfolio.single_state import plug_in
from regimezoo.portfolio.strategies import asks_for
from regimezoo.results.fit import Fit
from regimezoo.results.forecast import Forecast

SCORES = (
    "realised",
    "mean",
    "volatility",
    "log_score",
    "squared_error",
    "value_at_risk",
    "expected_shortfall",
    "normal_value_at_risk",
)
_STRETCH_DATES, _FEWEST_REFITS, MOST_REFITS = 24, 2, 12
_HEADROOM = 192  # dates that an expanding window grows by, at least, before it compiles again

# One date's results as JSON values: "forecast" (by column), "weights" (by the position of each
# strategy; None if it failed) and "failures" (pairs of a stage and a reason).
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
    functions: dict[Any, Callable]
    riskless: np.ndarray  # (date,) in the data's units
    seed: int
    device: Any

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
    fit: Any = None
    begin = 0
    with jax.default_device(find_device(plan.device)):
        for date in dates:
            failures, refit = [], (date - plan.first) % plan.refit_every == 0 or fit is None
            if refit:
                wanted = max(date - (plan.window or date), 0)
                found = attempt(_refit, plan, plan.sample.rows(wanted, date), fit, date)
                if refit := not isinstance(found, Exception):
                    fit, begin = found, wanted
                else:
                    failures.append(["fit", reason(found)])
            row = None
            if fit is not None:
                known = plan.sample.rows(begin, date)
                if isinstance(fit, Fit) and not refit:
                    fit = attempt(filtered_on, fit, known)
                row = (
                    fit if isinstance(fit, Exception) else attempt(_decide, plan, fit, known, date)
                )
            if isinstance(row, Exception):
                failures.append(["forecast", reason(row)])
                row = fit = None
            row = row or empty_row(plan, [])
            row["forecast"]["refit"] = refit
            yield row | {"failures": failures + row["failures"]}


def empty_row(plan: Plan, failures: list[list[str]]) -> Row:
    flags = {"refit": False, "converged": False}
    return {"forecast": flags, "weights": [None] * len(plan.functions), "failures": failures}


def _refit(plan: Plan, known: Sample, earlier: Any, date: int) -> Fit | Forecast:
    if plan.model is None or plan.engine is None:
        return plug_in(known, plan.horizon, cumulative=True)
    engine = plan.engine if earlier is None else plan.engine.refitting()
    if earlier is not None and earlier.model != plan.model.bind(known):
        earlier = None
    # A rolling window grows too, until its next refit.
    padding = plan.padding(len(known.dates)) + (plan.refit_every - 1)
    seed = int(np.random.SeedSequence([plan.seed, date]).generate_state(1)[0])
    return run_engine(plan.model, known, engine, seed, earlier, pad_to=padding)


def _decide(plan: Plan, fit: Fit | Forecast, known: Sample, date: int) -> Row:
    columns: dict[str, Any] = {"converged": True}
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
        "history": known.frame,
        "riskless": plan.horizon * plan.riskless[date - 1],
    }
    weights, failures = [], []
    for name, function in plan.functions.items():
        arguments = {wanted: offered[wanted] for wanted in asks_for(function)}
        found = attempt(_weights, function, forecast, arguments)
        if isinstance(found, Exception):
            failures.append([f"strategy {name}", reason(found)])
        weights.append(None if isinstance(found, Exception) else found)
    return {"forecast": columns, "weights": weights, "failures": failures}


def _weights(function: Callable, forecast: Forecast, arguments: dict[str, Any]) -> list[float]:
    return aligned(function(forecast, **arguments), forecast.mean.index, "its weights").tolist()


def _scores(plan: Plan, forecast: Forecast, known: Sample, date: int) -> dict[str, float]:
    """Risk measures are of the equally weighted portfolio."""
    ahead = plan.sample.values[date : date + plan.horizon]
    outcome = ahead.sum(0) if len(ahead) == plan.horizon else np.full(ahead.shape[1], np.nan)
    seen, index = ~np.isnan(outcome), np.nan_to_num(known.values).mean(1)
    equal = forecast.mixture.project(np.full(len(outcome), 1 / len(outcome)))
    errors = (outcome - forecast.mean.to_numpy())[seen]
    values = (
        outcome.mean(),
        forecast.mean.to_numpy().mean(),
        np.sqrt(forecast.cov.to_numpy().mean()),
        forecast.log_density(outcome) if seen.any() else np.nan,
        errors @ errors if seen.any() else np.nan,
        equal.quantile(plan.level),
        equal.tail_mean(plan.level),
        ndtri(plan.level) * np.sqrt(plan.horizon * index.var(ddof=1)),
    )
    return dict(zip(SCORES, map(float, values), strict=True))
