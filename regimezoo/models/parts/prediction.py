"""The predictive law of a model whose returns depend on the past only through the regime.

Arrays have a leading axis over posterior draws. Means and covariances are exact. So is the
mixture, except for a cumulative return with too many paths to list or with Student t shocks: there
the paths are simulated, and the normal law along each is kept exactly.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.mixture import Mixture

_MAX_LISTED_COMPONENTS = 250_000
_MAX_LISTING_STEPS = 50_000
_SIMULATED_PATHS = 100_000
_MAX_SIMULATED_ELEMENTS = 20_000_000


class Request(NamedTuple):
    """What to forecast."""

    horizon: int = 1
    cumulative: bool = False
    exog: Any = None  # the future regressors, as the user gave them
    seed: int = 0


class Prediction(NamedTuple):
    mean: np.ndarray  # (asset,)
    cov: np.ndarray  # (asset, asset)
    probabilities: np.ndarray  # (regime,) at the horizon
    mixture: Mixture


def predict(
    laws: RegimeMixture, transition: np.ndarray, today: np.ndarray, request: Request
) -> Prediction:
    """The law of the return `horizon` dates ahead, or of the sum of returns up to then."""
    final = (today[:, None] @ np.linalg.matrix_power(transition, request.horizon))[:, 0]
    if request.cumulative and request.horizon > 1:
        visits, pairs = _visit_moments(transition, today, request.horizon)
        mixture = _cumulative_mixture(laws, transition, today, request)
    else:
        visits, pairs = final, final[:, :, None] * np.eye(final.shape[1])
        weights = final[..., None] * laws.weights
        mixture = Mixture.of(weights, laws.means, laws.scales, laws.degrees_of_freedom)
    means, covariances = laws.moments()
    draws, _, assets = means.shape
    mean = np.einsum("dk,dkn->n", visits, means) / draws
    between = means.reshape(-1, assets).T @ (pairs @ means).reshape(-1, assets) / draws
    cov = np.tensordot(visits, covariances, 2) / draws + between - np.outer(mean, mean)
    return Prediction(mean, (cov + cov.T) / 2, final.mean(0), mixture)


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


def _cumulative_mixture(
    laws: RegimeMixture, transition: np.ndarray, today: np.ndarray, request: Request
) -> Mixture:
    """Given how often each (regime, component) cell is visited, the sum is normal."""
    draws, cells, assets = len(today), laws.weights[0].size, laws.means.shape[-1]
    listed = draws * math.comb(request.horizon + cells - 1, cells - 1)
    if (
        laws.degrees_of_freedom is None
        and listed <= min(_MAX_LISTED_COMPONENTS, _MAX_SIMULATED_ELEMENTS // assets)
        and math.comb(request.horizon + cells, cells) <= _MAX_LISTING_STEPS
    ):
        weights, visits = _list_visits(laws.weights, transition, today, request.horizon)
        loadings = visits
    else:
        visits, loadings = _simulate_visits(laws, transition, today, request)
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


def _simulate_visits(
    laws: RegimeMixture, transition: np.ndarray, today: np.ndarray, request: Request
) -> tuple[np.ndarray, np.ndarray]:
    """Visits (draw, path, cell), and the same weighted by each date's Student t variance scale."""
    random = np.random.default_rng(request.seed)
    draws, regimes, components = laws.weights.shape
    affordable = _MAX_SIMULATED_ELEMENTS // max(request.horizon, laws.means.shape[-1])
    paths = -(-min(_SIMULATED_PATHS, max(affordable, 10_000)) // draws)
    draw, path = np.indices((draws, paths))
    to_cell = (transition[..., None] * laws.weights[:, None]).reshape(draws, regimes, -1)
    thresholds = to_cell.cumsum(-1)[..., :-1]
    regime = (today.cumsum(-1)[:, None, :-1] <= random.random((draws, paths, 1))).sum(-1)
    visits, loadings = np.zeros((2, draws, paths, regimes * components))
    for _ in range(request.horizon):
        cell = (thresholds[draw, regime] <= random.random((draws, paths, 1))).sum(-1)
        regime = cell // components
        visits[draw, path, cell] += 1
        if laws.degrees_of_freedom is not None:
            tails = laws.degrees_of_freedom.reshape(draws, -1)[draw, cell]
            loadings[draw, path, cell] += tails / random.chisquare(tails)
    return visits, visits if laws.degrees_of_freedom is None else loadings
