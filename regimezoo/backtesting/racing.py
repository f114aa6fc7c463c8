"""`race`: several models and their linear pool, through history, beside the usual rivals."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import softmax

from regimezoo import _html
from regimezoo._options import require_choice, tail_level
from regimezoo._types import Table
from regimezoo._words import counted
from regimezoo.analysis.combination import mixed
from regimezoo.backtesting import outcomes, scores
from regimezoo.backtesting.recursive import engine_for, require_schedule, sample_and_start
from regimezoo.backtesting.rivals import DCC, EWMA, GJR, HISTORY, Rivals
from regimezoo.backtesting.windows import Plan, forecast_stretch
from regimezoo.data.frames import When, date_text
from regimezoo.data.sample import ByLabel, aligned
from regimezoo.errors import ConvergenceWarning, DataWarning, InputError
from regimezoo.inference.engine import Engine
from regimezoo.inference.progress import progress_bar, wants_progress
from regimezoo.models.model import Model, require_model
from regimezoo.results.forecast import Forecast

POOL = "pool"
_PRIOR_DATES, _EM_STEPS = 25, 3  # each model's in the learned weights; steps a date


@dataclass(frozen=True, eq=False, repr=False)
class Race:
    """Each row is dated by the first period that it forecasts, and uses earlier returns only.

    Attributes:
        forecasts: by name, tables like `Backtest.forecasts`: the "pool", the models and the rivals.
        weights: each model's share of the pool.
        failures: the `model`, `stage` and `reason` of whatever failed, by date.
    """

    forecasts: dict[str, pd.DataFrame]
    weights: pd.DataFrame
    failures: pd.DataFrame
    horizon: int
    level: float
    units: str = "percent"

    def scores(self) -> pd.DataFrame:
        """As `Backtest.scores`, on the dates that every model forecast. `lead` is the pool's."""
        own = [self.forecasts[name] for name in self.weights]
        return scores.standings(self.forecasts, scores.scored_by(own), self.horizon, self.level)

    def between(self, start: When | None = None, end: When | None = None) -> "Race":
        """The rows from `start` to `end`, to be judged on their own."""
        if not len(dates := self.weights.loc[start:end].index):
            raise InputError(f"the race has no date from {start} to {end}")
        return replace(
            self,
            forecasts={name: table.loc[dates] for name, table in self.forecasts.items()},
            weights=self.weights.loc[dates],
            failures=self.failures[self.failures.index.isin(dates)],
        )

    def __repr__(self) -> str:
        dates = self.weights.index
        return (
            f"Race of {', '.join(self.forecasts)}\n{len(dates)} dates, {date_text(dates[0])} to "
            f"{date_text(dates[-1])}; horizon {self.horizon}; "
            f"{counted(len(self.failures), 'failure')}"
        )

    def _repr_html_(self) -> str:
        return _html.card(self, self.scores()[["log_score", "joint_score", "breach_rate"]])


def race(
    models: Mapping[str, Model],
    returns: Table,
    start: When,
    refit_every: int = 1,
    seed: int = 0,
    *,
    pool: str = "learned",
    methods: Mapping[str, str | Engine] | None = None,
    portfolio: ByLabel | None = None,
    window: int | None = None,
    horizon: int = 1,
    level: float | None = None,
    confidence: float | None = None,
    rivals: bool = True,
    units: str | None = None,
    log: bool | None = None,
    periods_per_year: float | None = None,
    progress: bool | None = None,
) -> Race:
    """Forecast each date from `start` on by every model, and by the mixture of their forecasts.

    Args:
        pool: "equal" weights, or "learned": those with the best log score on the forecasts whose
            outcomes were known by then, pulled toward equal ones by 25 dates for each model.
        methods: an engine by name of model, in place of its default.
        portfolio: the weights whose risk is scored. Default: equal ones.

    The other arguments are as in `backtest`.
    """
    methods = methods or {}
    _require_entrants(models, methods)
    require_choice("pool", pool, ("learned", "equal"))
    require_schedule(refit_every, seed, horizon, window)
    tail, shown = tail_level(level, confidence), wants_progress(progress)
    sample, first = sample_and_start(returns, start, units, log, periods_per_year, None)
    timing, rates = (first, window, refit_every, horizon), np.zeros(len(sample.dates))
    held = None if portfolio is None else aligned(portfolio, sample.assets, "portfolio")
    runs = []
    for name, model in models.items():
        model.bind(sample.rows(0, first))
        engine = engine_for(model, methods.get(name))
        plan = Plan(model, engine, sample, *timing, tail, {}, rates, rates, seed, None)
        runs.append(chain.from_iterable(map(partial(forecast_stretch, plan), plan.stretches)))

    dates, names = sample.dates[first:], list(models)
    rows: dict[str, list[dict[str, float]]] = {name: [] for name in (POOL, *names)}
    logs, shares = np.full((2, len(dates), len(names)), np.nan)
    weights, failures = np.full(len(names), 1 / len(names)), []
    with progress_bar(len(dates), "Race", shown, "date") as bar:
        for place, steps in enumerate(zip(*runs, strict=True)):
            if pool == "learned":
                weights = _improved(weights, logs[: max(place + 1 - horizon, 0)])
            shares[place], forecasts = weights, dict[str, Forecast]()
            outcome = outcomes.summed(sample.values, first + place, horizon)
            judged = partial(outcomes.judged, outcome=outcome, level=tail, weights=held)
            for name, (row, forecast) in zip(names, steps, strict=True):
                if held is not None and forecast is not None:
                    row["forecast"] |= judged(forecast, log_score=row["forecast"]["log_score"])
                    del row["forecast"]["normal_value_at_risk"]
                rows[name].append(row["forecast"])
                failures += [(dates[place], name, *pair) for pair in row["failures"]]
                forecasts |= {} if forecast is None else {name: forecast}
            logs[place] = [rows[name][-1].get("log_score", np.nan) for name in names]
            if len(forecasts) < len(names):
                rows[POOL].append({})
            elif len(names) == 1:
                rows[POOL].append({n: rows[names[0]][-1][n] for n in (*outcomes.COLUMNS, "rank")})
            else:
                near = weights @ [rows[name][-1]["value_at_risk"] for name in names]
                rows[POOL].append(judged(mixed(forecasts, weights), near_quantile=near))
            bar.update()
    tables = {name: _table(own, dates) for name, own in rows.items()}
    tables |= Rivals(sample, *timing, tail, shown, held).tables if rivals else {}
    failed = pd.DataFrame(failures, columns=["date", "model", "stage", "reason"]).set_index("date")
    result = Race(tables, pd.DataFrame(shares, dates, names), failed, horizon, tail, sample.units)
    _warn_of_trouble(result)
    return result


def _require_entrants(models: Mapping[str, Model], methods: Mapping[str, object]) -> None:
    if not isinstance(models, Mapping) or not models:
        raise InputError("models must be a dict of models by name")
    for name, model in models.items():
        require_model(model)
        if not isinstance(name, str) or name in (POOL, GJR, EWMA, HISTORY, DCC):
            raise InputError(
                f"a model's name must be text, and not the pool's or a rival's: {name!r}"
            )
    for name in methods:
        require_choice("each name in methods", name, models)


def _improved(
    weights: Float[np.ndarray, " model"], log_scores: Float[np.ndarray, "date model"]
) -> Float[np.ndarray, " model"]:
    """A few steps of EM from the last date's weights, which one more date moves little."""
    densities = softmax(log_scores[np.isfinite(log_scores).all(1)], axis=1)
    for _ in range(_EM_STEPS):
        counts = weights * (densities / (densities @ weights)[:, None]).sum(0) + _PRIOR_DATES
        weights = counts / counts.sum()
    return weights


def _table(rows: list[dict[str, float]], dates: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(rows, dates)
    return table.reindex(columns=list(dict.fromkeys([*outcomes.COLUMNS, "rank", *table])))


def _warn_of_trouble(result: Race) -> None:
    if len(result.failures):
        date, (name, stage, why) = next(result.failures.iterrows())
        warnings.warn(
            f"{result.failures.index.nunique()} of {len(result.weights)} dates had a failure (see "
            f".failures). On {date_text(date)}, the {stage} of {name!r}: {why}",
            DataWarning,
            stacklevel=3,
        )
    for name in result.weights:
        refits = result.forecasts[name].query("refit")["converged"]
        if not refits.all():
            message = f"{(~refits).sum()} of {len(refits)} fits of {name!r} have not converged"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
