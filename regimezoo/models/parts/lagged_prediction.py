"""Forecasts with lags, regressors or time-varying transitions, for any law of the shocks.

Stack the last p returns and their running sum in z. Then z_t = c + F z_{t-1} + shock within each
state, so E[z; state] and E[z z'; state] follow an exact recursion. Along one path of states,
components and Student t scales, z is normal, so the density is a mixture over simulated paths. One
step ahead it is exact.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from regimezoo._types import Parameters
from regimezoo.data.sample import Sample
from regimezoo.distributions import autoregression
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.mixture import Mixture
from regimezoo.errors import FitError, InputError
from regimezoo.models.parts.means import Regression
from regimezoo.models.parts.prediction import Prediction, Request, coming_regressors, paths_behind
from regimezoo.models.parts.transitions import Transitions

_MOST_PATHS, _FEWEST_PATHS, _PATH_WORK = 50_000, 1000, 3e7
_GATHERED_VALUES = 4_000_000
_MAX_VALUES = 50_000_000  # of all the paths' covariances


class _Process(NamedTuple):
    laws: RegimeMixture  # of the shocks, by (draw, state)
    today: Float[np.ndarray, "draw state"]
    moves: Float[np.ndarray, "draw #date regime regime"]
    states: np.ndarray
    news: Float[np.ndarray, "draw state date asset"]  # intercepts
    companion: Float[np.ndarray, "draw state stacked stacked"]  # F
    entry: Float[np.ndarray, "stacked asset"]  # puts a new return into z
    start: Float[np.ndarray, " stacked"]

    def transitions(self) -> Iterator[Float[np.ndarray, "draw state state"]]:
        for date in range(self.news.shape[2]):
            moves = self.moves[:, min(date, self.moves.shape[1] - 1)]
            yield autoregression.expand(moves, self.states)

    def walk(
        self, draw: np.ndarray, random: np.random.Generator
    ) -> Iterator[tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]]:
        """By date, each path's (draw, state, component), its news, and its scale's multiple."""
        state, (weights, means, _, tails) = _choose(self.today[draw], random), self.laws
        for date, move in enumerate(self.transitions()):
            state = _choose(move[draw, state], random)
            mixed = weights.shape[-1] > 1
            cell = draw, state, _choose(weights[draw, state], random) if mixed else 0 * state
            spread = (
                np.ones(len(draw)) if tails is None else tails[cell] / random.chisquare(tails[cell])
            )
            yield cell, self.news[draw, state, date] + means[cell], spread

    def returns(self, count: int, random: np.random.Generator) -> Iterator[np.ndarray]:
        assets, roots = self.entry.shape[1], np.linalg.cholesky(self.laws.scales)
        slopes, recent = (
            self.companion[..., :assets, :-assets],
            np.tile(self.start[:-assets], (count, 1)),
        )
        batches = np.array_split(
            np.arange(count), -(-count * slopes[0, 0].size // _GATHERED_VALUES)
        )
        for cell, returns, spread in self.walk(
            random.integers(len(self.today), size=count), random
        ):
            normal = np.sqrt(spread)[:, None] * random.standard_normal((count, assets))
            for rows in batches:
                draw, state, component = (index[rows] for index in cell)
                returns[rows] += np.einsum("pij,pj->pi", slopes[draw, state], recent[rows])
                returns[rows] += np.einsum(
                    "pij,pj->pi", roots[draw, state, component], normal[rows]
                )
            recent = np.hstack([returns, recent[:, :-assets]])
            yield returns


def predict(
    mean: Regression,
    chain: Transitions,
    shocks: RegimeMixture,
    draws: Parameters,
    today: np.ndarray,
    sample: Sample,
    request: Request,
) -> Prediction:
    """`shocks` holds the law of each draw's regimes, around the mean."""
    assets, lags, states = len(sample.assets), mean.lags, mean.states
    exog, slopes = _regressors(lags, sample, request), np.asarray(mean.slopes(draws))
    moves, levels = np.asarray(chain.matrices(draws, exog)), np.asarray(mean.levels(draws, exog))
    process = _Process(
        jax.tree.map(lambda array: array[:, states[:, 0]], shocks),
        today,
        moves[:, lags:] if chain.varies else moves[:, None],
        states,
        autoregression.intercepts(levels, slopes, states)[:, :, lags:],
        *autoregression.companion_form(slopes[:, states[:, 0]]),
        np.concatenate([_recent(sample, lags, assets), np.zeros(assets)]),
    )
    wanted = slice(-assets, None) if request.cumulative else slice(0, assets)
    weights, centre, cov = _moments(process, wanted)
    if (np.diag(cov) <= 0).any():
        raise FitError(f"the forecast explodes by horizon {request.horizon}; try a shorter one")
    if request.horizon == 1:
        shares, means, scales, tails = process.laws
        shift = process.news[:, :, 0] + (process.companion @ process.start)[..., :assets]
        mixture = Mixture.of(weights[..., None] * shares, means + shift[:, :, None], scales, tails)
    else:
        mixture = _along_paths(process, wanted, request)
    regimes = np.bincount(states[:, 0], weights.mean(0))
    return Prediction(centre, cov, regimes, mixture, process, paths_behind(mixture))


def _moments(process: _Process, wanted: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (draw, state) probabilities at the horizon, and the mean and covariance of z[wanted]."""
    companion, entry, (drift, cov) = process.companion, process.entry, process.laws.moments()
    weights, first = process.today, process.today[..., None] * process.start
    second, shock = first[..., None] * process.start, entry @ cov @ entry.T
    for date, move in enumerate(process.transitions()):
        constant = (process.news[:, :, date] + drift) @ entry.T
        weights, first, second = (
            np.einsum("dij,di...->dj...", move, x) for x in (weights, first, second)
        )
        carried = (companion @ first[..., None])[..., 0]
        first = carried + weights[..., None] * constant
        second = companion @ second @ companion.mT + weights[..., None, None] * shock
        second += first[..., None] * constant[..., None, :]
        second += constant[..., None] * carried[..., None, :]
    centre = first.sum(1).mean(0)[wanted]
    spread = second.sum(1).mean(0)[wanted, wanted] - np.outer(centre, centre)
    return weights, centre, (spread + spread.T) / 2


def _along_paths(process: _Process, wanted: slice, request: Request) -> Mixture:
    (draws, _, horizon, _), size, entry = process.news.shape, len(process.start), process.entry
    paths = request.path_count(
        np.clip(_PATH_WORK / (horizon * size**2), _FEWEST_PATHS, _MOST_PATHS)
    )
    paths = min(paths, max(_MAX_VALUES // size**2, _FEWEST_PATHS))
    random = np.random.default_rng(request.seed)
    draw, shock = np.arange(draws).repeat(-(-paths // draws)), entry @ process.laws.scales @ entry.T
    mean, cov = np.tile(process.start, (len(draw), 1)), np.zeros((len(draw), size, size))
    for cell, news, spread in process.walk(draw, random):
        step = process.companion[cell[:2]]
        mean = news @ entry.T + (step @ mean[..., None])[..., 0]
        cov = step @ cov @ step.mT + spread[:, None, None] * shock[cell]
    mixture, tails = (
        Mixture.of(np.ones(len(draw)), mean[:, wanted], cov[:, wanted, wanted]),
        process.laws.degrees_of_freedom,
    )
    return mixture if tails is None else replace(mixture, summed_tail=float(tails.min()))


def _choose(probabilities: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return (probabilities.cumsum(1)[:, :-1] <= random.random((len(probabilities), 1))).sum(1)


def _recent(sample: Sample, lags: int, assets: int) -> np.ndarray:
    recent = sample.values[::-1][:lags]
    if len(recent) < lags or np.isnan(recent).any():
        raise InputError(f"a forecast needs the last {lags} returns of every asset, without gaps")
    return recent.ravel() if lags else np.zeros(assets)


def _regressors(lags: int, sample: Sample, request: Request) -> np.ndarray:
    """Those of the last `lags` dates and of the dates to come."""
    if (future := coming_regressors(sample, request)) is None or sample.exog is None:
        return np.zeros((lags + request.horizon, 0))
    return np.vstack([sample.exog.to_numpy()[len(sample.exog) - lags :], future])
