"""`risk`: the whole job in one call."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from regimezoo import limits
from regimezoo._backend.blas import blas_for
from regimezoo._backend.runtime import side_by_side
from regimezoo._utils.options import require_count, require_finite, tail_level
from regimezoo._utils.types import Table
from regimezoo._utils.words import listed
from regimezoo.backtesting import racing, running
from regimezoo.backtesting.schedule import Schedule
from regimezoo.backtesting.windows import Plan
from regimezoo.data.frames import date_text
from regimezoo.data.sample import ByLabel, Sample, as_sample, require_informative
from regimezoo.data.units import require_returns, to_simple
from regimezoo.errors import DataWarning, InputError
from regimezoo.inference.engine import Engine, choose_engine, engine_of
from regimezoo.inference.fitting import run_engine
from regimezoo.inference.progress import Progress, wants_progress
from regimezoo.models import Multifractal, SwitchingCorrelation, SwitchingGARCH
from regimezoo.models.forecasting.request import Request
from regimezoo.models.model import Model, require_model
from regimezoo.results.fit import Fit
from regimezoo.results.forecast import infinite_shortfall
from regimezoo.risk_management import tables
from regimezoo.risk_management.forecasts import Sized, equal_pool, margins_of_error, sized_forecast
from regimezoo.risk_management.holdings import Holdings, holdings_of
from regimezoo.risk_management.result import Risk, cautions_at
from regimezoo.risk_management.stresses import Stresses

_REFIT_EVERY, _FEWEST_TESTED, _FEWEST_FITTED = 250, 50, 150
_OVERSTATED, _RECENT = 1.5, 20


def risk(
    returns: Table | Fit,
    weights: ByLabel | None = None,
    *,
    positions: ByLabel | None = None,
    value: float | None = None,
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
        value: what the weights are shares of. Default: the positions' gross value.
        model, method: in place of the league's best, which is the equal pool of `SwitchingGARCH`
            and `Multifractal` for one series, and `SwitchingCorrelation` for several.
        backtest: how many of the last dates to forecast, with a refit every 250. At most half are
            used, and zero skips it.
        units, log, periods_per_year: as in `fit`.
    """
    confidences, steps = _checked(confidence, horizons)
    require_count("backtest", backtest, minimum=0)
    if isinstance(returns, Fit):
        if model is not None or method is not None:
            raise InputError("a fit has its model and method already; pass returns to choose them")
        sample, given = returns.sample, {type(returns.model).__name__: returns}
    else:
        sample, given = as_sample(returns, units, None, log, periods_per_year), {}
    require_returns(sample.units, "value at risk")
    holdings = holdings_of(sample.assets, weights, positions, value)
    if given:
        models = {name: fit.model for name, fit in given.items()}
        engines = {name: engine_of(fit) for name, fit in given.items() if fit.method != "given"}
    else:
        holdings = holdings._replace(weights=holdings.weights[holdings.weights != 0])
        sample = _of_assets(sample, holdings.weights.index)
        require_count("seed", seed, minimum=0)
        models, engines = _models_and_engines(sample, model, method)
    shares = holdings.weights.to_numpy()
    plans = _backtest_plans(models, engines, sample, shares, backtest, max(confidences), seed)
    # BLAS keeps one setting throughout, or its rounding would depend on the threads' timing.
    with Progress(wants_progress(progress)) as meter, blas_for(len(sample.assets)):

        def fitted(name: str) -> Fit:
            if given:
                return given[name]
            with meter.fitting(models[name]):
                return run_engine(models[name], sample, engines[name], seed)

        assess = partial(_assessed, fitted, list(models), shares, confidences, steps, seed)
        running.expect(meter, running.tasks_of(plans.values()), other_fits=len(models) - len(given))
        meter.say("Forecasting")
        if plans:
            run, (assessed,) = racing.run_race(
                plans, meter, learned=False, rivals=True, beside=[assess]
            )
        else:
            run, assessed = None, assess()
    for fit in assessed.fits.values():
        fit.warn_unless_converged()
    _warn_of_weak_grounds(assessed.fits, holdings, steps)
    if run is not None:
        racing.warn_of_trouble(run)
    table, contributions, errors = (
        tables.joined(blocks, ["horizon"], sample.units, holdings.value)
        for blocks in (assessed.totals, assessed.contributions, assessed.errors)
    )
    for horizon in table.index[np.isinf(table["expected_shortfall"])].unique("horizon"):
        warnings.warn(infinite_shortfall(horizon), DataWarning, stacklevel=2)
    stresses = Stresses(assessed.fits, holdings, confidences, assessed.requests)
    return Risk(table, contributions, stresses, assessed.fits, run, holdings, errors)  # type: ignore[arg-type]


class _Assessed(NamedTuple):
    """The fits by name, and their pool's tables by horizon."""

    fits: dict[str, Fit]
    totals: dict[int, pd.DataFrame]
    contributions: dict[int, pd.DataFrame]
    errors: dict[int, pd.DataFrame]
    requests: dict[int, dict[str, Request]]


def _assessed(
    fitted: Callable[[str], Fit],
    names: list[str],
    shares: np.ndarray,
    confidences: list[float],
    horizons: list[int],
    seed: int,
) -> _Assessed:
    def forecasts(name: str) -> tuple[Fit, dict[int, Sized]]:
        fit, far = fitted(name), max(confidences)
        return fit, {step: sized_forecast(fit, step, shares, far, seed) for step in horizons}

    by_name = dict(zip(names, side_by_side([partial(forecasts, n) for n in names]), strict=True))
    assessed = _Assessed({name: fit for name, (fit, _) in by_name.items()}, {}, {}, {}, {})
    for horizon in horizons:
        sized = {name: own[horizon] for name, (_, own) in by_name.items()}
        compounded = equal_pool({name: one.held for name, one in sized.items()})
        assessed.totals[horizon] = totals = tables.measures(compounded, shares, confidences)
        assessed.contributions[horizon] = tables.contributions(compounded, shares, totals, seed)
        parts = {name: one.parts for name, one in sized.items()}
        assessed.errors[horizon] = margins_of_error(compounded, parts, shares, totals)
        assessed.requests[horizon] = {name: one.request for name, one in sized.items()}
    return assessed


def _models_and_engines(
    sample: Sample, model: Model | None, method: str | Engine | None
) -> tuple[dict[str, Model], dict[str, Engine]]:
    chosen = _best_models(sample) if model is None else [model]
    for one in chosen:
        require_model(one)
    models = {type(one).__name__: one for one in chosen}
    engines = {name: choose_engine(one, method) for name, one in models.items()}
    for one in chosen:
        require_informative(sample, one.bind(sample).minimum_dates(sample))
    return models, engines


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


def _warn_of_weak_grounds(fits: dict[str, Fit], holdings: Holdings, horizons: list[int]) -> None:
    fit = next(iter(fits.values()))
    doubts = [caution for one in fits.values() for caution in cautions_at(one, horizons)]
    frame = fit.sample.frame.loc[:, holdings.weights != 0]
    if len(frame) and len(absent := frame.columns[frame.iloc[-1].isna()]):
        doubts.append(f"the last date, {date_text(frame.index[-1])}, lacks {listed(absent)}")
    if fit.sample.period == "day" and not fit.model.stateful:
        doubts.append(
            f"{fit.model!r} keeps volatility constant within a regime, and so forecasts daily risk "
            "worse than the default model"
        )
    if (excess := _excess_volatility(fit, holdings.weights.to_numpy())) > _OVERSTATED:
        doubts.append(
            f"{fit.model!r} makes this portfolio {excess:.1f} times as volatile as it has been, "
            "as it cannot follow so tight a hedge; fit the portfolio's own return instead"
        )
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=3)


def _excess_volatility(fit: Fit, weights: np.ndarray) -> float:
    """The next date's over that of the past, recent or whole, beyond the same for any asset."""
    owned = np.flatnonzero(weights)
    values = fit.sample.frame.iloc[:, owned].dropna().to_numpy()
    if weights.min() >= 0 or len(owned) == 1 or len(values) < _RECENT or fit.method == "given":
        return 1.0
    values = to_simple(values, fit.units) if fit.log else values
    cov = fit.forecast_for(Request(checked=False)).held.cov.to_numpy()[np.ix_(owned, owned)]
    book, assets = values @ weights[owned], np.sqrt(cov.diagonal()) / values.std(0)
    past = max(book.std(), book[-_RECENT:].std()) * max(assets.max(), 1)
    return float(np.sqrt(weights[owned] @ cov @ weights[owned]) / past)


def _of_assets(sample: Sample, assets: pd.Index) -> Sample:
    """From the first return of any of them."""
    frame = sample.frame[assets]
    return replace(sample, frame=frame.loc[frame.first_valid_index() :])


def _best_models(sample: Sample) -> list[Model]:
    return (
        [SwitchingGARCH(), Multifractal()] if len(sample.assets) == 1 else [SwitchingCorrelation()]
    )


def _backtest_plans(
    models: dict[str, Model],
    engines: dict[str, Engine],
    sample: Sample,
    weights: np.ndarray,
    wanted: int,
    confidence: float,
    seed: int,
) -> dict[str, Plan]:
    """None if there is to be no backtest. Given parameters have no engine."""
    known = int(sample.frame.count().min())
    dates = min(wanted, known // 2, known - _FEWEST_FITTED)
    if not wanted:
        return {}
    if not engines or dates < min(wanted, _FEWEST_TESTED):
        why = f"{known} dates are too few" if engines else "the parameters were given"
        warnings.warn(f"there is no backtest, as {why}", DataWarning, stacklevel=3)
        return {}
    equal = np.array_equal(weights, np.full(len(weights), 1 / len(weights)))
    schedule = Schedule(len(sample.dates) - dates, len(sample.dates), None, _REFIT_EVERY, 1)
    level = tail_level(None, confidence)
    return {
        n: racing.plan_for(
            models[n], engines[n], sample, schedule, level, seed, None if equal else weights
        )
        for n in models
    }
