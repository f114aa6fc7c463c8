"""The predictive law of many series. The next date's is exact, and later ones are simulated."""

from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Float
from scipy import linalg, optimize

from regimezoo import limits
from regimezoo.distributions.correlation import Constant, Correlated, Dynamic
from regimezoo.distributions.mixture import Mixture
from regimezoo.distributions.scenarios import noise_in_mean
from regimezoo.distributions.skewed_t import log_kernel
from regimezoo.errors import FitError
from regimezoo.models.correlation.dynamic_paths import ByMatrix, ByPastShocks, ByPath
from regimezoo.models.parts.prediction import Prediction, Request, StoredPaths
from regimezoo.models.parts.recursive_prediction import chances_after, walk_chain

_MOST_PATHS, _FEWEST_PATHS, _PATH_WORK = 50_000, 2000, 1e9
_MAX_VALUES, _KERNEL_WIDTH = 100_000_000, 0.05
_MOST_DRAWS, _PATHS_PER_DRAW = 500, 100
_LARGEST_MATRIX = 256  # entries that each path keeps


def predict(
    laws: Correlated,
    transition: Float[np.ndarray, "draw regime regime"],
    today: Float[np.ndarray, "draw regime"],
    memory: Float[np.ndarray, "draw memory"],
    request: Request,
) -> Prediction:
    """Every array of `laws` has a leading axis over the draws."""
    horizon, assets = request.horizon, laws.means.shape[1]
    chances = chances_after([transition], today, horizon)
    if horizon == 1:
        volatility, tails = (
            laws.recursion.volatility(memory[:, :assets], np),
            laws.degrees_of_freedom,
        )
        scales = laws.correlations.covariances(memory[:, assets:])
        scales = laws.cov_of_assets(
            scales * (volatility[:, :, None] * volatility[:, None])[:, None]
        )
        scales = scales if tails is None else scales * (1 - 2 / tails)[..., None, None]
        mixture = Mixture.of(chances, laws.means.repeat(chances.shape[1], 0), scales, tails)
        return Prediction(*mixture.moments(), chances.mean(0), mixture)

    affordable = _PATH_WORK / (horizon * assets * (horizon + 20))
    count = request.path_count(np.clip(affordable, _FEWEST_PATHS, _MOST_PATHS), 2 * assets)
    advice = "shorten the horizon, or ask for fewer paths"
    limits.require_at_most(count * horizon * assets, _MAX_VALUES, "simulated returns", advice)
    draws = min(-(-count // _PATHS_PER_DRAW), _MOST_DRAWS)
    rows = np.unique(np.linspace(0, len(today) - 1, draws).round().astype(int))
    chosen = (
        jax.tree.map(lambda array: array[rows], laws),
        transition[rows],
        today[rows],
        memory[rows],
    )
    random = np.random.default_rng(request.seed)
    with np.errstate(over="ignore", invalid="ignore"):
        dates = _residuals(*chosen, -(-count // len(rows)), horizon, random)
        by_date = [
            np.moveaxis(date, -1, 0).reshape(assets, -1).astype(np.float32) for date in dates
        ]
        paths = np.stack(by_date).transpose(2, 0, 1)
    if not np.isfinite(paths).all():
        raise FitError(f"the forecast overflows at horizon {horizon}; try a shorter one")
    means = laws.means[rows].repeat(len(paths) // len(rows), 0)
    outcomes = paths.sum(1, float) if request.cumulative else paths[:, -1].astype(float)
    dates_summed = horizon if request.cumulative else 1
    shift = means - noise_in_mean(outcomes) / dates_summed
    paths += shift[:, None]
    outcomes += dates_summed * shift
    tails = np.inf if laws.degrees_of_freedom is None else laws.degrees_of_freedom.min()
    mixture = Mixture.around(outcomes, _KERNEL_WIDTH, float(tails))
    mean, cov = dates_summed * means.mean(0), np.cov(outcomes.T, bias=True)
    mixture = replace(mixture, smooth=_student_fit(outcomes, mean, cov))
    return Prediction(mean, cov, chances.mean(0), mixture, StoredPaths(paths, today), len(paths))


def _residuals(
    laws: Correlated,
    transition: np.ndarray,
    today: np.ndarray,
    memory: np.ndarray,
    paths: int,
    horizon: int,
    random: np.random.Generator,
) -> Iterator[ByPath]:
    (draws, assets), law, tails = laws.means.shape, laws.correlations, laws.degrees_of_freedom
    recursion = jax.tree.map(lambda array: array[:, None], laws.recursion)
    state, draw = memory[:, None, :assets], np.arange(draws)[:, None]
    if isinstance(law, Dynamic):
        kind = ByMatrix if assets**2 <= min(3 * horizon, _LARGEST_MATRIX) else ByPastShocks
        correlations = kind(law, memory[:, assets:].reshape(draws, assets, assets), paths, horizon)
    for regimes in walk_chain([transition], today, paths, horizon, random):
        # In memory the paths go last, so that NumPy's loops are long.
        white = np.moveaxis(random.standard_normal((assets, draws, paths)), 0, -1)
        if isinstance(law, Constant):
            shocks = white
            for regime, roots in enumerate(np.linalg.cholesky(law.matrices).swapaxes(0, 1)):
                shocks = np.where((regimes == regime)[..., None], white @ roots.mT, shocks)
        else:
            leading, rest = correlations.shocks(white, random)
            shocks = leading * np.sqrt(law.leading)[draw, regimes, None]
            shocks += rest * np.sqrt(law.rest)[draw, regimes, None]
        if tails is not None:
            own = tails[draw, regimes]
            shocks *= np.sqrt((own - 2) / random.chisquare(own))[..., None]
        if isinstance(law, Dynamic):
            correlations.take(shocks)
        residuals = recursion.volatility(state, np) * shocks
        yield laws.of_assets(residuals)
        state = recursion.simulated_step(state, residuals, np)


def _student_fit(
    outcomes: Float[np.ndarray, "path asset"], mean: np.ndarray, cov: np.ndarray
) -> Mixture:
    """The likeliest Student t law whose scale is a multiple of their covariance."""
    white = linalg.solve_triangular(np.linalg.cholesky(cov), (outcomes - mean).T, lower=True)
    distances, assets = (white**2).sum(0), len(mean)

    def loss(logs: np.ndarray) -> float:
        terms = log_kernel(distances / np.exp(logs[0]), assets, 2 + np.exp(logs[1]))
        return assets / 2 * logs[0] - terms.mean()

    multiple, excess = np.exp(optimize.minimize(loss, [-0.2, 2], bounds=[(-9, 1), (-3, 7)]).x)
    return Mixture.of(np.ones(1), mean, multiple * cov, np.array([2 + excess]))
