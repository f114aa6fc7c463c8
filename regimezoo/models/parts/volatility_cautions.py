"""What misleads a volatility recursion: stale prices, few measures, and explosive regimes."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from regimezoo import limits
from regimezoo.data.frames import date_text
from regimezoo.data.sample import Sample
from regimezoo.models.parts.realized import FEWEST_MEASURES
from regimezoo.models.protocols import FarCaution

_STALE_SHARE, _STALE_RUN, _LONGEST_GAP = 0.2, 5, 2
_GROWN = 2.0  # times its level today


def stale_prices(sample: Sample) -> tuple[str, ...]:
    for name, column in zip(sample.assets, sample.values.T, strict=True):
        if doubt := _stale_or_gone(column, sample.dates):
            return (f"column {name!r} {doubt}",)
    return ()


def scarce_measures(sample: Sample) -> tuple[str, ...]:
    if sample.realized is None or sample.realized.count().max() >= FEWEST_MEASURES:
        return ()
    return (f"realized has under {FEWEST_MEASURES} values on these dates, so returns stand in",)


def explosion_cautions(
    transition: Float[np.ndarray, "state state"], persistence: Float[np.ndarray, "state series"]
) -> tuple[str, ...]:
    """Where a state multiplies the shocks that feed a recursion, it adds to their persistence."""
    risky = persistence[:, persistence.max(0) >= 1].T
    risky = risky[[np.abs(np.linalg.eigvals(transition * own)).max() >= 1 for own in risky]]
    if not len(risky):
        return ()
    # The multiple of today's volatility that is left on average, by the state it has come to.
    usual = np.linalg.matrix_power(transition, limits.MAX_HORIZON).mean(0)
    left, horizon = np.tile(usual, (len(risky), 1)), 0
    while left.sum(1).max() < _GROWN and horizon < limits.MAX_HORIZON:
        left, horizon = (risky * left) @ transition, horizon + 1
    text = (
        "a lasting regime feeds the volatility faster than it decays, so forecasts beyond horizon "
        f"{horizon:,} may grow without bound. There, rely on value at risk rather than on "
        "volatility or shortfall, or compare with SwitchingGARCH, whose regimes are all stationary"
    )
    return (FarCaution.beyond(horizon, text),)


def _stale_or_gone(column: Float[np.ndarray, " date"], dates: pd.Index) -> str | None:
    if not len(seen := np.flatnonzero(~np.isnan(column))):
        return None
    still = column[seen] == 0
    if len(column) - seen[-1] > _LONGEST_GAP + 1:
        return (
            f"has no return after {date_text(dates[seen[-1]])}, and its volatility since is taken "
            "as known, which understates risk; end the returns there and forecast further ahead"
        )
    if len(seen) > _STALE_RUN and still[-_STALE_RUN:].all() and not still.all():
        fault = f"has not moved since {date_text(dates[seen[~still][-1]])}"
    elif still.mean() > _STALE_SHARE:
        fault = f"does not move on {still.mean():.0%} of dates"
    else:
        return None
    return f"{fault}; if its price is stale, drop those returns, or its risk is understated"
