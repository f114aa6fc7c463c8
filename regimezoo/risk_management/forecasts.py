"""The fits' pooled forecasts for a risk table, with enough paths for its tail, and their error."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from regimezoo._backend.runtime import side_by_side
from regimezoo.analysis.combination import mixed
from regimezoo.distributions.holding import HeldPortfolio
from regimezoo.distributions.mixture import ScalarMixture
from regimezoo.distributions.pooled_return import PooledReturn
from regimezoo.inference.progress import Progress
from regimezoo.models.forecasting.request import Request
from regimezoo.results.fit import Fit
from regimezoo.results.forecast import Forecast
from regimezoo.results.tail_simulation import held_for_tail
from regimezoo.risk_management import tables
from regimezoo.risk_management.own_return import exposure

FEW_ASSETS = 50  # with more, large steps take turns, to save memory
_PARTS = 8
_OF_BOOK = 4  # a model of the book's own return is one part in so many of the pool


class Assessed(NamedTuple):
    """The fits by name, and their pool's tables by horizon, in the data's units."""

    fits: dict[str, Fit]
    totals: dict[int, pd.DataFrame]
    contributions: dict[int, pd.DataFrame]
    errors: dict[int, pd.DataFrame]
    requests: dict[int, dict[str, Request]]


class _Sized(NamedTuple):
    request: Request
    held: Forecast
    parts: list[Forecast]  # the same again, each from a share of the draws and the paths


class _Pool(NamedTuple):
    """The equal pool of the assets' forecasts, and that of any forecasts of the book's own return.

    Where there are both, each counts for half.
    """

    of_assets: Forecast
    of_book: Forecast | None
    weights: np.ndarray

    @classmethod
    def of(cls, forecasts: Mapping[str, Forecast], weights: np.ndarray) -> "_Pool":
        joint = {name: one for name, one in forecasts.items() if len(one.mean) == len(weights)}
        own = {name: one for name, one in forecasts.items() if name not in joint}
        return cls(_equal_pool(joint), _equal_pool(own) if own else None, weights)

    def distribution(self, level: float | None = None) -> tables.Distribution:
        """Given a `level`, it must have enough scenarios beyond that."""
        members: list[ScalarMixture | HeldPortfolio] = []
        for forecast in filter(None, self[:2]):
            assert isinstance(forecast, Forecast)
            member = forecast.portfolio(weights_in(len(forecast.mean), self.weights))
            members.append(member if level is None else forecast.supported(member, level))
        return members[0] if len(members) == 1 else PooledReturn(members)


def weights_in(columns: int, weights: np.ndarray) -> np.ndarray:
    """The book, in the series of a fit that has so many: the assets, or its own return."""
    return weights if columns == len(weights) else np.array([exposure(weights)])


def pool_shares(columns: Sequence[int]) -> list[float]:
    """Each model's, given how many series it is fitted to."""
    return [1 / len(set(columns)) / columns.count(own) for own in columns]


def ready(fits: Mapping[str, Fit]) -> dict[str, Callable[[], Fit]]:
    """Fits that are made already, as `assess` takes them."""
    return {name: partial(fits.__getitem__, name) for name in fits}


def assess(
    fitters: Mapping[str, Callable[[], Fit]],
    weights: np.ndarray,
    confidences: list[float],
    horizons: list[int],
    seed: int,
    *,
    in_full: bool = True,
    relative_errors: pd.DataFrame | None = None,
    progress: Progress | None = None,
) -> Assessed:
    """Each fit is made and forecast beside the others. Unless `in_full`, there are totals alone.

    `relative_errors`, by horizon and confidence, spare the simulations behind the margins of error.
    """
    level, meter = 1 - max(confidences), progress or Progress(shown=False)
    meter.expect("simulation", len(fitters) + 1)

    def run_all(tasks: list[Callable[[], Any]]) -> list[Any]:
        return side_by_side(tasks) if len(weights) <= FEW_ASSETS else [task() for task in tasks]

    def sized_at(fit: Fit, horizon: int) -> _Sized:
        own = weights_in(len(fit.sample.assets), weights)
        request, held = held_for_tail(
            fit, horizon, own, level, seed, 1 if own is weights else _OF_BOOK
        )
        wanted = in_full and relative_errors is None
        return _Sized(request, held, fit.forecasts_in_parts(request, _PARTS) if wanted else [])

    def forecasts(fitter: Callable[[], Fit]) -> tuple[Fit, dict[int, _Sized]]:
        fit = fitter()
        with meter.simulating(type(fit.model).__name__):
            return fit, {horizon: sized_at(fit, horizon) for horizon in horizons}

    done = side_by_side([partial(forecasts, fitter) for fitter in fitters.values()])
    by_name = dict(zip(fitters, done, strict=True))
    assessed = Assessed({name: fit for name, (fit, _) in by_name.items()}, {}, {}, {}, {})

    def figures(horizon: int) -> tuple[pd.DataFrame, ...]:
        sized = {name: own[horizon] for name, (_, own) in by_name.items()}
        pool = _Pool.of({name: one.held for name, one in sized.items()}, weights)
        whole = pool.distribution(level)
        totals = tables.measures(whole, confidences)
        if not in_full:
            return (totals,)
        if relative_errors is None:
            parts = {name: one.parts for name, one in sized.items()}
            errors = _margins_of_error(whole, parts, weights, totals)
        else:
            errors = (totals.abs() * relative_errors.xs(horizon)).where(np.isfinite(totals))
        return totals, _contributions(pool, totals, seed), errors

    with meter.simulating("the portfolio"):
        results = run_all([partial(figures, horizon) for horizon in horizons])
    for horizon, own in zip(horizons, results, strict=True):
        for blocks, block in zip(assessed[1:4], own, strict=False):
            blocks[horizon] = block
        assessed.requests[horizon] = {n: s[horizon].request for n, (_, s) in by_name.items()}
    return assessed


def _equal_pool(forecasts: Mapping[str, Forecast]) -> Forecast:
    if len(forecasts) == 1:
        return next(iter(forecasts.values())).held
    return mixed(forecasts, np.full(len(forecasts), 1 / len(forecasts))).held


def _contributions(pool: _Pool, totals: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Only the assets' forecast knows who contributes. So the gap from its figures to the pool's is
    divided as its shortfall is.
    """
    if pool.of_book is None:
        return tables.contributions(pool.of_assets, pool.weights, totals, seed)
    own = tables.measures(pool.of_assets.portfolio(pool.weights), totals.index.tolist())
    own = own.where(np.isfinite(totals), totals)
    table = tables.contributions(pool.of_assets, pool.weights, own, seed)
    gaps = (totals - own).fillna(0).reindex(table.index, level="confidence")
    table[tables.MEASURES] += gaps.mul(table["share"], axis=0)
    return table


def _margins_of_error(
    whole: tables.Distribution,
    parts: Mapping[str, Sequence[Forecast]],
    weights: np.ndarray,
    totals: pd.DataFrame,
) -> pd.DataFrame:
    """95% margins of the `totals`, from the spread of the same figures over independent parts.

    So they cover both the simulated paths and the finite number of posterior draws. What was
    extrapolated of a short's tail rests on a few paths, and counts as error in full.
    """
    figures = []
    for own in zip(*parts.values(), strict=True):
        distribution = _Pool.of(dict(zip(parts, own, strict=True)), weights).distribution()
        guesses = zip(totals.index, totals["value_at_risk"], strict=True)
        figures.append(
            [distribution.rough_risk(1 - confidence, guess) for confidence, guess in guesses]
        )
    spread = np.std(np.subtract(figures, figures[0]), 0, ddof=1) / math.sqrt(_PARTS)
    margins = special.stdtrit(_PARTS - 1, 0.975) * spread
    if not isinstance(whole, ScalarMixture):
        margins[:, 1] = np.hypot(margins[:, 1], [whole.extrapolated(1 - c) for c in totals.index])
    return pd.DataFrame(margins, totals.index, totals.columns).where(np.isfinite(totals))
