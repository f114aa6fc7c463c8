"""`backtest`: forecasting and investing through history, with no look ahead."""

import os
import warnings
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from numbers import Integral, Real

import numpy as np
import pandas as pd
from jax import Device

from regimezoo import limits
from regimezoo._options import require_count, require_positive, tail_level
from regimezoo._types import Table
from regimezoo.backtesting import accounting
from regimezoo.backtesting.checkpoint import Checkpoint
from regimezoo.backtesting.record import Backtest, Terms
from regimezoo.backtesting.rivals import Rivals
from regimezoo.backtesting.strategies import Strategies, asks_for, fixed_weights, split_strategies
from regimezoo.backtesting.windows import SCORES, Plan, Row, run_stretch
from regimezoo.data.frames import When, as_frame, date_text
from regimezoo.data.sample import (
    Sample,
    as_sample,
    by_date,
    guessed_units,
    noted_periods,
    stated_form,
)
from regimezoo.data.units import UNITS, Form, check_riskless, marks, require_returns
from regimezoo.errors import ConvergenceWarning, DataWarning, FitError, InputError
from regimezoo.inference.engine import Engine, choose_engine
from regimezoo.inference.executors import Workers, reason, run_tasks
from regimezoo.inference.fitting import find_device
from regimezoo.inference.progress import Progress, wants_progress
from regimezoo.models.model import Model, require_model
from regimezoo.portfolio.constraints import Bounds, Spreads
from regimezoo.portfolio.mandate import Mandate

_VI_DRAWS = 200  # every date's forecast pays for each of them


def backtest(
    model: Model,
    returns: Table,
    start: When,
    strategies: Strategies | None = None,
    method: str | Engine | None = None,
    refit_every: int = 1,
    seed: int = 0,
    *,
    window: int | None = None,
    horizon: int = 1,
    riskless: float | Table = 0.0,
    market: Table | None = None,
    cost: float = 0.0,
    level: float | None = None,
    confidence: float | None = None,
    risk_aversion: float = 5.0,
    long_only: bool = False,
    cash: bool = False,
    bounds: Bounds | None = None,
    margin: float | None = None,
    spreads: Spreads = (),
    delay: int = 0,
    baseline: Model | bool = True,
    rivals: bool = True,
    units: str | None = None,
    log: bool | None = None,
    periods_per_year: float | None = None,
    exog: Table | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Workers | None = None,
    device: Device | str | None = None,
    progress: bool | None = None,
) -> Backtest:
    """For each date from `start` on, fit to the earlier returns, forecast, and choose weights.

    Args:
        start: the first date to forecast, or its row number.
        strategies: a list of names, or a dict by name. The names are "equal", "buy_and_hold",
            "threshold", "proportional", and the optimisers of `regimezoo.portfolio`, and the
            objectives "cara", "crra" and "shortfall". A dict may also hold constant weights, a
            DataFrame of weights by date, or a function of the forecast. Such a function may ask by
            name for `fit`, `history` (the returns since the last refit's window began) and
            `riskless` (the last known rate).
        refit_every: dates between fits. In between the parameters are held and the regime filtered.
        window: how many dates each fit sees. Default: all the earlier ones.
        horizon: forecasts are cumulative, and each portfolio is held, over this many dates.
        riskless: the return per date on what is not invested, as a number or a Series. Leave it at
            zero for excess returns. It is in the data's units and form, unless it comes from
            `read_returns` or `datasets`, which note its own.
        market: the returns that alpha and the fee are measured against, given likewise. Default:
            equal weights.
        cost: the share of each amount traded that is lost, such as 0.001.
        level: the tail probability of the value at risk, 0.05 by default; or 1 - `confidence`.
        risk_aversion, long_only, cash, bounds, margin, spreads: for the optimisers and objectives
            that `strategies` names, as in `portfolio.allocate`.
        delay: dates from a forecast's decision to its trade. Until the first, nothing is held.
        baseline: True is `portfolio.plug_in`; or give a model, such as `model` with one regime.
        rivals: whether `scores` also shows GJR-GARCH, EWMA, historical simulation and DCC.
        log: whether the returns are log returns. Default: as `read_returns` noted, else simple.
        periods_per_year: for yearly figures, in place of what the dates imply.
        exog: regressors, each row known before its date's return.
        checkpoint: a file that keeps finished work. The same call resumes from it.
        executor: a Dask `Client`, or any `concurrent.futures.Executor`, to spread the dates over.
    """
    require_model(model)
    require_schedule(refit_every, seed, horizon, window)
    tail = tail_level(level, confidence)
    mandate = Mandate(risk_aversion, long_only, cash, bounds, margin, spreads)
    require_count("delay", delay, minimum=0)
    if not isinstance(cost, Real) or not 0 <= float(cost) < 0.1:
        raise InputError(f"cost is a share of the amount traded, such as 0.001; not {cost!r}")
    if executor is None:
        find_device(device)
    sample, first = sample_and_start(returns, start, units, log, periods_per_year, exog)
    require_returns(sample.units, "portfolio to backtest; race scores its forecasts")
    if first + delay >= len(sample.dates):
        raise InputError(f"a delay of {delay} leaves no date on which to trade")
    rates = by_date(riskless, sample, first - 1, "riskless")
    typed = by_date(riskless, sample, first - 1, "riskless", convert=False)
    check_riskless(rates[first - 1 :].mean(), sample.units, sample.periods_per_year)
    simple = pd.DataFrame(
        accounting.simple_returns(sample.values, sample), sample.dates, sample.assets
    )
    names, functions, fixed = split_strategies(strategies, sample.assets, mandate, tail)
    fixed = {name: fixed_weights(name, rule, simple, first) for name, rule in fixed.items()}
    index = simple.mean(axis=1)
    if market is not None:
        own = accounting.simple_returns(by_date(market, sample, first, "market"), sample)
        _check_market(own[first:], simple.iloc[first:], sample.units)
        index = pd.Series(own)
    reference = np.column_stack([accounting.simple_returns(rates, sample), index])

    def plan_for(
        chosen: Model | None, how: str | Engine | None, rules: dict[Hashable, Callable]
    ) -> Plan:
        engine = None
        if chosen is not None:
            chosen.bind(sample.rows(0, first))  # refuses a model that does not suit these columns
            sizes = {"draws": draws, "warmup": warmup, "chains": chains} if how is method else {}
            engine = engine_for(chosen, how, **sizes)
        timing = (first, window, refit_every, horizon)
        return Plan(chosen, engine, sample, *timing, tail, rules, rates, typed, seed, device)

    plans = [plan_for(model, method, functions)]
    if baseline is not False:
        rules = {name: rule for name, rule in functions.items() if "fit" not in asks_for(rule)}
        if baseline is not True:
            require_model(baseline)
        how = method if type(baseline) is type(model) else None
        plans.append(plan_for(None if baseline is True else baseline, how, rules))
    rows = _run(plans, checkpoint, executor, wants_progress(progress))

    settle = partial(_settle, simple=simple, reference=reference, cost=cost, delay=delay)
    result = settle(plans[0], rows[0], names, fixed)
    rate = float(np.mean(reference[first:, 0]))
    terms = Terms(repr(model), sample.title, refit_every, window, cost, delay, mandate, rate)
    result = replace(result, terms=terms)
    if len(plans) > 1:
        result = replace(result, baseline=settle(plans[1], rows[1], list(plans[1].functions), {}))
    if rivals:
        timing = first, window, refit_every, horizon
        result = replace(result, _rivals=Rivals(sample, *timing, tail, wants_progress(progress)))
    _warn_of_trouble(result, rows[0])
    return result


def require_schedule(refit_every: int, seed: int, horizon: int, window: int | None) -> None:
    require_count("refit_every", refit_every)
    require_count("seed", seed, minimum=0)
    require_count("horizon", horizon, maximum=limits.MAX_HORIZON)
    if window is not None:
        require_count("window", window, minimum=3)


def engine_for(model: Model, method: str | Engine | None, **sizes: int | None) -> Engine:
    engine = choose_engine(model, method, **sizes)
    if engine.name == "vi" and sizes.get("draws") is None and not isinstance(method, Engine):
        return choose_engine(model, engine, draws=_VI_DRAWS)
    return engine


def sample_and_start(
    returns: Table,
    start: When,
    units: str | None,
    log: bool | None,
    periods: float | None,
    exog: Table | None,
) -> tuple[Sample, int]:
    frame = as_frame(returns, "returns", "asset")
    first, form = start_position(frame.index, start), stated_form(frame, returns, units, log)
    periods = noted_periods(frame, returns) if periods is None else periods
    if periods is not None:
        require_positive("periods_per_year", periods)
    # Later returns must not decide the units.
    units = form.units or guessed_units(frame.iloc[:first], periods)
    return as_sample(frame, units, exog, form.log, periods), first


def start_position(dates: pd.Index, start: When) -> int:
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


def _check_market(market: np.ndarray, assets: pd.DataFrame, units: str) -> None:
    ratio = np.abs(market).mean() / (assets.abs().to_numpy().mean() or np.nan)
    if ratio > 20 or 0 < ratio < 1 / 30:
        message = (
            f"the market moves {ratio:.2g} times as far as the assets; give it in {units} units"
        )
        warnings.warn(message, DataWarning, stacklevel=3)


def _run(
    plans: list[Plan], path: str | os.PathLike[str] | None, executor: Workers | None, progress: bool
) -> list[list[Row]]:
    """Each plan's rows. A stretch that cannot be run stops the whole, which would be biased."""
    store, stretches = Checkpoint(path, plans), plans[0].stretches
    tasks = [(plan, dates) for plan in plans for dates in stretches]
    pending = [number for number in range(len(tasks)) if number not in store.done]
    with Progress(progress) as meter:
        waiting = [tasks[number] for number in pending]
        meter.expect("forecast", sum(len(dates) for _, dates in waiting))
        if executor is None:
            refits = [len(dates[:: plan.refit_every]) for plan, dates in waiting if plan.model]
            meter.expect("fit", sum(refits))
        meter.say("Backtest", "forecast")
        work = partial(_run_task, meter if executor is None else None)
        try:
            for position, rows in run_tasks(work, waiting, executor):
                if isinstance(rows, Exception):
                    raise FitError(f"a stretch of dates could not be run: {reason(rows)}") from rows
                store.add(pending[position], rows)
                meter.advance("forecast", 0 if executor is None else len(rows))
        except FitError as error:
            resume = "run it again with a checkpoint, which keeps finished work"
            if path is not None:
                resume = f"they are kept in {path}, so run the same again to resume"
            raise FitError(
                f"{error}. The backtest stopped with {len(store.done)} of {len(tasks)} stretches "
                f"finished; {resume}"
            ) from error
    return [
        [row for number in range(first, first + len(stretches)) for row in store.done[number]]
        for first in range(0, len(tasks), len(stretches))
    ]


def _run_task(progress: Progress | None, task: tuple[Plan, range]) -> list[Row]:
    return list(run_stretch(*task, progress or Progress(shown=False)))


def _settle(
    plan: Plan,
    rows: list[Row],
    names: list[Hashable],
    fixed: dict[Hashable, np.ndarray],
    *,
    simple: pd.DataFrame,
    reference: np.ndarray,
    cost: float,
    delay: int,
) -> Backtest:
    """Carry out the decisions, and label everything."""
    sample, horizon = plan.sample, plan.horizon
    dates, scale = sample.dates[plan.first :], UNITS[sample.units]
    undecided = [np.nan] * len(sample.assets)
    targets = fixed | {
        name: np.array([undecided] * delay + [row["weights"][place] or undecided for row in rows])[
            : len(rows)
        ]
        for place, name in enumerate(plan.functions)
    }
    earned = accounting.compounded(simple.to_numpy()[plan.first :], horizon)
    reference = accounting.compounded(reference[plan.first :], horizon)
    ledgers = [accounting.follow(targets[n], earned, reference[:, 0], horizon, cost) for n in names]
    equal = np.full(earned.shape, 1 / earned.shape[1])
    naive = accounting.follow(equal, earned, reference[:, 0], horizon, cost).returns
    complete = slice(max(len(dates) - horizon + 1, 0))

    def table(field: str, columns: pd.Index) -> pd.DataFrame:
        blocks = [np.zeros((len(dates), 0)), *(getattr(ledger, field) for ledger in ledgers)]
        return pd.DataFrame(np.column_stack(blocks), dates, columns)

    forecasts = pd.DataFrame([row["forecast"] for row in rows], dates)
    failures = [
        (date, *pair) for date, row in zip(dates, rows, strict=True) for pair in row["failures"]
    ]
    labels = pd.Index(names, name="strategy", tupleize_cols=False)
    regimes = () if plan.model is None else plan.model.bind(sample.rows(0, plan.first)).regime_names
    net = scale * table("returns", labels).iloc[complete]
    net.attrs = marks(net, Form(sample.units, False))
    return Backtest(
        forecasts.reindex(columns=[*SCORES, *regimes, "refit", "converged", "rank"]),
        table("weights", pd.MultiIndex.from_product([labels, sample.assets.rename("asset")])),
        net,
        table("turnover", labels),
        scale * pd.DataFrame(reference, dates, ["riskless", "market"]).iloc[complete],
        pd.DataFrame(failures, columns=["date", "stage", "reason"]).set_index("date"),
        None,
        horizon,
        plan.level,
        sample.units,
        sample.periods_per_year,
        _equal=scale * pd.DataFrame({"1/N": naive}, dates).iloc[complete],
    )


def _warn_of_trouble(result: Backtest, rows: list[Row]) -> None:
    for where, run in (".failures", result), (".baseline.failures", result.baseline):
        if run is not None and len(run.failures):
            date, (stage, why) = next(run.failures.iterrows())
            warnings.warn(
                f"{run.failures.index.nunique()} of {len(run.forecasts)} dates had a failure (see "
                f"{where}), and kept their holdings. On {date_text(date)}, {stage}: {why}",
                DataWarning,
                stacklevel=3,
            )
    if doubtful := [place for place, row in enumerate(rows) if row.get("cautions")]:
        warnings.warn(
            f"{len(doubtful)} of the fits need caution. For "
            f"{date_text(result.forecasts.index[doubtful[0]])}, {rows[doubtful[0]]['cautions'][0]}",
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
