"""A fit's forecasts for a risk table, with enough paths for its tail, and their error."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from regimezoo.analysis.combination import mixed
from regimezoo.distributions.holding import HeldPortfolio
from regimezoo.models.forecasting.request import Request
from regimezoo.results.fit import Fit
from regimezoo.results.forecast import Forecast
from regimezoo.results.tail_simulation import held_for_tail

_PARTS = 8


class Sized(NamedTuple):
    request: Request
    held: Forecast
    parts: list[Forecast]  # the same again, each from a share of the draws and the paths


def sized_forecast(
    fit: Fit, horizon: int, weights: np.ndarray, confidence: float, seed: int
) -> Sized:
    request, compounded = held_for_tail(fit, horizon, weights, 1 - confidence, seed)
    return Sized(request, compounded, fit.forecasts_in_parts(request._replace(parts=_PARTS)))


def equal_pool(forecasts: Mapping[str, Forecast]) -> Forecast:
    return mixed(forecasts, np.full(len(forecasts), 1 / len(forecasts))).held


def margins_of_error(
    compounded: Forecast,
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
        distribution = equal_pool(dict(zip(parts, own, strict=True))).portfolio(weights)
        guesses = zip(totals.index, totals["value_at_risk"], strict=True)
        figures.append(
            [distribution.rough_risk(1 - confidence, guess) for confidence, guess in guesses]
        )
    spread = np.std(np.subtract(figures, figures[0]), 0, ddof=1) / math.sqrt(_PARTS)
    margins = special.stdtrit(_PARTS - 1, 0.975) * spread
    if isinstance(whole := compounded.portfolio(weights), HeldPortfolio):
        margins[:, 1] = np.hypot(margins[:, 1], [whole.extrapolated(1 - c) for c in totals.index])
    return pd.DataFrame(margins, totals.index, totals.columns).where(np.isfinite(totals))
