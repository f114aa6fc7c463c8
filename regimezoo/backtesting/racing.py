"""`race`: several models and their linear pool, through history, beside the usual rivals."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from regimezoo._backend.blas import blas_for
from regimezoo._backend.runtime import side_by_side
from regimezoo._utils import html
from regimezoo._utils.options import either, require_choice, require_count, tail_level
from regimezoo._utils.types import Table
from regimezoo._utils.words import counted
from regimezoo.backtesting import outcomes, running, scores
from regimezoo.backtesting.pooling import Pool
from regimezoo.backtesting.rivals import DCC, EWMA, GJR, HISTORY, Rivals
from regimezoo.backtesting.schedule import Schedule, sample_and_start
from regimezoo.backtesting.windows import Outlook, Plan, Row
from regimezoo.data.frames import When, date_text
from regimezoo.data.sample import ByLabel, Sample, aligned, aligned_regressors
from regimezoo.errors import InputError
from regimezoo.inference.engine import Engine
from regimezoo.inference.progress import Progress, wants_progress
from regimezoo.models.composed import takes_realized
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
        """As `Backtest.scores`, on the dates that every model forecast.

        Returns:
            A row for the pool, each model and each rival, in that order. The highest `log_score` is
            best, and one whose `mcs_log_score_p` is under 0.1 is worse than that beyond chance.
            `lead` is the pool's log score less the row's.
        """
        own = [self.forecasts[name] for name in (POOL, *self.weights) if name in self.forecasts]
        own = [own[0], *(table for table in own if table["log_score"].notna().any())]
        return scores.standings(self.forecasts, scores.scored_by(own), self.horizon, self.level)

    def between(self, start: When | None = None, end: When | None = None) -> Race:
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
        return html.card(self, self.scores()[["log_score", "joint_score", "breach_rate"]])


def race(
    models: Mapping[str, Model],
    returns: Table,
    start: When,
    refit_every: int = 1,
    seed: int = 0,
    *,
    pool: str = "learned",
    methods: Mapping[str, str | Engine] | None = None,
    exog: Mapping[str, Table] | None = None,
    realized: Table | Mapping[str, Table] | None = None,
    weights: ByLabel | None = None,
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
        models: a dict of models by name.
        returns: a DataFrame, Series or array, oldest first, with NaN where missing.
        start: the first date to forecast, or its row number.
        refit_every: dates between fits. In between the parameters are held and the regime filtered.
        seed: of the random numbers. The same seed gives the same result.
        pool: "equal" weights, or "learned": those with the best log score on the forecasts whose
            outcomes were known by then, pulled toward equal ones by 25 dates for each model.
        methods: an engine by name of model, in place of its default.
        exog: regressors by name of model, each row known before its date's return. The models that
            are not named have none.
        realized: as in `backtest`, for every model that can read it; or by name of model.
        weights, portfolio: two names for the weights whose risk is scored. Default: equal ones.
        window: how many dates each fit sees. Default: all the earlier ones.
        horizon: forecasts are of the sum of the returns over this many dates.
        level: the tail probability, 0.05 by default.
        confidence: in place of `level`, one minus it, such as 0.99.
        rivals: whether to score GJR-GARCH, EWMA, historical simulation and DCC too.
        units: "percent" or "decimal". Default: inferred from the volatility.
        log: whether these are log returns. Default: as `read_returns` noted, else simple.
        periods_per_year: such as 252 or 12. Default: what the dates imply.
        progress: show a bar on standard error. Default: in a terminal or a notebook.

    Returns:
        A record of the race. `scores()` judges the forecasters, as `Backtest.scores` does, and
        `between(start, end)` keeps some dates. `forecasts` has a table for each forecaster,
        `weights` each model's share of the pool, and `failures` whatever failed.

    Examples:
        >>> import regimezoo as rz
        >>> models = {"one": rz.models.BullBear(1), "two": rz.models.BullBear(2)}
        >>> race = rz.race(models, rz.datasets.sp500(), start="2017", refit_every=52)
        >>> race.scores().index[:3].tolist()
        ['pool', 'one', 'two']
    """
    methods, exog = methods or {}, {} if exog is None else exog
    _require_entrants(models, methods, exog)
    require_choice("pool", pool, ("learned", "equal"))
    require_count("seed", seed, minimum=0)
    tail = tail_level(level, confidence)
    sample, first = sample_and_start(returns, start, units, log, periods_per_year, None)
    schedule = Schedule(first, len(sample.dates), window, refit_every, horizon)
    option, given = either(weights=weights, portfolio=portfolio)
    vector = None if given is None else aligned(given, sample.assets, option)
    if vector is not None and not vector.any():
        raise InputError("the portfolio holds nothing: every weight is zero")
    engines = {name: running.engine_for(model, methods.get(name)) for name, model in models.items()}
    measures = _measures_by_model(models, realized)
    plans = {
        name: plan_for(
            model,
            engines[name],
            _with_inputs(sample, exog.get(name), measures.get(name)),
            schedule,
            tail,
            seed,
            vector,
        )
        for name, model in models.items()
    }
    equal = [1 / len(models)] * len(models)
    with Progress(wants_progress(progress)) as meter, blas_for(len(sample.assets)):
        running.expect(meter, running.tasks_of(plans.values()))
        result = run_race(plans, meter, None if pool == "learned" else equal, rivals=rivals)[0]
    warn_of_trouble(result)
    return result


def plan_for(
    model: Model,
    engine: Engine,
    sample: Sample,
    schedule: Schedule,
    level: float,
    seed: int,
    portfolio: np.ndarray | None,
) -> Plan:
    model.bind(sample.rows(0, schedule.first))
    rates = np.zeros(len(sample.dates))
    return Plan(model, engine, sample, schedule, level, {}, rates, rates, seed, None, portfolio)


def run_race(
    plans: Mapping[str, Plan],
    progress: Progress,
    shares: Sequence[float] | None,
    *,
    rivals: bool,
    beside: Sequence[Callable[[], Result]] = (),
) -> tuple[Race, list[Result]]:
    """With the results of the work `beside` it, which shares the cores with the models.

    The pool's `shares` are learned if they are None.
    """
    plan, names = next(iter(plans.values())), list(plans)
    runs: list[Iterable[tuple[Row, Outlook | None]]] = [
        running.forecasts(running.tasks_of([own]), progress) for own in plans.values()
    ]
    # A model that gives each date a whole forecast keeps in step with the others, to save memory.
    at_once = all(own.scores_at_once for own in plans.values())
    work: list[Callable[[], Any]] = [*beside, *(partial(list, run) for run in runs if at_once)]
    others = Rivals(plan.sample, plan.schedule, plan.level, weights=plan.portfolio)
    *done, rival_tables = side_by_side(
        [*work, partial(others.scored, progress) if rivals else dict]
    )
    runs = done[len(beside) :] if at_once else runs

    dates, pool = plan.sample.dates[plan.schedule.first :], Pool(plan, len(names), shares)
    rows: dict[str, list[Row]] = {name: [] for name in names}
    for steps in zip(*runs, strict=True):
        for name, (row, _) in zip(names, steps, strict=True):
            rows[name].append(row)
        pool.add([row["forecast"] for row, _ in steps], [outlook for _, outlook in steps])
    tables = {POOL: _table(pool.rows(), dates)}
    tables |= {name: _table([row["forecast"] for row in own], dates) for name, own in rows.items()}
    for name in (n for n, own in plans.items() if len(own.sample.assets) < len(plan.sample.assets)):
        tables[name][["log_score", "squared_error"]] = np.nan  # they are of all the assets
    tables |= rival_tables
    failures = {name: running.failure_table(own, dates) for name, own in rows.items()}
    failed = pd.concat(failures, names=["model"]).reset_index("model").sort_index(kind="stable")
    weights = pd.DataFrame(pool.shares, dates, names)
    result = Race(tables, weights, failed, plan.schedule.horizon, plan.level, plan.sample.units)
    return result, done[: len(beside)]


def _require_entrants(
    models: Mapping[str, Model], methods: Mapping[str, object], exog: Mapping[str, Table]
) -> None:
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
    if not isinstance(exog, Mapping):
        raise InputError(
            f"exog must be a dict of tables by name of model, such as {{{[*models][-1]!r}: table}}"
        )
    for name in exog:
        require_choice("each name in exog", name, models)


def _measures_by_model(
    models: Mapping[str, Model], realized: Table | Mapping[str, Table] | None
) -> Mapping[str, Table | None]:
    if isinstance(realized, Mapping):
        for name in realized:
            require_choice("each name in realized", name, models)
        return realized
    # If none can read it, the first one says so.
    return dict.fromkeys([n for n in models if takes_realized(models[n])] or models, realized)


def _with_inputs(sample: Sample, exog: Table | None, realized: Table | None) -> Sample:
    regressors = None if exog is None else aligned_regressors(exog, sample.dates)
    return replace(sample, exog=regressors).with_realized(realized)


def _table(rows: list[dict[str, float]], dates: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(rows, dates)
    return table.reindex(columns=list(dict.fromkeys([*outcomes.COLUMNS, "rank", *table])))


def warn_of_trouble(result: Race) -> None:
    running.warn_of_failures(result.failures, len(result.weights), ".failures")
    for name in result.weights:
        running.warn_unless_converged(result.forecasts[name], f" of {name!r}")
