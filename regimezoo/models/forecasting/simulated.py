"""Forecasts where the volatility moves, or the shocks are skewed.

The next date's distribution is exact. Further on, paths are simulated. For one series the last
date's distribution is kept exactly along each.
"""

from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Float
from scipy import linalg, optimize, sparse

from regimezoo import limits
from regimezoo.distributions.mixture import Mixture
from regimezoo.distributions.scenarios import noise_in_mean
from regimezoo.distributions.skewed_t import log_kernel
from regimezoo.errors import FitError
from regimezoo.models.forecasting.correlations import CorrelatedScale
from regimezoo.models.forecasting.linear import Stacked
from regimezoo.models.forecasting.request import Prediction, Request, StoredPaths
from regimezoo.models.forecasting.scales import VolatilityScale
from regimezoo.models.forecasting.simulator import Simulator

# Of one series:
_MOST_PATHS, _FEWEST_PATHS, _PATH_DATES = 60_000, 10_000, 10_000_000
# Of many:
_MOST_JOINT_PATHS, _FEWEST_JOINT_PATHS, _JOINT_WORK = 50_000, 2000, 1e9
_MAX_VALUES, _KERNEL_WIDTH = 100_000_000, 0.05
_MOST_DRAWS, _PATHS_PER_DRAW = 500, 100


def one_series(simulator: Simulator, scale: VolatilityScale, request: Request) -> Prediction:
    chances, horizon = simulator.chain.at_horizon(), request.horizon
    regimes = simulator.chain.by_regime(chances)
    regime_only = scale.recursion is None and simulator.mean is None
    if horizon == 1 or (regime_only and not request.cumulative):
        members = np.eye(scale.means.shape[1])[scale.cell_of_state]
        means = scale.means
        if simulator.mean is not None:
            shifts = Stacked.of(simulator, 1, False).next_shifts()[..., 0]
            means = means + shifts[:, members.argmax(0)]
        mixture = scalar_distributions(
            chances @ members, means, scale.next_volatility(), *scale.shock
        )
        return Prediction(*mixture.moments(), regimes, mixture, simulator)

    count = request.path_count(np.clip(_PATH_DATES / horizon, _FEWEST_PATHS, _MOST_PATHS))
    walk = simulator.walk(-(-count // len(chances)), np.random.default_rng(request.seed))
    earlier = drift = variance = np.zeros(())
    with np.errstate(over="ignore", invalid="ignore"):
        for date, (returns, cells, *moments) in enumerate(walk, 1):  # noqa: B007
            means, volatility = (np.broadcast_to(a, returns.shape[:2]) for a in moments)  # type: ignore[arg-type]
            if request.cumulative or date == horizon:
                drift, variance = drift + means, variance + (volatility**2).mean()
            if request.cumulative and date < horizon:
                earlier = earlier + returns[..., 0] - means
        spread = variance + drift.var() + 2 * ((drift - drift.mean()) * earlier).mean()
        mean, cov, noise = np.full(1, drift.mean()), np.full((1, 1), spread), earlier
        if simulator.mean is not None or scale.recursion is None:
            mean, exact_cov = _exact_moments(simulator, scale, request)
            cov, noise = exact_cov if scale.recursion is None else cov, drift + earlier - mean
        centres = drift + earlier - noise_in_mean(noise.ravel())
    assert cells is not None
    shock = jax.tree.map(lambda array: np.take_along_axis(array, cells, 1), scale.shock)
    mixture = scalar_distributions(np.ones(cells.shape), centres, volatility, *shock)
    return Prediction(mean, cov, regimes, mixture, simulator, cells.size)


def _exact_moments(
    simulator: Simulator, scale: VolatilityScale, request: Request
) -> tuple[np.ndarray, np.ndarray]:
    """The variance is that of a volatility which stays at the next date's."""
    means, volatility = (a[:, scale.cell_of_state] for a in (scale.means, scale.next_volatility()))
    stacked = Stacked.of(simulator, 1, request.cumulative)
    return stacked.moments(means[..., None], volatility[..., None, None] ** 2)


def scalar_distributions(
    weights: np.ndarray,
    means: np.ndarray,
    volatilities: np.ndarray,
    tails: np.ndarray | None = None,
    skews: np.ndarray | None = None,
) -> Mixture:
    """A mixture of one asset, from arrays of one shape."""
    tails = np.full(weights.size, np.inf) if tails is None else tails.ravel()
    squares = volatilities.ravel() ** 2 * (1 - 2 / tails)
    rows = np.arange(weights.size + 1)
    return Mixture(
        weights.ravel() / weights.sum(),
        means.reshape(-1, 1),
        np.ones((1, 1, 1)),
        sparse.csr_array((squares, 0 * rows[1:], rows), shape=(weights.size, 1)),
        tails,
        skews=None if skews is None else skews.ravel(),
    )


def many_series(simulator: Simulator, scale: CorrelatedScale, request: Request) -> Prediction:
    chain, horizon, assets = simulator.chain, request.horizon, scale.emission.means.shape[1]
    chances = chain.at_horizon()
    if horizon == 1:
        mixture = scale.next_date(chances)
        return Prediction(*mixture.moments(), chances.mean(0), mixture)

    affordable = _JOINT_WORK / (horizon * assets * (horizon + 20))
    usual = np.clip(affordable, _FEWEST_JOINT_PATHS, _MOST_JOINT_PATHS)
    count = request.path_count(usual, 2 * assets)
    advice = "shorten the horizon, or ask for fewer paths"
    limits.require_at_most(count * horizon * assets, _MAX_VALUES, "simulated returns", advice)
    draws = min(-(-count // _PATHS_PER_DRAW), _MOST_DRAWS)
    rows = np.unique(np.linspace(0, len(chances) - 1, draws).round().astype(int))
    today, factors, chosen = jax.tree.map(lambda a: a[rows], (chain.today, chain.factors, scale))
    simulator = Simulator(chain._replace(today=today, factors=factors), chosen)
    with np.errstate(over="ignore", invalid="ignore"):
        steps = simulator.walk(each := -(-count // len(rows)), np.random.default_rng(request.seed))
        by_date = np.empty((horizon, assets, len(rows) * each), np.float32)
        for date, step in enumerate(steps):
            by_date[date] = np.moveaxis(step.returns, -1, 0).reshape(assets, -1)
        paths = by_date.transpose(2, 0, 1)
    if not np.isfinite(paths).all():
        raise FitError(f"the forecast overflows at horizon {horizon}; try a shorter one")
    means = chosen.emission.means.repeat(len(paths) // len(rows), 0)
    outcomes = paths.sum(1, float) if request.cumulative else paths[:, -1].astype(float)
    dates_summed = horizon if request.cumulative else 1
    shift = means - noise_in_mean(outcomes) / dates_summed
    paths += shift[:, None]
    outcomes += dates_summed * shift
    tails = scale.emission.degrees_of_freedom
    mixture = Mixture.around(
        outcomes, _KERNEL_WIDTH, np.inf if tails is None else float(tails.min())
    )
    mean, cov = dates_summed * means.mean(0), np.cov(outcomes.T, bias=True)
    mixture = replace(mixture, smooth=_student_fit(outcomes, mean, cov))
    return Prediction(mean, cov, chances.mean(0), mixture, StoredPaths(paths), len(paths))


def _student_fit(
    outcomes: Float[np.ndarray, "path asset"], mean: np.ndarray, cov: np.ndarray
) -> Mixture:
    """The likeliest Student t distribution whose scale is a multiple of their covariance."""
    white = linalg.solve_triangular(np.linalg.cholesky(cov), (outcomes - mean).T, lower=True)
    distances, assets = (white**2).sum(0), len(mean)

    def loss(logs: np.ndarray) -> float:
        terms = log_kernel(distances / np.exp(logs[0]), assets, 2 + np.exp(logs[1]))
        return assets / 2 * logs[0] - terms.mean()

    multiple, excess = np.exp(optimize.minimize(loss, [-0.2, 2], bounds=[(-9, 1), (-3, 7)]).x)
    return Mixture.of(np.ones(1), mean, multiple * cov, np.array([2 + excess]))
