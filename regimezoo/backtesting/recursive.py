"""`backtest`: forecasting and investing through history, with no look ahead."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from jax import Device

from regimezoo._utils.options import require_count, tail_level
from regimezoo._utils.types import Table
from regimezoo._utils.words import counted
from regimezoo.backtesting import accounting, running
from regimezoo.backtesting.accounting import Market
from regimezoo.backtesting.record import Backtest, Terms
from regimezoo.backtesting.rivals import Rivals
from regimezoo.backtesting.schedule import Schedule, sample_and_start
from regimezoo.backtesting.strategies import Strategies, asks_for, fixed_weights, split_strategies
from regimezoo.backtesting.windows import SCORES, Plan, Row
from regimezoo.data.delisting import unquoted, unquoted_text
from regimezoo.data.frames import When, date_text
from regimezoo.data.riskless import SUBTRACTED
from regimezoo.data.sample import ByLabel, by_date
from regimezoo.data.units import UNITS, Form, check_riskless, marks, require_returns
from regimezoo.errors import DataWarning, InputError
from regimezoo.inference.engine import Engine
from regimezoo.inference.executors import Workers
from regimezoo.inference.fitting import find_device
from regimezoo.inference.progress import wants_progress
from regimezoo.models.composed import takes_realized
from regimezoo.models.model import Model, require_model
from regimezoo.portfolio.mandate import Mandate
from regimezoo.portfolio.terms import Bounds, Groups, Spreads, costs_by_asset, weights_held

_LONG_ENOUGH_TO_TRADE = 100  # dates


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
    cost: ByLabel = 0.0,
    cost_aware: bool = False,
    level: float | None = None,
    confidence: float | None = None,
    risk_aversion: float = 5.0,
    long_only: bool = False,
    cash: bool = False,
    bounds: Bounds | None = None,
    margin: float | None = None,
    spreads: Spreads = (),
    groups: Groups | None = None,
    max_turnover: float | None = None,
    current: ByLabel | None = None,
    delay: int = 0,
    baseline: Model | bool = True,
    rivals: bool = True,
    units: str | None = None,
    log: bool | None = None,
    periods_per_year: float | None = None,
    exog: Table | None = None,
    realized: Table | None = None,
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
        model: a model from `regimezoo.models`, such as `BullBear()`.
        returns: a DataFrame, Series or array, oldest first, with NaN where missing.
        start: the first date to forecast, or its row number.
        strategies: a list of names, or a dict by name. The names are "equal", "buy_and_hold",
            "threshold", "proportional", "volatility_target", the optimisers of
            `regimezoo.portfolio`, and the objectives "cara", "crra" and "shortfall". A dict may
            also hold constant weights, a DataFrame of weights by date, or a function of the
            forecast. Such a function may ask by name for `fit`, `history` (the returns since the
            last refit's window began), `riskless` (the last known rate) and `current` (its weights
            before the trade).
        method: the engine, as in `fit`.
        refit_every: dates between fits. In between the parameters are held and the regime filtered.
        seed: of the random numbers. The same seed gives the same result.
        window: how many dates each fit sees. Default: all the earlier ones.
        horizon: forecasts are cumulative, and each portfolio is held, over this many dates.
        riskless: the return per date on what is not invested, as a number or a Series. Leave it at
            zero for excess returns. It is in the data's units and form, unless it comes from
            `read_returns` or `datasets`, which note its own.
        market: the returns that alpha and the fee are measured against, given likewise. Default:
            equal weights.
        cost: the share of each amount traded that is lost, such as 0.001; or one per asset.
        cost_aware: whether the optimisers weigh that cost against the return over `horizon`.
        level: the tail probability of the value at risk, 0.05 by default; or 1 - `confidence`.
        confidence: in place of `level`, one minus it, such as 0.99.
        risk_aversion, long_only, cash, bounds, margin, spreads, groups, max_turnover: for the
            optimisers and objectives that `strategies` names, as in `portfolio.allocate`.
        current: the weights held at the start. Without them each strategy starts from cash, and its
            first purchase is charged, but neither weighed nor limited.
        delay: dates from a forecast's decision to its trade. Until the first, `current` is held.
        baseline: True is `portfolio.plug_in`; or give a model, such as `model` with one regime.
        rivals: whether `scores` also shows GJR-GARCH, EWMA, historical simulation and DCC.
        units: "percent" or "decimal". Default: inferred from the volatility.
        log: whether the returns are log returns. Default: as `read_returns` noted, else simple.
        periods_per_year: for yearly figures, in place of what the dates imply.
        exog: regressors, each row known before its date's return.
        realized: as in `fit`. A forecast reads it up to the date before, as it does the returns.
        draws, warmup, chains: as in `fit`.
        checkpoint: a file that keeps finished work. The same call resumes from it.
        executor: a Dask `Client`, or any `concurrent.futures.Executor`, to spread the dates over.
        device: "cpu", "gpu" or a JAX device, as in `fit`.
        progress: show a bar on standard error. Default: in a terminal or a notebook.

    Returns:
        A `portfolio.Backtest`. Its `summary` judges the strategies, and its `scores` the forecasts.

    Examples:
        >>> import regimezoo as rz
        >>> result = rz.backtest(
        ...     rz.models.BullBear(2), rz.datasets.sp500(), start="2017", refit_every=52,
        ...     strategies=["buy_and_hold", "threshold"], cost=0.001,
        ... )
        >>> result.returns.columns.tolist()
        ['buy_and_hold', 'threshold']
    """
    require_model(model)
    require_count("seed", seed, minimum=0)
    tail = tail_level(level, confidence)
    mandate = Mandate(risk_aversion, long_only, cash, bounds, margin, spreads, groups, max_turnover)
    require_count("delay", delay, minimum=0)
    if executor is None:
        find_device(device)
    sample, first = sample_and_start(returns, start, units, log, periods_per_year, exog)
    sample = sample.with_realized(realized)
    schedule = Schedule(first, len(sample.dates), window, refit_every, horizon)
    require_returns(sample.units, "portfolio to backtest; race scores its forecasts")
    if first + delay >= len(sample.dates):
        raise InputError(f"a delay of {delay} leaves no date on which to trade")
    costs = costs_by_asset(cost, sample.assets)
    held = None if current is None else weights_held(current, sample.assets)
    if cost_aware and not costs.any():
        warnings.warn("cost_aware has no effect without a cost", DataWarning, stacklevel=2)
    elif cost_aware:
        mandate = replace(mandate, costs=costs)
    rates = by_date(riskless, sample, first - 1, "riskless")
    typed = by_date(riskless, sample, first - 1, "riskless", convert=False)
    check_riskless(rates[first - 1 :].mean(), sample.units, sample.periods_per_year)
    notes = getattr(returns, "attrs", {}).get("notes", ())
    if rates[first:].any() and any(note.startswith(SUBTRACTED) for note in notes):
        message = "these returns are already in excess of a riskless rate, so leave riskless at 0"
        warnings.warn(message, DataWarning, stacklevel=2)
    simple = pd.DataFrame(
        accounting.simple_returns(sample.values, sample), sample.dates, sample.assets
    )
    names, functions, fixed = split_strategies(strategies, sample.assets, mandate, tail, held)
    given = {name: fixed_weights(name, rule, simple, first) for name, rule in fixed.items()}
    stopped = np.roll(unquoted(sample), 1, axis=0)  # as known before each date
    index = simple.mask(stopped).mean(axis=1)
    if market is not None:
        own = accounting.simple_returns(by_date(market, sample, first, "market"), sample)
        _check_market(own[first:], simple.iloc[first:], sample.units)
        index = pd.Series(own)
    reference = np.column_stack([accounting.simple_returns(rates, sample), index])
    reference = accounting.compounded(reference[first:], horizon)
    earned = accounting.compounded(simple.to_numpy()[first:], horizon)
    venue = Market(earned, reference[:, 0], horizon, costs, stopped[first:], held, delay)

    def plan_for(
        chosen: Model | None, how: str | Engine | None, rules: dict[Hashable, Callable]
    ) -> Plan:
        engine = None
        own = (
            sample if chosen is model or takes_realized(chosen) else replace(sample, realized=None)
        )
        if chosen is not None:
            chosen.bind(own.rows(0, first))  # refuses a model that does not suit these columns
            sizes = {"draws": draws, "warmup": warmup, "chains": chains} if how is method else {}
            engine = running.engine_for(chosen, how, **sizes)
        return Plan(
            chosen, engine, own, schedule, tail, rules, rates, typed, seed, device, market=venue
        )

    plans = [plan_for(model, method, functions)]
    if baseline is not False:
        rules = {name: rule for name, rule in functions.items() if "fit" not in asks_for(rule)}
        if baseline is not True:
            require_model(baseline)
        how = method if type(baseline) is type(model) else None
        plans.append(plan_for(None if baseline is True else baseline, how, rules))
    rows = running.checkpointed_rows(plans, checkpoint, executor, wants_progress(progress))

    settle = partial(_settle, market=venue, reference=reference)
    result = settle(plans[0], rows[0], names, given)
    rate = float(accounting.simple_returns(rates[first:], sample).mean())
    charged = float(cost) if isinstance(cost, Real) else pd.Series(costs, sample.assets)
    terms = Terms(
        repr(model),
        sample.title,
        refit_every,
        window,
        charged,
        delay,
        mandate,
        rate,
        held is not None,
    )
    result = replace(result, terms=terms)
    if len(plans) > 1:
        result = replace(result, baseline=settle(plans[1], rows[1], list(plans[1].functions), {}))
    if rivals:
        result = replace(result, _rivals=Rivals(sample, schedule, tail, wants_progress(progress)))
    _warn_of_trouble(result, rows[0])
    if names and len(late := np.flatnonzero(stopped[first:].any(1))):
        warnings.warn(
            f"{unquoted_text(sample, first + late[-1] - 1)}; from "
            f"{date_text(sample.dates[first + late[0]])} no strategy holds what is not quoted. It "
            "is sold at its last price, whatever the limits, and no loss at delisting is counted",
            DataWarning,
            stacklevel=2,
        )
    return result


def _check_market(market: np.ndarray, assets: pd.DataFrame, units: str) -> None:
    ratio = np.abs(market).mean() / (assets.abs().to_numpy().mean() or np.nan)
    if ratio > 20 or 0 < ratio < 1 / 30:
        message = (
            f"the market moves {ratio:.2g} times as far as the assets; give it in {units} units"
        )
        warnings.warn(message, DataWarning, stacklevel=3)


def _settle(
    plan: Plan,
    rows: list[Row],
    names: list[Hashable],
    fixed: dict[Hashable, np.ndarray],
    *,
    market: Market,
    reference: np.ndarray,
) -> Backtest:
    """Carry out the decisions, and label everything."""
    sample, horizon, delay = plan.sample, plan.schedule.horizon, market.delay
    dates, scale = sample.dates[plan.schedule.first :], UNITS[sample.units]
    undecided = [np.nan] * len(sample.assets)
    targets = {name: accounting.among_quoted(own, market.unquoted) for name, own in fixed.items()}
    targets |= {
        name: np.array([undecided] * delay + [row["weights"][place] or undecided for row in rows])[
            : len(rows)
        ]
        for place, name in enumerate(plan.functions)
    }
    ledgers = [market.follow(targets[name]) for name in names]
    equal = np.full(market.assets.shape, 1 / len(sample.assets))
    naive = market.follow(accounting.among_quoted(equal, market.unquoted)).returns
    complete = slice(max(len(dates) - horizon + 1, 0))

    def table(field: str, columns: pd.Index) -> pd.DataFrame:
        blocks = [np.zeros((len(dates), 0)), *(getattr(ledger, field) for ledger in ledgers)]
        return pd.DataFrame(np.column_stack(blocks), dates, columns)

    forecasts = pd.DataFrame([row["forecast"] for row in rows], dates)
    labels = pd.Index(names, name="strategy", tupleize_cols=False)
    regimes = (
        ()
        if plan.model is None
        else plan.model.bind(sample.rows(0, plan.schedule.first)).regime_names
    )
    net = scale * table("returns", labels).iloc[complete]
    net.attrs = marks(net, Form(sample.units, False))
    by_asset = pd.MultiIndex.from_product([labels, sample.assets.rename("asset")])
    return Backtest(
        forecasts.reindex(columns=[*SCORES, *regimes, "refit", "converged", "rank"]),
        table("weights", by_asset),
        net,
        table("turnover", labels),
        scale * pd.DataFrame(reference, dates, ["riskless", "market"]).iloc[complete],
        running.failure_table(rows, dates),
        None,
        horizon,
        plan.level,
        sample.units,
        sample.periods_per_year,
        _equal=scale * pd.DataFrame({"1/N": naive}, dates).iloc[complete],
        trades=table("trades", by_asset),
        costs=scale * table("costs", labels),
    )


def _warn_of_trouble(result: Backtest, rows: list[Row]) -> None:
    for where, run in (".failures", result), (".baseline.failures", result.baseline):
        if run is not None:
            effect = ", and kept their holdings"
            running.warn_of_failures(run.failures, len(run.forecasts), where, effect)
    if doubtful := [place for place, row in enumerate(rows) if row.get("cautions")]:
        warnings.warn(
            f"{len(doubtful)} of the fits need caution. For "
            f"{date_text(result.forecasts.index[doubtful[0]])}, {rows[doubtful[0]]['cautions'][0]}",
            DataWarning,
            stacklevel=3,
        )
    if outside := [place for place, row in enumerate(rows) if row.get("outside")]:
        warnings.warn(
            f"on {counted(len(outside), 'date')}, the weights had drifted further from their "
            "limits than max_turnover could undo, so all of it went toward them; first for "
            f"{rows[outside[0]]['outside'][0]} on {date_text(result.forecasts.index[outside[0]])}",
            DataWarning,
            stacklevel=3,
        )
    weighed = result.terms is not None and result.terms.mandate.costs is not None
    idle = result.trading()["traded"].reindex(result.returns.columns) == 0
    idle &= idle.index != "buy_and_hold"
    if weighed and len(rows) >= _LONG_ENOUGH_TO_TRADE and idle.any():
        warnings.warn(
            f"{idle.idxmax()} never traded after its first date, since the gain over one horizon "
            "never paid for the cost; set horizon to how long you would keep a new position",
            DataWarning,
            stacklevel=3,
        )
    running.warn_unless_converged(result.forecasts)
