"""A portfolio's return as a one-dimensional mixture, with derivatives in the weights."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from regimezoo.data.units import UNITS
from regimezoo.distributions.holding import Holding
from regimezoo.distributions.mixture import Mixture
from regimezoo.portfolio.quadratic import price_factor
from regimezoo.portfolio.solvers import Objective
from regimezoo.results.forecast import Forecast

# Takes each component's probability, decimal mean and squared scale. Returns a loss, and its
# derivatives in those means and squared scales.
Loss = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[float, np.ndarray, np.ndarray]]


def held_mixture(forecast: Forecast) -> Mixture:
    distribution, factor = forecast.held.mixture, price_factor(forecast)
    if not isinstance(distribution, Holding):
        return distribution
    means = distribution.as_mixture.means * factor + distribution.scale * (factor - 1)
    return replace(
        distribution.as_mixture,
        means=means,
        bases=distribution.as_mixture.bases * np.outer(factor, factor),
    )


def over_mixture(loss: Loss, forecast: Forecast, riskless: float) -> Objective:
    """`loss` under `held_mixture`. What is not invested earns the simple return `riskless`."""
    mixture, scale = held_mixture(forecast), UNITS[forecast.units]
    excess = (mixture.means - riskless) / scale
    bases = mixture.bases.reshape(-1, len(forecast.mean))

    def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
        pulled = (bases @ weights).reshape(-1, len(weights)) / scale**2
        squares = np.maximum(mixture.loadings @ (pulled @ weights), 1e-200)
        value, by_mean, by_square = loss(
            mixture.weights, riskless / scale + excess @ weights, squares
        )
        return value, by_mean @ excess + 2 * (mixture.loadings.T @ by_square) @ pulled

    return objective


def over_draws(
    loss: Loss,
    draws: Float[np.ndarray, "draw asset"],
    riskless: float,
    odds: np.ndarray | None = None,
) -> Objective:
    """`loss` over decimal returns, which are equally likely unless `odds` are given."""
    excess = draws - riskless
    shares = np.full(len(draws), 1 / len(draws)) if odds is None else odds / odds.sum()

    def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
        value, by_mean, _ = loss(shares, riskless + excess @ weights, 0 * shares)
        return value, by_mean @ excess

    return objective
