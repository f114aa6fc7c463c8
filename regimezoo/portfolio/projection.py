"""A portfolio's return as a one-dimensional mixture, with derivatives in the weights."""

from collections.abc import Callable

import numpy as np

from regimezoo.data.sample import UNITS
from regimezoo.portfolio.solvers import Objective
from regimezoo.results.forecast import Forecast

# Takes each component's probability, decimal mean and squared scale. Returns a loss, and its
# derivatives in those means and squared scales.
Loss = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[float, np.ndarray, np.ndarray]]


def over_mixture(loss: Loss, forecast: Forecast, riskless: float) -> Objective:
    """`loss` under the forecast's own mixture. What is not invested earns `riskless`."""
    mixture, scale = forecast.mixture, UNITS[forecast.units]
    excess, bases = (
        (mixture.means - riskless) / scale,
        mixture.bases.reshape(-1, len(forecast.mean)),
    )

    def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
        pulled = (bases @ weights).reshape(-1, len(weights)) / scale**2
        squares = np.maximum(mixture.loadings @ (pulled @ weights), 1e-200)
        value, by_mean, by_square = loss(
            mixture.weights, riskless / scale + excess @ weights, squares
        )
        return value, by_mean @ excess + 2 * (mixture.loadings.T @ by_square) @ pulled

    return objective


def over_draws(loss: Loss, draws: np.ndarray, riskless: float) -> Objective:
    """`loss` over equally likely (draw, asset) decimal returns."""
    excess, shares = draws - riskless, np.full(len(draws), 1 / len(draws))

    def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
        value, by_mean, _ = loss(shares, riskless + excess @ weights, 0 * shares)
        return value, by_mean @ excess

    return objective
