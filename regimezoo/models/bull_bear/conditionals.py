"""The parameters given a path of regimes: means, then variances, weights and transitions."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from regimezoo import chain
from regimezoo.chain._loops import pick
from regimezoo.distributions import bull_bear as restricted
from regimezoo.distributions import conjugate
from regimezoo.distributions.observations import Observations
from regimezoo.models.model import Parameters, Prior
from regimezoo.models.parts.statistics import Statistics, indicators, weighted_statistics

if TYPE_CHECKING:
    from regimezoo.models.bull_bear.model import BullBear


class Conditionals(NamedTuple):
    """The conditional laws that an update drew from, before any restriction."""

    mean: Array
    mean_sd: Array
    precision_shape: Array
    precision_rate: Array
    weights: Array  # Dirichlet concentrations, like the next
    transition: Array
    accepted: Any  # whether the proposed transitions met the long-run restrictions


def update(
    model: "BullBear",
    key: Array,
    parameters: Parameters,
    regimes: Array,
    prior: Prior,
    data: Observations,
) -> tuple[Parameters, Conditionals]:
    component_key, mean_key, gamma_key = jax.random.split(key, 3)
    sharing = _cell_variances(model)
    cells = _cell_statistics(model, component_key, parameters, regimes, data)
    precision = sharing @ model.volatilities(parameters) ** -2

    def by_regime(per_cell: Array) -> Array:
        return per_cell.reshape(model.regimes, -1).sum(-1)

    certainty = by_regime(precision * cells.dates) + prior["mean_sd"] ** -2
    pull = by_regime(precision * cells.cross[:, 0, 0]) + prior["mean"] / prior["mean_sd"] ** 2
    centre, sd = pull / certainty, certainty**-0.5
    mean = _draw_means(mean_key, parameters, centre, sd)

    cell_means = mean.repeat(len(sharing) // model.regimes)[:, None, None]
    squares = jnp.maximum(cells.residual_scatter(cell_means)[:, 0, 0], 0) @ sharing
    counts = cells.dates @ sharing
    shape, rate = prior["precision_shape"] + counts / 2, prior["precision_rate"] + squares / 2
    shares = prior["weights"] + counts if model.mixed else jnp.ones(1)
    rows = prior["transition"] + chain.count_transitions(regimes, model.regimes, data.length)
    precisions, weights, transition = conjugate.gammas(gamma_key, [shape, shares, rows])

    transition, accepted = transition / transition.sum(-1, keepdims=True), True
    if model.regimes == 4:
        # A Metropolis step whose proposal is the unrestricted conditional.
        accepted = restricted.long_run_holds(mean, chain.ergodic(transition))
        transition = jnp.where(accepted, transition, parameters["transition"])
    moved = model.pack(mean, jnp.sqrt(rate / precisions), transition, weights / weights.sum())
    return moved, Conditionals(centre, sd, shape, rate, shares, rows, accepted)


def mean_bounds(mean: Array, ergodic: Array) -> tuple[Array, Array]:
    """The interval that the restrictions leave each of four means, given its market's other."""
    low, high = restricted.sign_bounds(4)
    balance = -(ergodic * mean)[..., np.array([1, 0, 3, 2])] / ergodic
    bear = np.array([True, True, False, False])
    return (
        jnp.where(bear, low, jnp.maximum(low, balance)),
        jnp.where(bear, jnp.minimum(high, balance), high),
    )


def _cell_variances(model: "BullBear") -> np.ndarray:
    """(cell, variance) indicators; a cell is a regime, or a regime and a component."""
    identity = np.eye(model.variance_count)
    if model.mixed:
        return np.tile(identity, (model.regimes, 1))
    return identity.repeat(model.regimes // model.variance_count, axis=0)


def _cell_statistics(
    model: "BullBear", key: Array, parameters: Parameters, regimes: Array, data: Observations
) -> Statistics:
    cells = regimes
    if model.mixed:
        volatility = parameters["component_volatility"]
        squares = ((data.values - parameters["mean"][regimes]) / volatility) ** 2
        shares = jax.nn.softmax(jnp.log(parameters["weights"] / volatility) - squares / 2)
        uniform = jax.random.uniform(key, regimes.shape)
        cells = regimes * model.components + pick(shares, uniform)
    return weighted_statistics(data.values, indicators(cells, len(_cell_variances(model)), data))


def _draw_means(key: Array, parameters: Parameters, centre: Array, sd: Array) -> Array:
    """Exact draws from the conditional normals, each within what the restrictions leave it."""
    if len(centre) == 1:
        return centre + sd * jax.random.normal(key, (1,))
    uniform = jax.random.uniform(key, centre.shape)
    if len(centre) == 2:
        bounds: Any = restricted.sign_bounds(2)
        return conjugate.truncated_normal(uniform, centre, sd, *bounds)
    ergodic = chain.ergodic(parameters["transition"])

    def draw_one_per_market(mean: Array, chosen: Any) -> tuple[Array, None]:
        draws = conjugate.truncated_normal(uniform, centre, sd, *mean_bounds(mean, ergodic))
        return jnp.where(chosen, draws, mean), None

    outer = np.array([True, False, False, True])
    return jax.lax.scan(draw_one_per_market, parameters["mean"][:, 0], np.stack([outer, ~outer]))[0]
