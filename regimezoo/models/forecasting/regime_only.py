"""The predictive distribution of a model whose returns depend on the past only through the regime.

Arrays have a leading axis over posterior draws. Means and covariances are exact. So is the
mixture, except for a cumulative return with too many paths to list or with Student t shocks: there
the paths are simulated, and the normal distribution along each is kept exactly.
"""

import math

import numpy as np
from scipy import sparse

from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.mixture import Mixture
from regimezoo.models.forecasting.request import Prediction, Request, paths_behind
from regimezoo.models.forecasting.scales import ConstantScale
from regimezoo.models.forecasting.simulator import RegimePaths, Simulator

_MAX_LISTED_COMPONENTS = 250_000
_MAX_LISTING_STEPS = 50_000
_SIMULATED_PATHS = 100_000
_MAX_SIMULATED_ELEMENTS = 20_000_000


def simulator(
    distributions: RegimeMixture, transition: np.ndarray, today: np.ndarray, horizon: int
) -> Simulator:
    return Simulator(RegimePaths.of(transition, today, horizon), ConstantScale(distributions))


def predict(
    distributions: RegimeMixture, transition: np.ndarray, today: np.ndarray, request: Request
) -> Prediction:
    """The distribution of the return `horizon` dates ahead, or of the sum of returns up to then."""
    chain, scale = RegimePaths.of(transition, today, request.horizon), ConstantScale(distributions)
    process, final = Simulator(chain, scale), chain.at_horizon()
    if request.cumulative and request.horizon > 1:
        visits, pairs = _visit_moments(transition, today, request.horizon)
        mixture = _cumulative_mixture(chain, scale, request)
    else:
        visits, pairs = final, final[:, :, None] * np.eye(final.shape[1])
        weights = final[..., None] * distributions.weights
        mixture = Mixture.of(
            weights, distributions.means, distributions.scales, distributions.degrees_of_freedom
        )
    means, covariances = distributions.moments()
    draws, _, assets = means.shape
    mean = np.einsum("dk,dkn->n", visits, means) / draws
    between = means.reshape(-1, assets).T @ (pairs @ means).reshape(-1, assets) / draws
    cov = np.tensordot(visits, covariances, 2) / draws + between - np.outer(mean, mean)
    return Prediction(
        mean, (cov + cov.T) / 2, final.mean(0), mixture, process, paths_behind(mixture)
    )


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


def _cumulative_mixture(chain: RegimePaths, scale: ConstantScale, request: Request) -> Mixture:
    """Given how often each (regime, component) cell is visited, the sum is normal."""
    distributions, today, horizon = scale.distributions, chain.today, chain.horizon
    draws, cells, assets = len(today), distributions.weights[0].size, distributions.means.shape[-1]
    listed = draws * math.comb(horizon + cells - 1, cells - 1)
    if (
        distributions.degrees_of_freedom is None
        and listed <= min(_MAX_LISTED_COMPONENTS, _MAX_SIMULATED_ELEMENTS // assets)
        and math.comb(horizon + cells, cells) <= _MAX_LISTING_STEPS
    ):
        weights, visits = _list_visits(
            distributions.weights, chain.factors[0][:, 0], today, horizon
        )
        loadings = visits
    else:
        visits, loadings = _simulate_visits(chain, scale, request)
        weights = np.ones(visits.shape[:2])
    means = visits @ distributions.means.reshape(draws, cells, assets)
    columns = np.broadcast_to(np.arange(draws * cells).reshape(draws, 1, cells), visits.shape)
    matrix = sparse.csr_array(
        (loadings.flatten(), columns.flatten(), np.arange(0, loadings.size + 1, cells)),
        shape=(weights.size, draws * cells),
    )
    matrix.eliminate_zeros()
    return Mixture(
        weights.ravel() / weights.sum(),
        means.reshape(-1, assets),
        distributions.scales.reshape(-1, assets, assets),
        matrix,
        np.full(weights.size, np.inf),
        np.inf
        if distributions.degrees_of_freedom is None
        else float(distributions.degrees_of_freedom.min()),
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
    chain: RegimePaths, scale: ConstantScale, request: Request
) -> tuple[np.ndarray, np.ndarray]:
    """Visits (draw, path, cell), and the same weighted by each date's Student t variance scale."""
    random = np.random.default_rng(request.seed)
    distributions = scale.distributions
    draws = len(chain.today)
    affordable = _MAX_SIMULATED_ELEMENTS // max(chain.horizon, distributions.means.shape[-1])
    paths = -(-request.path_count(min(_SIMULATED_PATHS, max(affordable, 10_000))) // draws)
    draw, path = np.indices((draws, paths))
    visits, loadings = np.zeros((2, draws, paths, distributions.weights[0].size))
    for states in chain.walk(paths, random):
        cells = scale.cells(states, random)
        visits[draw, path, cells] += 1
        if (multiples := scale.variance_multiples(cells, random)) is not None:
            loadings[draw, path, cells] += multiples
    return visits, visits if distributions.degrees_of_freedom is None else loadings
