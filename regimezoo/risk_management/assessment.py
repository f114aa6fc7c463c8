"""`risk`: the whole job in one call."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from regimezoo import limits
from regimezoo._backend.blas import blas_for
from regimezoo._utils.options import require_count, require_finite, tail_level
from regimezoo._utils.types import Table
from regimezoo.backtesting import racing, running
from regimezoo.backtesting.schedule import Schedule
from regimezoo.backtesting.windows import Plan
from regimezoo.data.sample import ByLabel, Sample, as_sample, require_informative
from regimezoo.data.units import require_returns
from regimezoo.errors import DataWarning, InputError
from regimezoo.inference.engine import Engine, choose_engine, engine_of
from regimezoo.inference.fitting import run_engine
from regimezoo.inference.progress import Progress, wants_progress
from regimezoo.models import Multifractal, SwitchingCorrelation, SwitchingGARCH
from regimezoo.models.model import Model, require_model
from regimezoo.results.fit import Fit
from regimezoo.risk_management.doubts import warn_of_weak_grounds
from regimezoo.risk_management.forecasts import (
    FEW_ASSETS,
    Assessed,
    assess,
    pool_shares,
    weights_in,
)
from regimezoo.risk_management.holdings import Book, holdings_of, in_money, require_limit
from regimezoo.risk_management.own_return import own_return
from regimezoo.risk_management.result import Risk

_REFIT_EVERY, _FEWEST_TESTED, _FEWEST_FITTED = 250, 50, 150


def risk(
    returns: Table | Fit,
    weights: ByLabel | None = None,
    *,
    positions: ByLabel | None = None,
    prices: ByLabel | None = None,
    value: float | None = None,
    limit: float | None = None,
    realized: Table | None = None,
    confidence: float | Sequence[float] = (0.95, 0.975, 0.99),
    horizons: int | Sequence[int] = (1, 10),
    model: Model | None = None,
    method: str | Engine | None = None,
    backtest: int = 500,
    units: str | None = None,
    log: bool | None = None,
    periods_per_year: float | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Risk:
    """Value at risk and expected shortfall, with contributions, stresses and a backtest.

    Args:
        returns: a table, of which only the assets held are fitted; or a fit, which is refitted only
            for the backtest.
        weights: shares of the portfolio, by position or by name. Default: equal.
        positions: amounts of money, in place of `weights`.
        prices: each asset's last price. `positions` are then numbers of shares, which `Risk.update`
            revalues.
        value: what the weights are shares of. Default: the positions' gross value.
        limit: in money, on the value at risk over one date at the highest confidence.
        realized: a measure of each date's volatility, as in `fit`, such as `read_ranges` gives.
        confidence: one level or several, such as 0.99.
        horizons: the numbers of periods over which the portfolio is held.
        model, method: in place of the league's best. For one series that is the equal pool of
            `SwitchingGARCH` and `Multifractal`. For several, it is half `SwitchingCorrelation`, and
            half that pool on the portfolio's own return.
        backtest: how many of the last dates to forecast, with a refit every 250. At most half are
            used, and zero skips it.
        units, log, periods_per_year: as in `fit`.
        seed: of the random numbers. The same seed gives the same result.
        progress: show a bar on standard error. Default: in a terminal or a notebook.

    Returns:
        A `Risk`, which can be saved, and carried forward night by night.

    Examples:
        >>> import regimezoo as rz
        >>> returns = rz.datasets.sp500("daily").loc["2014":]
        >>> risk = rz.risk(returns, value=1_000_000, confidence=0.99, backtest=0)
        >>> risk.table.index.tolist()
        [(1, 0.99), (10, 0.99)]
        >>> risk.report("risk.html")
    """
    confidences, steps = _checked(confidence, horizons)
    require_count("backtest", backtest, minimum=0)
    if isinstance(returns, Fit):
        if model is not None or method is not None:
            raise InputError("a fit has its model and method already; pass returns to choose them")
        if realized is not None:
            raise InputError("a fit has its data already; pass realized to regimezoo.fit")
        if returns.sample.exog is not None:
            raise InputError(
                "this fit's regressors need future values, which risk cannot take; use "
                "Fit.forecast(exog=...), or regimezoo forecast --exog"
            )
        sample, given = returns.sample, {type(returns.model).__name__: returns}
    else:
        sample, given = as_sample(returns, units, None, log, periods_per_year, realized), {}
    require_returns(sample.units, "value at risk")
    positions, last_prices = in_money(positions, prices, sample.assets)
    holdings = holdings_of(sample.assets, weights, positions, value)
    require_limit(limit, holdings)
    if not given:
        holdings = holdings._replace(weights=holdings.weights[holdings.weights != 0])
        sample = _of_assets(sample, holdings.weights.index)
        require_count("seed", seed, minimum=0)
    shares = holdings.weights.to_numpy()
    tested = _tested_dates(sample, backtest)
    if given:
        entrants = {
            name: _Entrant(fit.model, None if fit.method == "given" else engine_of(fit), False)
            for name, fit in given.items()
        }
    else:
        entrants = _entrants(sample, shares, model, method, tested)
    plans = _backtest_plans(entrants, sample, shares, tested, backtest, max(confidences), seed)
    shown = wants_progress(progress)
    # BLAS keeps one setting throughout, or its rounding would depend on the threads' timing.
    with Progress(shown) as meter, blas_for(len(sample.assets)):

        def fitted(name: str) -> Fit:
            if given:
                return given[name]
            chosen, engine, of_book = entrants[name]
            assert engine is not None
            with meter.fitting(chosen):
                own = own_return(sample, shares) if of_book else sample
                fit = run_engine(chosen, own, engine, seed)
            if plans and len(shares) <= FEW_ASSETS:
                _ = fit.identified  # every report asks, and now it runs beside the backtest
            return fit

        fitters = {name: partial(fitted, name) for name in entrants}
        work = partial(assess, fitters, shares, confidences, steps, seed, progress=meter)
        running.expect(
            meter, running.tasks_of(plans.values()), other_fits=len(entrants) - len(given)
        )
        meter.say("Forecasting")
        run, done = None, list[Assessed]()
        if plans:
            pooled = pool_shares([len(plan.sample.assets) for plan in plans.values()])
            beside = [work] if len(shares) <= FEW_ASSETS else []
            run, done = racing.run_race(plans, meter, pooled, rivals=True, beside=beside)
        assessed = done[0] if done else work()
    book = Book(
        seed,
        default_models=not given and model is None,
        stated_value=value is not None,
        prices=None if last_prices is None else last_prices[sample.assets].tolist(),
        priced_row=len(sample.dates) - 1,
        fitted_weights=shares.tolist(),
        measure=str(getattr(realized, "attrs", {}).get("measure", "")),
    )
    result = Risk.of(assessed, run, holdings, book, limit, progress=shown)
    warn_of_weak_grounds(result)
    if run is not None:
        racing.warn_of_trouble(run)
    return result


class _Entrant(NamedTuple):
    model: Model
    engine: Engine | None  # None where the parameters were given
    of_book: bool  # whether it is fitted to the book's own return


def _entrants(
    sample: Sample,
    weights: np.ndarray,
    model: Model | None,
    method: str | Engine | None,
    tested: int,
) -> dict[str, _Entrant]:
    one_series: list[Model] = [SwitchingGARCH(), Multifractal()]
    of_assets = one_series if len(weights) == 1 else [SwitchingCorrelation()]
    of_assets, of_book = (
        (of_assets, one_series * (len(weights) > 1)) if model is None else ([model], [])
    )
    for one in of_assets:
        require_model(one)
        require_informative(sample, one.bind(sample).minimum_dates(sample))
    history = own_return(sample, weights).rows(0, len(sample.dates) - tested).frame.count().item()
    if of_book and history < _FEWEST_FITTED:
        message = (
            "the assets share too few dates to model the book's own return, which needs "
            f"{_FEWEST_FITTED + tested}"
        )
        warnings.warn(message, DataWarning, stacklevel=3)
        of_book = []
    return {
        type(one).__name__: _Entrant(one, choose_engine(one, method), one in of_book)
        for one in (*of_assets, *of_book)
    }


def _checked(
    confidence: float | Sequence[float], horizons: int | Sequence[int]
) -> tuple[list[float], list[int]]:
    confidences, steps = (
        np.atleast_1d(np.array(given, object)).tolist() for given in (confidence, horizons)
    )
    if not confidences or not steps:
        raise InputError("give at least one confidence and one horizon")
    for one in confidences:
        require_finite("confidence", one)
        if not 0.5 < one <= 0.9999:
            raise InputError(
                f"confidence must lie between 0.5 and 0.9999, such as 0.99, not {one:g}"
            )
    for step in steps:
        require_count("a horizon", step, maximum=limits.MAX_HORIZON)
    return sorted(set(confidences)), sorted(set(steps))


def _of_assets(sample: Sample, assets: pd.Index) -> Sample:
    """From the first return of any of them. A measure that none of them has is dropped."""
    sample = sample.columns(assets)
    if sample.realized is not None and not sample.realized.count().any():
        sample = replace(sample, realized=None)
    return sample.rows(int(sample.frame.notna().any(axis=1).argmax()), len(sample.dates))


def _tested_dates(sample: Sample, wanted: int) -> int:
    known = int(sample.frame.count().min())
    dates = min(wanted, known // 2, known - _FEWEST_FITTED)
    return dates if dates >= min(wanted, _FEWEST_TESTED) else 0


def _backtest_plans(
    entrants: dict[str, _Entrant],
    sample: Sample,
    weights: np.ndarray,
    dates: int,
    wanted: int,
    confidence: float,
    seed: int,
) -> dict[str, Plan]:
    """Empty if there is to be no backtest."""
    engines = {name: one.engine for name, one in entrants.items() if one.engine}
    if not wanted:
        return {}
    if not engines or not dates:
        known = sample.frame.count().min()
        why = f"{known} dates are too few" if engines else "the parameters were given"
        warnings.warn(f"there is no backtest, as {why}", DataWarning, stacklevel=3)
        return {}
    equal = np.array_equal(weights, np.full(len(weights), 1 / len(weights)))
    schedule = Schedule(len(sample.dates) - dates, len(sample.dates), None, _REFIT_EVERY, 1)
    level, plans = tail_level(None, confidence), {}
    for name, (model, _, of_book) in entrants.items():
        own = own_return(sample, weights, simple=False) if of_book else sample
        held = None if equal else weights_in(len(own.assets), weights)
        plans[name] = racing.plan_for(model, engines[name], own, schedule, level, seed, held)
    return plans
