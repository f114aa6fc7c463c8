"""Carrying a book forward: each new date's profit, its revaluation, and any new positions."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from regimezoo._backend.blas import blas_for
from regimezoo._utils.types import Table
from regimezoo.data.extending import dates_text
from regimezoo.data.frames import as_pandas
from regimezoo.data.sample import ByLabel, Sample
from regimezoo.errors import DataWarning, InputError
from regimezoo.inference import updating
from regimezoo.inference.engine import engine_of
from regimezoo.inference.progress import Progress, counting, wants_progress
from regimezoo.results.fit import Fit
from regimezoo.risk_management import assessment, downloads, ledger
from regimezoo.risk_management.doubts import warn_of_weak_grounds
from regimezoo.risk_management.forecasts import assess, ready
from regimezoo.risk_management.holdings import Book, Holdings, holdings_of, in_money, require_limit
from regimezoo.risk_management.own_return import has_drifted, own_return
from regimezoo.risk_management.result import Risk, one_date
from regimezoo.risk_management.tables import MEASURES

_NO_DATES = pd.Index([])
_SMALL_TRADE, _STEADY_ERROR = 0.1, 0.1  # of the gross weight; of a figure


class Trade(NamedTuple):
    """The user's new book, if any, as `risk` takes it."""

    positions: ByLabel | None
    weights: ByLabel | None
    prices: ByLabel | None
    value: float | None


class _Desk(NamedTuple):
    """A book at one close."""

    fits: dict[str, Fit]
    holdings: Holdings
    book: Book

    @property
    def sample(self) -> Sample:
        return next(iter(self.fits.values())).sample

    @property
    def weights(self) -> np.ndarray:
        return self.holdings.weights.to_numpy()

    def is_of_book(self, fit: Fit) -> bool:
        return len(fit.sample.assets) < len(self.weights)

    def updated(self, sample: Sample, revised: pd.Index = _NO_DATES) -> "_Desk":
        own = own_return(sample, self.weights)
        fits = {
            name: updating.updated_to(fit, own if self.is_of_book(fit) else sample, revised, False)
            for name, fit in self.fits.items()
        }
        return self._replace(fits=fits)

    def revalued(self, returns: np.ndarray) -> "_Desk":
        """By one date's decimal simple `returns`, if the positions are shares."""
        if self.book.prices is None:
            return self
        amounts = self.weights * self.holdings.value * (1 + returns)
        value = self.holdings.value if self.book.stated_value else None
        holdings = holdings_of(self.sample.assets, None, amounts, value)
        prices = (self.book.prices * (1 + returns)).tolist()
        return self.holding(holdings, self.book._replace(prices=prices))

    def holding(self, holdings: Holdings, book: Book) -> "_Desk":
        """Other weights have another history. Its fits are filtered again, or else refitted."""
        weights, fits = holdings.weights.to_numpy(), dict(self.fits)
        names = [name for name, fit in fits.items() if self.is_of_book(fit)]
        if names and not np.array_equal(weights, self.weights):
            own = own_return(self.sample, weights)
            if has_drifted(self.sample, np.array(book.fitted_weights), weights):
                fits |= {name: updating.refitted(fits[name], own, False) for name in names}
                book = book._replace(fitted_weights=weights.tolist())
            else:
                fits |= {name: updating.refiltered(fits[name], own) for name in names}
        return _Desk(fits, holdings, book)


def update(
    risk: Risk,
    new_returns: Table,
    realized: Table | None,
    trade: Trade,
    limit: float | None,
    accept_revisions: bool,
    progress: bool | None,
) -> Risk:
    old, limit = risk.sample, risk.limit if limit is None else limit
    table, measures = as_pandas(new_returns), as_pandas(realized)
    sample, revised = downloads.taken_in(old, table, measures, accept_revisions)
    wide = isinstance(table, pd.DataFrame) and old.assets.isin(table.columns).all()
    on_offer = old.assets.union(table.columns, sort=False) if wide else old.assets
    trade = _at_booked_closes(trade, downloads.still_to_book(sample, table), on_offer)
    wanted = _wanted(risk, trade, on_offer)
    require_limit(limit, wanted[0] if wanted else risk.holdings)
    dates = range(len(old.dates), len(sample.dates))
    if not dates and not len(revised) and not _differs(risk, wanted):
        unchanged = risk.copy_with(limit=limit, book=risk.book._replace(new_nights=0))
        return _with_nights(unchanged, risk.nights)

    desk, rows, today = _Desk(risk.fits, risk.holdings, risk.book), [], risk.next_date
    shown = wants_progress(progress)
    with counting("Updating", len(dates), old.period, shown) as finished, blas_for(len(old.assets)):
        if len(revised):
            corrections = downloads.price_corrections(old, sample, revised, risk.book.priced_row)
            desk = desk.updated(sample.rows(0, len(old.dates)), revised).revalued(corrections)
            _warn_of_standing_nights(risk, sample)
        for date in dates:
            returns = downloads.simple_returns(sample, date)
            gain, before = 100 * float(desk.weights @ returns), today
            desk = desk.updated(sample.rows(0, date + 1)).revalued(returns)
            if date < dates[-1]:  # the last one's figures come with the whole table
                today = one_date(desk.fits, desk.holdings, risk.confidences, risk.book.seed)
            rows.append(ledger.night(gain, before, today, limit))
            finished()
    if wanted and _needs_other_assets(desk, wanted[0]):
        result = _afresh(risk, downloads.widened(sample, table, realized), trade, wanted, progress)
    else:
        result = _assessed(risk, _traded(desk, *wanted) if wanted else desk, shown=shown)
    nights = [risk.nights, pd.DataFrame(rows, sample.dates[len(old.dates) :]) if rows else None]
    joined = pd.concat(nights) if any(one is not None for one in nights) else None
    result = result.copy_with(limit=limit, book=result.book._replace(new_nights=len(dates)))
    return _with_nights(result, joined)


def _at_booked_closes(trade: Trade, unbooked: pd.Series, assets: pd.Index) -> Trade:
    """The user's prices may hold a move that a later night will book, and so would count twice."""
    prices = in_money(trade.positions, trade.prices, assets)[1]
    if prices is None:
        return trade
    return trade._replace(prices=prices / unbooked.reindex(assets, fill_value=1.0))


def _warn_of_standing_nights(risk: Risk, revised: Sample) -> None:
    if risk.nights is None:
        return
    dates = risk.nights.index.intersection(risk.sample.dates)
    same = np.isclose(risk.sample.frame.loc[dates], revised.frame.loc[dates], equal_nan=True)
    if len(dates := dates[~same.all(1)]):
        message = f"the profit and any breach of {dates_text(dates)} stand as they were booked"
        warnings.warn(f"{message}, before the revision", DataWarning, stacklevel=4)


def _wanted(risk: Risk, trade: Trade, assets: pd.Index) -> tuple[Holdings, Book] | None:
    """The new holdings among `assets`. A stated value stands until another is given."""
    if all(given is None for given in trade):
        return None
    positions, prices = in_money(trade.positions, trade.prices, assets)
    weights, value = trade.weights, trade.value
    if positions is None and weights is None:
        raise InputError("a new value needs the weights or positions that it goes with")
    if value is None and (risk.book.stated_value or positions is None):
        value = risk.holdings.value
    if risk.book.prices is not None and prices is None:
        message = "the book was in shares, and is now in money, which is not revalued"
        warnings.warn(message, DataWarning, stacklevel=4)
    stated = trade.value is not None or risk.book.stated_value
    book = risk.book._replace(
        stated_value=stated, prices=None if prices is None else prices.tolist()
    )
    return holdings_of(assets, weights, positions, value), book


def _differs(risk: Risk, wanted: tuple[Holdings, Book] | None) -> bool:
    if wanted is None:
        return False
    holdings, book = wanted
    before = risk.weights.reindex(holdings.weights.index, fill_value=0.0)
    alike = np.allclose(
        [*holdings.weights, holdings.value or 0], [*before, risk.holdings.value or 0], 1e-9, 0
    )
    return not alike or (book.prices is None) != (risk.book.prices is None)


def _needs_other_assets(desk: _Desk, holdings: Holdings) -> bool:
    """Given parameters cannot be refitted, so they keep the assets that are no longer held."""
    held, fitted = set(holdings.weights.index[holdings.weights != 0]), set(desk.sample.assets)
    if next(iter(desk.fits.values())).method != "given":
        return held != fitted and held != set(desk.sample.assets[desk.weights != 0])
    if others := held - fitted:
        raise InputError(f"the parameters were given, and know nothing of {others.pop()!r}")
    return False


def _traded(desk: _Desk, holdings: Holdings, book: Book) -> _Desk:
    """The fit's assets come first among those of `holdings`."""
    count = len(desk.weights)
    prices = book.prices and book.prices[:count]
    book = desk.book._replace(
        stated_value=book.stated_value, prices=prices, priced_row=len(desk.sample.dates) - 1
    )
    return desk.holding(holdings._replace(weights=holdings.weights.iloc[:count]), book)


def _assessed(risk: Risk, desk: _Desk, *, shown: bool) -> Risk:
    """Simulation error is a steady share of each figure, so a small one is carried over."""
    shares = None
    if risk.errors is not None and desk.book.fitted_weights == risk.book.fitted_weights:
        shares = risk.errors[MEASURES] / risk.table[MEASURES].abs()
        alike = np.abs(desk.weights - risk.weights).sum() < _SMALL_TRADE * risk.weights.abs().sum()
        shares = shares if alike and (shares < _STEADY_ERROR).all(axis=None) else None
    with Progress(shown) as meter, blas_for(len(desk.weights)):
        assessed = assess(
            ready(desk.fits),
            desk.weights,
            risk.confidences,
            risk.horizons,
            desk.book.seed,
            relative_errors=shares,
            progress=meter,
        )
    result = Risk.of(assessed, risk.backtest, desk.holdings, desk.book, None, progress=shown)
    warn_of_weak_grounds(result)
    return result


def _afresh(
    risk: Risk, sample: Sample, trade: Trade, wanted: tuple[Holdings, Book], progress: bool | None
) -> Risk:
    """A book of other assets gets new fits and a new backtest."""
    (holdings, book), first = wanted, next(iter(risk.fits.values()))
    stated = book.stated_value or trade.positions is None
    counts = sample.frame.loc[:, holdings.weights != 0].count()
    if counts.min() < (needed := first.model.minimum_dates(first.sample)):
        raise InputError(
            f"{counts.idxmin()!r} is new to the book, and has {counts.min()} returns here; give "
            f"its history too, of at least {needed} dates"
        )
    result = assessment.risk(
        sample,
        trade.weights,
        positions=trade.positions,
        prices=trade.prices,
        value=holdings.value if stated else None,
        confidence=risk.confidences,
        horizons=risk.horizons,
        model=None if book.default_models else first.model,
        method=None if book.default_models else engine_of(first),
        backtest=0 if risk.backtest is None else len(risk.backtest.weights),
        seed=book.seed,
        progress=progress,
    )
    kept = {name: getattr(book, name) for name in ("stated_value", "measure", "reading")}
    return result.copy_with(book=result.book._replace(**kept))


def _with_nights(risk: Risk, nights: pd.DataFrame | None) -> Risk:
    """The last night closes with the figures and the limit of `risk`."""
    if nights is None:
        return risk
    nights = nights.copy()
    for name, figure in ledger.closing(risk.next_date, risk.limit).items():
        nights.loc[nights.index[-1], name] = figure
    return risk.copy_with(nights=nights)
