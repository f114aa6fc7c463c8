"""Forecasts with lags, regressors or time-varying transitions.

Stack the last p returns and their running sum in z. Then z_t = c + F z_{t-1} + shock within each
state, so E[z; state] and E[z z'; state] follow an exact recursion. Along one path of states z is
normal, so the density is a mixture over simulated paths (over all states, one step ahead).
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regimezoo.data.sample import Sample, as_frame, date_text
from regimezoo.distributions.mixture import Mixture
from regimezoo.errors import FitError, InputError
from regimezoo.models.model import Parameters
from regimezoo.models.parts.prediction import Prediction, Request
from regimezoo.models.switching_var import dynamics

if TYPE_CHECKING:
    from regimezoo.models.switching_var.model import SwitchingVAR

_MOST_PATHS, _FEWEST_PATHS, _PATH_WORK = 50_000, 1000, 3e7


def predict(
    model: "SwitchingVAR", draws: Parameters, today: np.ndarray, sample: Sample, request: Request
) -> Prediction:
    count, assets, lags, horizon = len(today), len(sample.assets), model.lags, request.horizon
    exog, states = _regressors(model, sample, request), model.states
    slopes = draws.get("lag_coefficients", np.zeros((count, model.regimes, 0, assets, assets)))
    news = dynamics.intercepts(model.levels(draws, exog), slopes, states)[:, :, lags:]
    moves = np.asarray(model.regime_transitions(draws, exog))
    moves = moves[:, lags:] if model.transition_exog else moves[:, None]
    companion, entry = _companion(slopes[:, states[:, 0]])
    shock = entry @ draws["cov"][:, states[:, 0]] @ entry.T
    start = np.concatenate([_recent(sample, lags, assets), np.zeros(assets)])
    wanted = slice(-assets, None) if request.cumulative else slice(0, assets)

    weights, first = today, today[..., None] * start
    second = first[..., None] * start
    random = np.random.default_rng(request.seed)
    paths = int(np.clip(_PATH_WORK / (horizon * len(start) ** 2), _FEWEST_PATHS, _MOST_PATHS))
    draw = np.arange(count).repeat(-(-paths // count) if horizon > 1 else 0)
    state, mean = _choose(today[draw], random), np.tile(start, (len(draw), 1))
    cov = np.zeros((len(draw), len(start), len(start)))
    for date in range(horizon):
        move = dynamics.expand(moves[:, min(date, moves.shape[1] - 1)], states)
        constant = news[:, :, date] @ entry.T
        weights, first, second = (
            np.einsum("dij,di...->dj...", move, x) for x in (weights, first, second)
        )
        carried = (companion @ first[..., None])[..., 0]
        first = carried + weights[..., None] * constant
        second = companion @ second @ companion.mT + weights[..., None, None] * shock
        second += (
            first[..., None] * constant[..., None, :] + constant[..., None] * carried[..., None, :]
        )

        state = _choose(move[draw, state], random)
        step = companion[draw, state]
        mean = constant[draw, state] + (step @ mean[..., None])[..., 0]
        cov = step @ cov @ step.mT + shock[draw, state]
    if horizon == 1:
        mixture = Mixture.of(
            weights, (constant + companion @ start)[..., wanted], shock[..., wanted, wanted]
        )
    else:
        mixture = Mixture.of(np.ones(len(draw)), mean[:, wanted], cov[:, wanted, wanted])
    centre = first.sum(1).mean(0)[wanted]
    spread = second.sum(1).mean(0)[wanted, wanted] - np.outer(centre, centre)
    if (np.diag(spread) <= 0).any():
        raise FitError(f"the forecast explodes by horizon {horizon}; try a shorter one")
    probabilities = np.bincount(states[:, 0], weights.mean(0))
    return Prediction(centre, (spread + spread.T) / 2, probabilities, mixture)


def growth_rate(slopes: np.ndarray, transition: np.ndarray) -> float:
    """The factor by which second moments grow each date; at one or more the process explodes."""
    size = slopes.shape[1] * slopes.shape[2]
    companion = _companion(slopes)[0][:, :size, :size]
    moments, rates = np.stack([np.eye(size)] * len(slopes)), []
    for _ in range(400):
        moments = companion @ np.tensordot(transition.T, moments, 1) @ companion.mT
        rates.append(max(np.einsum("kii->", moments), 1e-300))
        moments /= rates[-1]
    return float(np.exp(np.log(rates[200:]).mean()))


def _companion(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F, and the matrix that puts a new return into z."""
    *leading, lags, assets, _ = slopes.shape
    kept = max(lags, 1) * assets
    entry = np.vstack([np.eye(kept, assets), np.eye(assets)])
    companion = np.zeros((*leading, kept + assets, kept + assets))
    companion[..., :kept, :kept] = np.eye(kept, k=-assets)
    companion[..., kept:, kept:] = np.eye(assets)
    companion[..., : lags * assets] += entry @ slopes.swapaxes(-3, -2).reshape(
        *leading, assets, lags * assets
    )
    return companion, entry


def _choose(probabilities: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return (probabilities.cumsum(1)[:, :-1] <= random.random((len(probabilities), 1))).sum(1)


def _recent(sample: Sample, lags: int, assets: int) -> np.ndarray:
    recent = sample.values[::-1][:lags]
    if len(recent) < lags or np.isnan(recent).any():
        raise InputError(f"a forecast needs the last {lags} returns of every asset, without gaps")
    return recent.ravel() if lags else np.zeros(assets)


def _regressors(model: Any, sample: Sample, request: Request) -> np.ndarray:
    """The regressors of the last `lags` dates and of those to come."""
    if not model.exog_columns:
        if request.exog is not None:
            raise InputError("this fit has no regressors, so its forecast takes no exog")
        return np.zeros((model.lags + request.horizon, 0))
    names, needed = list(model.exog_columns), f"{request.horizon} future row(s)"
    if request.exog is None or sample.exog is None:
        raise InputError(f"this fit has regressors; pass {needed} of {names} as exog")
    future = as_frame(request.exog, "exog", "x")
    if isinstance(request.exog, pd.DataFrame):
        if absent := [name for name in names if name not in future.columns]:
            raise InputError(f"exog has no column {absent[0]!r}")
        future = future[names]
    if future.shape != (request.horizon, len(names)) or future.isna().to_numpy().any():
        raise InputError(
            f"exog must hold {needed} of {names} without gaps; it has shape {future.shape}"
        )
    dated = isinstance(sample.dates, pd.DatetimeIndex | pd.PeriodIndex)
    if dated and future.index.dtype == sample.dates.dtype and len(sample.dates) > 1:
        last, first = sample.dates[-1], future.index[0]
        if not last < first <= last + 1 * max(sample.dates[1:] - sample.dates[:-1]):
            raise InputError(
                f"exog starts at {date_text(first)}, not on the date after {date_text(last)}"
            )
    return np.vstack([sample.exog.to_numpy()[len(sample.exog) - model.lags :], future])
