"""Forecasts with lags, regressors or time-varying transitions, and a constant scale.

Stack the last p returns and their running sum in z. Then z_t = c + F z_{t-1} + shock within each
state, so E[z; state] and E[z z'; state] follow an exact recursion. Along one path of states,
components and Student t scales, z is normal, so the density is a mixture over simulated paths. One
step ahead it is exact.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from regimezoo.distributions import autoregression
from regimezoo.distributions.mixture import Mixture
from regimezoo.errors import FitError
from regimezoo.models.forecasting.request import Prediction, Request, paths_behind
from regimezoo.models.forecasting.scales import ConstantScale
from regimezoo.models.forecasting.simulator import RegimePaths, Simulator, on_date

_MOST_PATHS, _FEWEST_PATHS, _PATH_WORK = 50_000, 1000, 3e7
_MAX_VALUES = 50_000_000  # of all the paths' covariances


class Stacked(NamedTuple):
    """The recursion of z."""

    chain: RegimePaths
    intercepts: Float[np.ndarray, "draw #date state asset"]
    companion: Float[np.ndarray, "draw state stacked stacked"]  # F
    entry: Float[np.ndarray, "stacked asset"]  # puts a new return into z
    start: Float[np.ndarray, " stacked"]
    wanted: slice  # the entries of z that are forecast

    @classmethod
    def of(cls, simulator: Simulator, assets: int, cumulative: bool) -> "Stacked":
        chain, _, mean = simulator
        draws, states = chain.today.shape
        none = np.zeros((1, 1, 1, assets)), np.zeros((1, 1, 0, assets, assets)), np.zeros(0)
        intercepts, slopes, recent = mean or none
        slopes = slopes if slopes.shape[1] == 1 else slopes[:, chain.regime_of_state]
        companion, entry = autoregression.companion_form(slopes)
        return cls(
            chain,
            np.broadcast_to(intercepts, (draws, intercepts.shape[1], states, assets)),
            np.broadcast_to(companion, (draws, states, *companion.shape[2:])),
            entry,
            np.append(recent, np.zeros(len(entry) - len(recent))),
            slice(-assets, None) if cumulative else slice(0, assets),
        )

    def next_shifts(self) -> Float[np.ndarray, "draw state asset"]:
        """What lags and regressors add to the next date's returns."""
        return self.intercepts[:, 0] + (self.companion @ self.start)[..., : self.entry.shape[1]]

    def moments(
        self,
        drift: Float[np.ndarray, "draw state asset"],
        cov: Float[np.ndarray, "draw state asset asset"],
    ) -> tuple[np.ndarray, np.ndarray]:
        """The forecast's mean and covariance, given those of each state's shocks."""
        companion, entry = self.companion, self.entry
        weights, first = self.chain.today, self.chain.today[..., None] * self.start
        second, shock = first[..., None] * self.start, entry @ cov @ entry.T
        for date, move in enumerate(self.chain.transitions()):
            constant = (on_date(self.intercepts, date) + drift) @ entry.T
            weights, first, second = (
                np.einsum("dij,di...->dj...", move, x) for x in (weights, first, second)
            )
            carried = (companion @ first[..., None])[..., 0]
            first = carried + weights[..., None] * constant
            second = companion @ second @ companion.mT + weights[..., None, None] * shock
            second += first[..., None] * constant[..., None, :]
            second += constant[..., None] * carried[..., None, :]
        mean = first.sum(1).mean(0)[self.wanted]
        spread = second.sum(1).mean(0)[self.wanted, self.wanted] - np.outer(mean, mean)
        if (np.diag(spread) <= 0).any():
            horizon = self.chain.horizon
            raise FitError(f"the forecast explodes by horizon {horizon}; try a shorter one")
        return mean, (spread + spread.T) / 2


def predict(simulator: Simulator, scale: ConstantScale, request: Request) -> Prediction:
    shocks, chances = scale.by_state(), simulator.chain.at_horizon()
    stacked = Stacked.of(simulator, shocks.means.shape[-1], request.cumulative)
    mean, cov = stacked.moments(*shocks.moments())
    if request.horizon == 1:
        means = shocks.means + stacked.next_shifts()[:, :, None]
        mixture = Mixture.of(chances[..., None] * shocks.weights, means, *shocks[2:])
    else:
        mixture = _along_paths(stacked, scale, request)
    regimes = simulator.chain.by_regime(chances)
    return Prediction(mean, cov, regimes, mixture, simulator, paths_behind(mixture))


def _along_paths(stacked: Stacked, scale: ConstantScale, request: Request) -> Mixture:
    chain, entry, wanted = stacked.chain, stacked.entry, stacked.wanted
    draws, (size, assets) = len(chain.today), entry.shape
    affordable = np.clip(_PATH_WORK / (chain.horizon * size**2), _FEWEST_PATHS, _MOST_PATHS)
    count = min(request.path_count(affordable), max(_MAX_VALUES // size**2, _FEWEST_PATHS))
    random, paths = np.random.default_rng(request.seed), -(-count // draws)
    draw, drifts = np.arange(draws)[:, None], scale.distributions.means.reshape(draws, -1, assets)
    shocks = (entry @ scale.distributions.scales @ entry.T).reshape(draws, -1, size, size)
    mean = stacked.start
    cov: np.ndarray = np.zeros((size, size))
    for date, states in enumerate(chain.walk(paths, random)):
        cells, step = scale.cells(states, random), stacked.companion[draw, states]
        news = on_date(stacked.intercepts, date)[draw, states] + drifts[draw, cells]
        shock, multiples = shocks[draw, cells], scale.variance_multiples(cells, random)
        shock = shock if multiples is None else multiples[..., None, None] * shock
        mean = news @ entry.T + (step @ mean[..., None])[..., 0]
        cov = step @ cov @ step.mT + shock
    mean, cov = mean.reshape(-1, size), cov.reshape(-1, size, size)
    mixture = Mixture.of(np.ones(len(mean)), mean[:, wanted], cov[:, wanted, wanted])
    tails = scale.distributions.degrees_of_freedom
    return mixture if tails is None else replace(mixture, summed_tail=float(tails.min()))
