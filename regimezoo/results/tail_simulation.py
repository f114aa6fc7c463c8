"""Holding returns, with enough simulated paths for a portfolio's tail."""

import math

import numpy as np

from regimezoo import limits
from regimezoo.models.forecasting.request import Request
from regimezoo.results.fit import Fit
from regimezoo.results.forecast import Forecast

WANTED_BEYOND, MOST_VALUES = 100, 5e7  # scenarios in the tail, and simulated returns in all


def held_for_tail(
    fit: Fit, horizon: int, weights: np.ndarray, level: float, seed: int, parts: int = 1
) -> tuple[Request, Forecast]:
    """They are simulated again if the usual paths leave the tail too thin.

    A forecast that is one of so many `parts` of a pool needs that share of the paths.
    """
    request = Request(horizon, True, seed=seed, parts=parts, checked=False)
    compounded = fit.forecast_for(request).held
    affordable = min(MOST_VALUES / (horizon * len(weights)), limits.MAX_PATHS)
    wanted = min(round(WANTED_BEYOND / level), math.floor(affordable))
    if compounded.scenarios_behind(compounded.portfolio(weights)) >= wanted // parts:
        return request, compounded
    request = request._replace(paths=wanted)
    return request, fit.forecast_for(request).held
