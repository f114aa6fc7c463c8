"""The predictive law of a model whose returns depend on the past only through the regime.

Arrays have a leading axis over posterior draws. Means and covariances are exact. So is the
mixture, except for a cumulative return with too many paths to list or with Student t shocks: there
the paths are simulated, and the normal law along each is kept exactly.
"""

import math
from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import sparse

from regimezoo._types import Table
from regimezoo._words import counted
from regimezoo.data.frames import as_frame, as_pandas, date_text
from regimezoo.data.sample import Sample
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.mixture import Mixture
from regimezoo.errors import InputError

_MAX_LISTED_COMPONENTS = 250_000
_MAX_LISTING_STEPS = 50_000
_SIMULATED_PATHS = 100_000
_MAX_SIMULATED_ELEMENTS = 20_000_000


class Request(NamedTuple):
    """What to forecast."""

    horizon: int = 1
    cumulative: bool = False
    exog: Table | None = None  # the future regressors, as the user gave them
    seed: int = 0
    paths: int | None = None  # to simulate, in place of the model's own choice
    parts: int = 1  # the simulations are those of one in so many parts of a whole forecast
    checked: bool = True  # whether to warn of moments that a few paths rule

    def path_count(self, usual: float, fewest: int = 1) -> int:
        return max((self.paths or int(usual)) // self.parts, fewest)


class Process(Protocol):
    """The coming returns date by date, for what their sum does not tell."""

    @property
    def laws(self) -> RegimeMixture | None:
        """Of the shocks, by (draw, state), where they are normal or Student t."""

    @property
    def today(self) -> Float[np.ndarray, "draw state"]: ...

    def transitions(self) -> Iterator[Float[np.ndarray, "draw state state"]]:
        """Into each date up to the horizon."""

    def returns(self, count: int, random: np.random.Generator) -> Iterator[np.ndarray]:
        """For each date up to the horizon, the (path, asset) returns of `count` paths."""


class RegimeProcess(NamedTuple):
    """Returns that depend on the past through the regime alone."""

    laws: RegimeMixture
    transition: Float[np.ndarray, "draw regime regime"]
    today: Float[np.ndarray, "draw regime"]
    horizon: int

    def transitions(self) -> Iterator[Float[np.ndarray, "draw regime regime"]]:
        return repeat(self.transition, self.horizon)

    def cells(self, paths: int, random: np.random.Generator) -> Iterator[np.ndarray]:
        """For each date, the (draw, path) position among (regime, component) pairs."""
        draws, regimes, components = self.laws.weights.shape
        to_cell = self.transition[..., None] * self.laws.weights[:, None]
        thresholds = to_cell.reshape(draws, regimes, -1).cumsum(-1)[..., :-1]
        regime = (self.today.cumsum(-1)[:, None, :-1] <= random.random((draws, paths, 1))).sum(-1)
        for _ in range(self.horizon):
            limits = thresholds[np.arange(draws)[:, None], regime]
            cell = (limits <= random.random((draws, paths, 1))).sum(-1)
            regime = cell // components
            yield cell

    def returns(self, count: int, random: np.random.Generator) -> Iterator[np.ndarray]:
        """In single precision and with the paths last, as a backtest asks on every date."""
        draws, assets = len(self.today), self.laws.means.shape[-1]
        paths, tails = -(-count // draws), self.laws.degrees_of_freedom
        means = self.laws.means.astype(np.float32).reshape(draws, -1, assets, 1)
        roots = np.linalg.cholesky(self.laws.scales).astype(np.float32)
        roots, order = roots.reshape(draws, -1, assets, assets), random.permutation(draws)
        only_cell = repeat(np.zeros((draws, paths), int), self.horizon)
        for cell in self.cells(paths, random) if means.shape[1] > 1 else only_cell:
            shocks = random.standard_normal((draws, assets, paths), np.float32)
            if tails is not None:
                own = np.take_along_axis(tails.reshape(draws, -1), cell, 1)
                shocks *= np.sqrt(own / random.chisquare(own))[:, None]
            returns = means[:, 0] + roots[:, 0] @ shocks
            for place in range(1, means.shape[1]):
                other = means[:, place] + roots[:, place] @ shocks
                returns = np.where((cell == place)[:, None], other, returns)
            # Rows go round the draws in a random order, so that any first few are a fair sample.
            yield returns[order].transpose(1, 2, 0).reshape(assets, -1)[:, :count].T


class StoredPaths(NamedTuple):
    """Simulated once, and drawn from again as often as asked."""

    values: Float[np.ndarray, "path date asset"]
    today: np.ndarray
    laws: None = None

    def transitions(self) -> Iterator[np.ndarray]:
        return iter(())

    def returns(self, count: int, random: np.random.Generator) -> Iterator[np.ndarray]:
        rows = np.resize(random.permutation(len(self.values)), count)
        return (date[rows] for date in self.values.swapaxes(0, 1))


class Prediction(NamedTuple):
    mean: Float[np.ndarray, " asset"]
    cov: Float[np.ndarray, "asset asset"]
    probabilities: Float[np.ndarray, " regime"]  # at the horizon
    mixture: Mixture
    process: Process | None = None
    paths: int = 0  # how many simulated paths the law rests on


def coming_regressors(sample: Sample, request: Request) -> Float[np.ndarray, "date x"] | None:
    if sample.exog is None:
        if request.exog is not None:
            raise InputError("this fit has no regressors, so its forecast takes no exog")
        return None
    names, needed = sample.exog.columns.tolist(), counted(request.horizon, "future row")
    if request.exog is None:
        raise InputError(f"this fit has regressors; pass {needed} of {names} as exog")
    future = as_frame(request.exog, "exog", "x")
    if isinstance(as_pandas(request.exog), pd.DataFrame):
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
    return future.to_numpy()


def predict(
    laws: RegimeMixture, transition: np.ndarray, today: np.ndarray, request: Request
) -> Prediction:
    """The law of the return `horizon` dates ahead, or of the sum of returns up to then."""
    final = (today[:, None] @ np.linalg.matrix_power(transition, request.horizon))[:, 0]
    process = RegimeProcess(laws, transition, today, request.horizon)
    if request.cumulative and request.horizon > 1:
        visits, pairs = _visit_moments(transition, today, request.horizon)
        mixture = _cumulative_mixture(process, request)
    else:
        visits, pairs = final, final[:, :, None] * np.eye(final.shape[1])
        weights = final[..., None] * laws.weights
        mixture = Mixture.of(weights, laws.means, laws.scales, laws.degrees_of_freedom)
    means, covariances = laws.moments()
    draws, _, assets = means.shape
    mean = np.einsum("dk,dkn->n", visits, means) / draws
    between = means.reshape(-1, assets).T @ (pairs @ means).reshape(-1, assets) / draws
    cov = np.tensordot(visits, covariances, 2) / draws + between - np.outer(mean, mean)
    return Prediction(
        mean, (cov + cov.T) / 2, final.mean(0), mixture, process, paths_behind(mixture)
    )


def paths_behind(mixture: Mixture) -> int:
    """Sums of Student t shocks get their tails from the paths; normal ones have them exactly."""
    return len(mixture.weights) if np.isfinite(mixture.summed_tail) else 0


def _visit_moments(
    transition: np.ndarray, today: np.ndarray, horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """E[n] and E[n n'], where n counts the dates spent in each regime."""
    identity = np.eye(today.shape[1])
    now, so_far = today, np.zeros_like(transition)  # so_far[i, j] = E[n_i, and now in j]
    pairs = np.zeros_like(transition)
    for _ in range(horizon):
        now, so_far = (now[:, None] @ transition)[:, 0], so_far @ transition
        pairs += so_far + so_far.mT + now[..., None] * identity
        so_far += now[..., None] * identity
    return so_far.sum(-1), pairs


def _cumulative_mixture(process: RegimeProcess, request: Request) -> Mixture:
    """Given how often each (regime, component) cell is visited, the sum is normal."""
    laws, transition, today, horizon = process
    draws, cells, assets = len(today), laws.weights[0].size, laws.means.shape[-1]
    listed = draws * math.comb(horizon + cells - 1, cells - 1)
    if (
        laws.degrees_of_freedom is None
        and listed <= min(_MAX_LISTED_COMPONENTS, _MAX_SIMULATED_ELEMENTS // assets)
        and math.comb(horizon + cells, cells) <= _MAX_LISTING_STEPS
    ):
        weights, visits = _list_visits(laws.weights, transition, today, horizon)
        loadings = visits
    else:
        visits, loadings = _simulate_visits(process, request)
        weights = np.ones(visits.shape[:2])
    means = visits @ laws.means.reshape(draws, cells, assets)
    columns = np.broadcast_to(np.arange(draws * cells).reshape(draws, 1, cells), visits.shape)
    matrix = sparse.csr_array(
        (loadings.flatten(), columns.flatten(), np.arange(0, loadings.size + 1, cells)),
        shape=(weights.size, draws * cells),
    )
    matrix.eliminate_zeros()
    return Mixture(
        weights.ravel() / weights.sum(),
        means.reshape(-1, assets),
        laws.scales.reshape(-1, assets, assets),
        matrix,
        np.full(weights.size, np.inf),
        np.inf if laws.degrees_of_freedom is None else float(laws.degrees_of_freedom.min()),
    )


def _list_visits(
    weights: np.ndarray, transition: np.ndarray, today: np.ndarray, horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """The probability (draw, pattern) of every pattern of visits (draw, pattern, cell)."""
    draws, regimes, components = weights.shape
    reached = {(0,) * (regimes * components): today}
    for _ in range(horizon):
        following: dict[tuple[int, ...], np.ndarray] = {}
        for visits, probabilities in reached.items():
            entering = (probabilities[:, None] @ transition).mT * weights
            for cell, (regime, component) in enumerate(np.ndindex(regimes, components)):
                after = (*visits[:cell], visits[cell] + 1, *visits[cell + 1 :])
                total = following.setdefault(after, np.zeros_like(today))
                total[:, regime] += entering[:, regime, component]
        reached = following
    patterns = np.array(list(reached), dtype=float)
    probability = np.stack([ending.sum(-1) for ending in reached.values()], axis=1)
    return probability, np.broadcast_to(patterns, (draws, *patterns.shape))


def _simulate_visits(process: RegimeProcess, request: Request) -> tuple[np.ndarray, np.ndarray]:
    """Visits (draw, path, cell), and the same weighted by each date's Student t variance scale."""
    random, laws, draws = np.random.default_rng(request.seed), process.laws, len(process.today)
    affordable = _MAX_SIMULATED_ELEMENTS // max(process.horizon, laws.means.shape[-1])
    paths = -(-request.path_count(min(_SIMULATED_PATHS, max(affordable, 10_000))) // draws)
    draw, path = np.indices((draws, paths))
    visits, loadings = np.zeros((2, draws, paths, laws.weights[0].size))
    for cell in process.cells(paths, random):
        visits[draw, path, cell] += 1
        if laws.degrees_of_freedom is not None:
            tails = laws.degrees_of_freedom.reshape(draws, -1)[draw, cell]
            loadings[draw, path, cell] += tails / random.chisquare(tails)
    return visits, visits if laws.degrees_of_freedom is None else loadings
