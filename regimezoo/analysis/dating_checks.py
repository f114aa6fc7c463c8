"""Do simulated returns show the data's bull and bear markets? (Maheu, McCurdy and Song, Table 9)"""

import numpy as np
import pandas as pd
from jaxtyping import Float

from regimezoo._utils.options import require_count, require_positive, require_probability
from regimezoo.analysis import dating
from regimezoo.data.units import UNITS
from regimezoo.errors import InputError
from regimezoo.results import averaging
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import pooled
from regimezoo.results.summary import spread_columns

_STATISTICS = ("count", "duration", "amplitude", "mean", "volatility")
_BATCH_VALUES = 5_000_000


def dating_check(
    fit: Fit,
    *,
    simulations: int = 1000,
    interval: float = 0.7,
    rise: float = 0.2,
    fall: float = 0.2,
    periods_per_year: float | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Check whether series simulated from the fit have bull and bear markets like the data's.

    Both are dated by Lunde and Timmermann's rule. A simulation with no phase of a kind counts in
    "count" alone.

    Args:
        fit: a `Fit`, from `regimezoo.fit`.
        simulations: how many posterior predictive series.
        interval: what the central intervals cover, such as 0.95.
        rise, fall: the moves that turn a market, as in `lunde_timmermann`.
        periods_per_year: such as 252 or 12. Default: what the dates imply.
        seed: of the random numbers. The same seed gives the same result.

    Returns:
        For each market: the number of phases, their average duration and total return
        ("amplitude"), the mean return within them, and the average of each phase's own volatility,
        in the data's units. The columns give the `data`, the simulations' `mean` and spread, and as
        `p_value` the share of simulations at or above the data.
    """
    require_count("simulations", simulations, minimum=2, maximum=1_000_000)
    require_positive("rise", rise)
    require_probability("fall", fall)
    sample, unit = fit.sample, UNITS[fit.units]
    if not len(sample.dates):
        raise InputError("this fit has no returns to check against")
    window = dating.months_to_periods("window", 6, sample, periods_per_year)
    present = ~np.isnan(sample.values)

    def statistics(prices: np.ndarray) -> np.ndarray:
        bull = dating.threshold_phases(prices, rise, fall, window)
        returns = np.diff(prices, axis=0) * unit
        return np.hstack([_phase_statistics(returns, inside) for inside in (~bull, bull)])

    observed = statistics(dating.log_prices(sample)[:, None])[0]
    draws = pooled(fit.model.free(fit.draws_or_point))
    rows = np.linspace(0, len(next(iter(draws.values()))) - 1, simulations).round().astype(int)
    batches = np.array_split(rows, -(-simulations * len(present) // _BATCH_VALUES))
    simulated = []
    for number, batch in enumerate(batches):
        chosen = {name: array[batch] for name, array in draws.items()}
        series = averaging.replicate(fit.model, chosen, fit.data, seed, number)
        returns = series[:, : len(present), 0].T * present / unit
        if sample.log is False:
            returns = np.log1p(np.maximum(returns, -0.999))
        simulated.append(statistics(np.cumsum(np.pad(returns, ((1, 0), (0, 0))), axis=0)))
    table = np.vstack(simulated)
    defined = ~np.isnan(table)
    if not defined.any(0).all() or np.isnan(observed).any():
        raise InputError("the rule finds only one kind of market; use a lower rise and fall")
    return pd.DataFrame(
        {
            "data": observed,
            "mean": np.nanmean(table, axis=0),
            **spread_columns(table, interval),
            "p_value": (table >= observed).sum(0) / defined.sum(0),
        },
        index=pd.MultiIndex.from_product(
            [("bear", "bull"), _STATISTICS], names=["market", "statistic"]
        ),
    )


def _phase_statistics(
    returns: np.ndarray, inside: np.ndarray
) -> Float[np.ndarray, "series statistic"]:
    """Of the phases that `inside` (date, series) marks."""
    begins = inside & ~np.pad(inside[:-1], ((1, 0), (0, 0)))
    count, dates, total = begins.sum(0), inside.sum(0), (returns * inside).sum(0)
    phase, values = begins.T.cumsum()[inside.T.ravel()] - 1, returns.T[inside.T]
    lengths, series = np.bincount(phase), np.repeat(np.arange(len(count)), count)
    squares = np.bincount(phase, (values - (np.bincount(phase, values) / lengths)[phase]) ** 2)
    spreads = np.sqrt(squares / np.maximum(lengths - 1, 1))  # none for a phase of one date
    with np.errstate(invalid="ignore"):
        sums, counted = (np.bincount(series, part, len(count)) for part in (spreads, lengths > 1))
        return np.column_stack([count, dates / count, total / count, total / dates, sums / counted])
