"""`race`: several models and their linear pool, through history, beside the usual rivals."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from regimezoo import _html
from regimezoo._blas import blas_for
from regimezoo._options import require_choice, tail_level
from regimezoo._runtime import side_by_side
from regimezoo._types import Table
from regimezoo._words import counted
from regimezoo.backtesting import outcomes, scores
from regimezoo.backtesting.pooling import Pool
from regimezoo.backtesting.recursive import engine_for, require_schedule, sample_and_start
from regimezoo.backtesting.rivals import DCC, EWMA, GJR, HISTORY, Rivals
from regimezoo.backtesting.windows import Outlook, Plan, Row, forecast_stretch
from regimezoo.data.frames import When, date_text
from regimezoo.data.sample import ByLabel, Sample, aligned
from regimezoo.errors import ConvergenceWarning, DataWarning, InputError
from regimezoo.inference.engine import Engine
from regimezoo.inference.progress import Progress, wants_progress
from regimezoo.models.model import Model, require_model

POOL = "pool"

Result = TypeVar("Result")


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
    tail = tail_level(level, confidence)
    sample, first = sample_and_start(returns, start, units, log, periods_per_year, None)
    held = None if portfolio is None else aligned(portfolio, sample.assets, "portfolio")
    if held is not None and not held.any():
        raise InputError("portfolio holds nothing: every weight is zero")
    engines = {name: engine_for(model, methods.get(name)) for name, model in models.items()}
    plans = plans_for(
        models, engines, sample, (first, window, refit_every, horizon), tail, seed, held
    )
    with Progress(wants_progress(progress)) as meter, blas_for(len(sample.assets)):
        expect(plans, meter)
        result = run_race(plans, meter, learned=pool == "learned", rivals=rivals)[0]
    warn_of_trouble(result)
    return result


def plans_for(
    models: Mapping[str, Model],
    engines: Mapping[str, Engine],
    sample: Sample,
    timing: tuple[int, int | None, int, int],
    level: float,
    seed: int,
    portfolio: np.ndarray | None,
) -> dict[str, Plan]:
    """`timing` is the first date, the window, the dates between refits and the horizon."""
    rates, plans = np.zeros(len(sample.dates)), {}
    for name, model in models.items():
        model.bind(sample.rows(0, timing[0]))
        plans[name] = Plan(
            model, engines[name], sample, *timing, level, {}, rates, rates, seed, None, portfolio
        )
    return plans


def expect(plans: Mapping[str, Plan], progress: Progress, other_fits: int = 0) -> None:
    dates = sum(len(plan.sample.dates) - plan.first for plan in plans.values())
    progress.expect("forecast", dates)
    progress.expect("fit", other_fits + sum(plan.refits for plan in plans.values()))


def run_race(
    plans: Mapping[str, Plan],
    progress: Progress,
    *,
    learned: bool,
    rivals: bool,
    beside: Sequence[Callable[[], Result]] = (),
) -> tuple[Race, list[Result]]:
    """With the results of the work `beside` it, which shares the cores with the models."""
    plan, names = next(iter(plans.values())), list(plans)
    runs: list[Iterable[tuple[Row, Outlook | None]]] = [
        chain.from_iterable(map(partial(forecast_stretch, own, progress), own.stretches))
        for own in plans.values()
    ]
    # A model that gives each date a whole forecast keeps in step with the others, to save memory.
    at_once = all(own.scores_at_once for own in plans.values())
    work: list[Callable[[], Any]] = [*beside, *(partial(list, run) for run in runs if at_once)]
    timing = plan.first, plan.window, plan.refit_every, plan.horizon
    others = Rivals(plan.sample, *timing, plan.level, weights=plan.portfolio)
    *done, rival_tables = side_by_side(
        [*work, partial(others.scored, progress) if rivals else dict]
    )
    runs = done[len(beside) :] if at_once else runs

    dates, pool = plan.sample.dates[plan.first :], Pool(plan, len(names), learned)
    rows: dict[str, list[dict[str, float]]] = {name: [] for name in names}
    failures = []
    for date, steps in zip(dates, zip(*runs, strict=True), strict=True):
        for name, (row, _) in zip(names, steps, strict=True):
            rows[name].append(row["forecast"])
            failures += [(date, name, *pair) for pair in row["failures"]]
        pool.add([row["forecast"] for row, _ in steps], [outlook for _, outlook in steps])
    tables = {name: _table(own, dates) for name, own in ({POOL: pool.rows()} | rows).items()}
    tables |= rival_tables
    failed = pd.DataFrame(failures, columns=["date", "model", "stage", "reason"]).set_index("date")
    shares = pd.DataFrame(pool.shares, dates, names)
    result = Race(tables, shares, failed, plan.horizon, plan.level, plan.sample.units)
    return result, done[: len(beside)]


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


def _table(rows: list[dict[str, float]], dates: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(rows, dates)
    return table.reindex(columns=list(dict.fromkeys([*outcomes.COLUMNS, "rank", *table])))


def warn_of_trouble(result: Race) -> None:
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
