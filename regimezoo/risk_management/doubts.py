"""Warnings that a risk figure rests on weak grounds."""

import warnings

import numpy as np

from regimezoo._utils.words import listed
from regimezoo.data.frames import date_text
from regimezoo.data.units import to_simple
from regimezoo.errors import DataWarning
from regimezoo.models.forecasting.request import Request
from regimezoo.results.fit import Fit
from regimezoo.results.forecast import infinite_shortfall
from regimezoo.risk_management.result import Risk, cautions_at

_OVERSTATED, _RECENT = 1.5, 20
_WHOLE_BOOK = 100  # percent


def warn_of_weak_grounds(risk: Risk) -> None:
    fits, holdings, horizons, table = risk.fits, risk.holdings, risk.horizons, risk.table
    for one in fits.values():
        one.warn_unless_converged()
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
    if risk.errors is not None:
        lost = table.index[risk.errors["value_at_risk"] > _WHOLE_BOOK].unique("horizon")
        doubts += [
            f"a value at risk at horizon {horizon} is too far out to simulate: its margin of error "
            "is more than the book is worth; use a shorter horizon or a lower confidence"
            for horizon in lost
        ]
    infinite = table.index[np.isinf(table["expected_shortfall"])].unique("horizon")
    for doubt in (*dict.fromkeys(doubts), *map(infinite_shortfall, infinite)):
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
