"""`backtest`: forecasting and investing through history, with no look ahead."""

import os
import warnings
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from regimezoo import limits
from regimezoo._options import require_count, require_positive, require_probability
from regimezoo.data.calendars import frequency_of
from regimezoo.data.sample import UNITS, Sample, as_frame, as_sample, date_text, timestamps
from regimezoo.errors import ConvergenceWarning, DataWarning, FitError, InputError
from regimezoo.inference.engine import Engine, choose_engine, progress_bar, wants_progress
from regimezoo.inference.executors import reason, run_tasks
from regimezoo.inference.fitting import find_device
from regimezoo.models.model import Model, require_model
from regimezoo.portfolio import accounting
from regimezoo.portfolio.checkpoint import Checkpoint
from regimezoo.portfolio.record import Backtest
from regimezoo.portfolio.strategies import asks_for, fixed_weights, split_strategies
from regimezoo.portfolio.windows import SCORES, Plan, Row, empty_row, run_stretch

_VI_DRAWS = 200  # every date's forecast pays for each of them


def backtest(
    model: Model,
    returns: Any,
    start: Any,
    strategies: Any = None,
    method: str | Engine | None = None,
    refit_every: int = 1,
    seed: int = 0,
    *,
    window: int | None = None,
    horizon: int = 1,
    riskless: Any = 0.0,
    market: Any = None,
    cost: float = 0.0,
    level: float = 0.05,
    risk_aversion: float = 5.0,
    long_only: bool = False,
    baseline: Model | bool = True,
    units: str | None = None,
    log: bool | None = None,
    exog: Any = None,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Any = None,
    device: Any = None,
    progress: bool | None = None,
) -> Backtest:
    """For each date from `start` on, fit to the earlier returns, forecast, and choose weights.

    Args:
        start: the first date to forecast, or its row number.
        strategies: a list of names, or a dict by name. The names are "equal", "buy_and_hold",
            "threshold", "proportional", and the optimisers of `regimezoo.portfolio`, which then use
            `risk_aversion` and `long_only`. A dict may also hold constant weights, a DataFrame of
            weights by date, or a function of the forecast. Such a function may ask by name for
            `fit`, `history` (the window's returns) and `riskless` (the last known rate).
        refit_every: dates between fits. In between the parameters are held and the regime filtered.
        window: how many dates each fit sees. Default: all the earlier ones.
        horizon: forecasts are cumulative, and each portfolio is held, over this many dates.
        riskless: the return per date on what is not invested, as a number or a Series, in the
            data's units. Leave it at zero for excess returns.
        market: the returns that alpha and the fee are measured against, in the data's units.
            Default: equal weights.
        cost: the share of each amount traded that is lost, such as 0.001.
        level: the tail probability of the value at risk.
        baseline: True is `portfolio.plug_in`; or give a model, such as `model` with one regime.
        log: whether the returns are log returns. Default: as `read_returns` noted, else simple.
        exog: regressors, each row known before its date's return.
        checkpoint: a file that keeps finished work. The same call resumes from it.
        executor: a Dask `Client`, or any `concurrent.futures.Executor`, to spread the dates over.
    """
    require_model(model)
    require_count("refit_every", refit_every)
    require_count("seed", seed, minimum=0)
    require_count("horizon", horizon, maximum=limits.MAX_HORIZON)
    if window is not None:
        require_count("window", window, minimum=3)
    require_probability("level", level)
    require_positive("risk_aversion", risk_aversion)
    if not isinstance(cost, Real) or not 0 <= float(cost) < 0.1:
        raise InputError(f"cost is a share of the amount traded, such as 0.001; not {cost!r}")
    if executor is None:
        find_device(device)
    sample, first = _sample_and_start(returns, start, units, log, exog)
    rates = _by_date(riskless, sample, first - 1, "riskless")
    simple = pd.DataFrame(
        accounting.simple_returns(sample.values, sample), sample.dates, sample.assets
    )
    names, functions, fixed = split_strategies(strategies, sample.assets, risk_aversion, long_only)
    fixed = {name: fixed_weights(name, rule, simple, first) for name, rule in fixed.items()}
    index = simple.mean(axis=1)
    if market is not None:
        kind = replace(sample, log=getattr(market, "attrs", {}).get("log", sample.log))
        index = accounting.simple_returns(_by_date(market, sample, first, "market"), kind)
    reference = np.column_stack([accounting.simple_returns(rates, sample), index])

    def plan_for(chosen: Model | None, how: Any, rules: dict[Any, Any]) -> Plan:
        engine = None
        if chosen is not None:
            chosen.bind(sample.rows(0, first))  # refuses a model that does not suit these columns
            sizes = {"draws": draws, "warmup": warmup, "chains": chains} if how is method else {}
            engine = choose_engine(chosen, how, **sizes)
            if engine.name == "vi" and draws is None and not isinstance(how, Engine):
                engine = choose_engine(chosen, engine, draws=_VI_DRAWS)
        timing = (first, window, refit_every, horizon)
        return Plan(chosen, engine, sample, *timing, level, rules, rates, seed, device)

    plans = [plan_for(model, method, functions)]
    if baseline is not False:
        rules = {name: rule for name, rule in functions.items() if "fit" not in asks_for(rule)}
        if baseline is not True:
            require_model(baseline)
        how = method if type(baseline) is type(model) else None
        plans.append(plan_for(None if baseline is True else baseline, how, rules))
    rows = _run(plans, checkpoint, executor, wants_progress(progress))

    settle = partial(_settle, simple=simple, reference=reference, cost=cost)
    result = settle(plans[0], rows[0], names, fixed)
    if len(plans) > 1:
        result = replace(result, baseline=settle(plans[1], rows[1], list(plans[1].functions), {}))
    _warn_of_trouble(result)
    return result


def _sample_and_start(
    returns: Any, start: Any, units: str | None, log: bool | None, exog: Any
) -> tuple[Sample, int]:
    frame = as_frame(returns, "returns", "asset")
    first = start_position(frame.index, start)
    frame.attrs = dict(getattr(returns, "attrs", {}))
    units = as_sample(frame.iloc[:first], units).units  # later returns must not decide them
    sample = as_sample(frame, units, exog)
    return sample if log is None else replace(sample, log=bool(log)), first


def start_position(dates: pd.Index, start: Any) -> int:
    if isinstance(start, Integral):
        first = int(start) + (len(dates) if int(start) < 0 else 0)
    else:
        try:
            first = int(dates.slice_indexer(start).start)
        except (TypeError, ValueError, KeyError) as error:
            raise InputError(
                f"start must be a date of the returns or a row, not {start!r}"
            ) from error
    if not 3 <= first < len(dates):
        raise InputError(
            f"start={start!r} must leave dates before and after it; the returns run from "
            f"{date_text(dates[0])} to {date_text(dates[-1])}"
        )
    return first


def _by_date(values: Any, sample: Sample, first: int, what: str) -> np.ndarray:
    """One value for each date; those before position `first` are not needed."""
    if isinstance(values, Real):
        values = np.full(len(sample.dates), values)
    table = as_frame(values, what, what)
    if isinstance(values, pd.Series | pd.DataFrame):
        own, wanted = (frequency_of(timestamps(dates)) for dates in (table.index, sample.dates))
        if own and wanted and own != wanted:
            raise InputError(f"{what} is {own} but the returns are {wanted}; resample it first")
        table = table.reindex(sample.dates)
    if table.shape != (len(sample.dates), 1):
        raise InputError(f"{what} must be a number, or one series on the dates of the returns")
    if (gaps := table.iloc[first:, 0].isna().to_numpy()).any():
        raise InputError(f"{what} has no value for {date_text(sample.dates[first:][gaps][0])}")
    return np.nan_to_num(table.to_numpy()[:, 0])


def _run(plans: list[Plan], path: Any, executor: Any, progress: bool) -> list[list[Row]]:
    """Each plan's rows. A stretch that its worker could not return is not checkpointed."""
    store, stretches = Checkpoint(path, plans), plans[0].stretches
    tasks = [(plan, dates) for plan in plans for dates in stretches]
    pending = [number for number in range(len(tasks)) if number not in store.done]
    total = sum(len(tasks[number][1]) for number in pending)
    lost = []
    with progress_bar(total, "Backtest", progress, "date") as bar:
        work = partial(_run_task, bar.update if executor is None else None)
        for position, rows in run_tasks(work, [tasks[number] for number in pending], executor):
            plan, dates = tasks[number := pending[position]]
            if isinstance(rows, BaseException):
                lost.append(rows)
                store.done[number] = [empty_row(plan, [["worker", reason(rows)]]) for _ in dates]
            else:
                store.add(number, rows)
            bar.update(0 if executor is None else len(dates))
    if len(lost) == len(tasks):
        raise FitError(f"the executor ran none of the backtest: {reason(lost[0])}") from lost[0]
    return [
        [row for number in range(first, first + len(stretches)) for row in store.done[number]]
        for first in range(0, len(tasks), len(stretches))
    ]


def _run_task(tick: Any, task: tuple[Plan, range]) -> list[Row]:
    rows = []
    for row in run_stretch(*task):
        rows.append(row)
        if tick:
            tick()
    return rows


def _settle(
    plan: Plan,
    rows: list[Row],
    names: list[Any],
    fixed: dict[Any, np.ndarray],
    *,
    simple: pd.DataFrame,
    reference: np.ndarray,
    cost: float,
) -> Backtest:
    """Carry out the decisions, and label everything."""
    sample, horizon = plan.sample, plan.horizon
    dates, scale = sample.dates[plan.first :], UNITS[sample.units]
    undecided = [np.nan] * len(sample.assets)
    targets = fixed | {
        name: np.array([row["weights"][place] or undecided for row in rows])
        for place, name in enumerate(plan.functions)
    }
    earned = accounting.compounded(simple.to_numpy()[plan.first :], horizon)
    reference = accounting.compounded(reference[plan.first :], horizon)
    ledgers = [accounting.follow(targets[n], earned, reference[:, 0], horizon, cost) for n in names]
    complete = slice(max(len(dates) - horizon + 1, 0))

    def table(field: str, columns: pd.Index) -> pd.DataFrame:
        blocks = [np.zeros((len(dates), 0)), *(getattr(ledger, field) for ledger in ledgers)]
        return pd.DataFrame(np.column_stack(blocks), dates, columns)

    forecasts = pd.DataFrame([row["forecast"] for row in rows], dates)
    failures = [
        (date, *pair) for date, row in zip(dates, rows, strict=True) for pair in row["failures"]
    ]
    labels = pd.Index(names, name="strategy", tupleize_cols=False)
    regimes = () if plan.model is None else plan.model.regime_names
    return Backtest(
        forecasts.reindex(columns=[*SCORES, *regimes, "refit", "converged"]),
        table("weights", pd.MultiIndex.from_product([labels, sample.assets.rename("asset")])),
        scale * table("returns", labels).iloc[complete],
        table("turnover", labels),
        scale * pd.DataFrame(reference, dates, ["riskless", "market"]).iloc[complete],
        pd.DataFrame(failures, columns=["date", "stage", "reason"]).set_index("date"),
        None,
        horizon,
        plan.level,
        sample.units,
        sample.periods_per_year,
    )


def _warn_of_trouble(result: Backtest) -> None:
    for where, run in (".failures", result), (".baseline.failures", result.baseline):
        if run is not None and len(run.failures):
            date, (stage, why) = next(run.failures.iterrows())
            warnings.warn(
                f"{run.failures.index.nunique()} of {len(run.forecasts)} dates had a failure (see "
                f"{where}), and kept their holdings. On {date_text(date)}, {stage}: {why}",
                DataWarning,
                stacklevel=3,
            )
    refits = result.forecasts["converged"][result.forecasts["refit"]]
    if not refits.all():
        warnings.warn(
            f"{(~refits).sum()} of {len(refits)} fits have not converged (see .forecasts); use "
            "more draws or a simpler model",
            ConvergenceWarning,
            stacklevel=3,
        )
