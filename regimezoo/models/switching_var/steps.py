"""EM's closed-form steps and the Gibbs updates, both from weighted sufficient statistics."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from regimezoo import chain
from regimezoo.distributions import conjugate, elliptical
from regimezoo.distributions.linear_algebra import cholesky, identities, solve_lower, solve_positive
from regimezoo.distributions.observations import Observations
from regimezoo.models.model import Parameters, Prior
from regimezoo.models.parts import floors
from regimezoo.models.parts.statistics import (
    Statistics,
    expected_statistics,
    indicators,
    weighted_statistics,
)
from regimezoo.models.parts.transitions import normalised
from regimezoo.models.switching_var.prior import coefficient_sd

if TYPE_CHECKING:
    from regimezoo.models.switching_var.model import SwitchingVAR

_RIDGE = 1e-10  # relative; keeps an empty regime's equations solvable


def maximise(
    model: "SwitchingVAR", parameters: Parameters, smoothed: Array, moves: Array, data: Observations
) -> Parameters:
    """Coefficients given the covariances, then covariances, then transitions."""
    weights = smoothed * data.present[:, None]
    members = np.eye(model.regimes)[model.regime_of_state]
    if model.memory:
        coefficients = _hamilton_coefficients(model, parameters, weights, data)
        law = model.emission(parameters | model.pack(coefficients, parameters["cov"]), data)
        residuals = elliptical.residuals_from(data, law.means(data))
        scatter = jnp.tensordot(members.T, (weights.T[..., None] * residuals).mT @ residuals, 1)
    else:
        law = model.autoregression(parameters, data)
        design = model.design(law, data)
        statistics = expected_statistics(data, weights, law.means(data), law.cov, design)
        coefficients = _least_squares(model, statistics, parameters["cov"])
        scatter = statistics.residual_scatter(coefficients)
    cov = floors.floored(*_pooled(model, scatter, weights.sum(0) @ members))
    return model.pack(coefficients, cov) | _transitions(
        model, parameters, members.T @ moves @ members, smoothed[0] @ members, data
    )


def update(
    model: "SwitchingVAR",
    key: Array,
    parameters: Parameters,
    regimes: Array,
    prior: Prior,
    data: Observations,
) -> Parameters:
    keys, law = jax.random.split(key, 5), model.autoregression(parameters, data)
    values = elliptical.draw_missing(keys[0], data, law.means(data), law.cov, regimes)
    weights = indicators(regimes, model.regimes, data)
    statistics = weighted_statistics(values, weights, model.design(law, data))
    precision, pull = _normal_equations(model, statistics, parameters["cov"])
    root = cholesky(precision + jnp.diag(coefficient_sd(model, prior).ravel() ** -2))
    noise = solve_triangular(root, jax.random.normal(keys[1], pull.shape), lower=True, trans=1)
    assets = values.shape[1]
    coefficients = (cho_solve((root, True), pull) + noise).reshape(-1, assets)[model.slots(assets)]

    scatter, counts = _pooled(model, statistics.residual_scatter(coefficients), statistics.dates)
    observations = prior["cov_observations"]
    roots = conjugate.inverse_wishart_root(
        keys[2], observations + assets + 1 + counts, observations * prior["cov"] + scatter
    )
    # The ergodic start is not conjugate, so the Dirichlet draw is a Metropolis proposal.
    moves = chain.count_transitions(regimes, model.regimes, data.length)
    offered, held = (
        conjugate.dirichlet(keys[3], prior["transition"] + moves),
        parameters["transition"],
    )
    first = chain.ergodic(jnp.stack([offered, held]))[:, regimes[0]]
    transition = jnp.where(jax.random.uniform(keys[4]) * first[1] < first[0], offered, held)
    return model.pack(coefficients, roots @ roots.mT) | {"transition": transition}


def _pooled(model: "SwitchingVAR", scatter: Array, counts: Array) -> tuple[Array, Array]:
    if model.covariance_count > 1:
        return scatter, counts
    return scatter.sum(0, keepdims=True), counts.sum(keepdims=True)


def _normal_equations(
    model: "SwitchingVAR", statistics: Statistics, cov: Array
) -> tuple[Array, Array]:
    """Generalised least squares for the distinct coefficients, flattened."""
    slots, inverse = model.slots(cov.shape[-1]), solve_positive(cov, identities(cov))
    chooser = np.eye(slots.max() + 1)[slots]
    pull = (chooser.mT @ statistics.cross @ inverse).sum(0).ravel()
    precision = jnp.einsum("kuv,kij->uivj", chooser.mT @ statistics.gram @ chooser, inverse)
    return precision.reshape(len(pull), -1), pull


def _solve(matrix: Array, right: Array) -> Array:
    ridged = matrix + (_RIDGE * matrix + 1e-300) * jnp.eye(matrix.shape[-1])
    return right / ridged if matrix.shape[-1] == 1 else solve_positive(ridged, right)


def _least_squares(model: "SwitchingVAR", statistics: Statistics, cov: Array) -> Array:
    slots = model.slots(cov.shape[-1])
    if slots.max() + 1 == slots.size:  # nothing is shared, so the regimes separate
        return _solve(statistics.gram, statistics.cross)
    precision, pull = _normal_equations(model, statistics, cov)
    return _solve(precision, pull[:, None]).reshape(-1, cov.shape[-1])[slots]


def _hamilton_coefficients(
    model: "SwitchingVAR", parameters: Parameters, weights: Array, data: Observations
) -> Array:
    """Residuals are linear in the levels given the lags, and the reverse: one regression each."""
    cov, assets = parameters["cov"], parameters["cov"].shape[-1]
    slots = model.slots(assets)
    whiten = solve_lower(cholesky(cov), identities(cov))[model.regime_of_state].mT

    def residuals(distinct: Array) -> Array:
        law = model.emission(
            parameters | model.pack(distinct.reshape(-1, assets)[slots], cov), data
        )
        white = elliptical.residuals_from(data, law.means(data)) @ whiten
        return (jnp.sqrt(weights.T)[..., None] * white).ravel()

    def regress(distinct: Array, block: Any) -> tuple[Array, None]:
        jacobian = jax.jacfwd(residuals)(distinct) * block
        gram = jacobian.T @ jacobian + jnp.diag(1 - block)
        return distinct - _solve(gram, jacobian.T @ residuals(distinct)[:, None])[:, 0], None

    first = np.unique(slots, return_index=True)[1]
    column = (first % slots.shape[1]).repeat(assets)
    is_lag = (column >= 1) & (column <= model.lags * assets)
    start = model.coefficients(parameters).reshape(-1, assets)[first].ravel()
    return jax.lax.scan(regress, start, np.array([is_lag, ~is_lag], float))[0].reshape(-1, assets)[
        slots
    ]


def _transitions(
    model: "SwitchingVAR", parameters: Parameters, moves: Array, first: Array, data: Observations
) -> Parameters:
    if not model.transition_exog:
        # The ergodic start enters as extra moves, which makes a fixed point a stationary one.
        held = parameters["transition"]
        slope = jax.grad(lambda rows: first @ jnp.log(chain.ergodic(rows)))(held)
        extra = jnp.nan_to_num(held * (slope - (held * slope).sum(1, keepdims=True)))
        return {"transition": normalised(jnp.maximum(moves + extra, moves / 2) + 1e-8)}
    # One step of Bohning's bound on the multinomial logit, which cannot lower the likelihood.
    covariates, logits = model.covariates(data.exog)[1:], parameters["transition_coefficients"]
    visits = moves.sum(-1, keepdims=True)
    score = jnp.einsum(
        "tij,tz->izj",
        moves - visits * model.regime_transitions(parameters, data.exog)[1:],
        covariates,
    )
    curvature = jnp.einsum("ti,ty,tz->iyz", visits[..., 0], covariates, covariates) / 2
    logits = logits + _solve(curvature, score).mT
    return {"transition_coefficients": logits - jnp.einsum("iiz->iz", logits)[:, None]}
