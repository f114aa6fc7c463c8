"""Hansen's (1992, 1996) bound for the test of one regime against two."""

from collections.abc import Sequence
from functools import partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from regimezoo import chain
from regimezoo._backend.programs import compiled
from regimezoo._backend.runtime import double_precision
from regimezoo._utils.options import require_count
from regimezoo.analysis.hypothesis_tests import Test
from regimezoo.analysis.likelihood_inference import require_maximum
from regimezoo.errors import InputError
from regimezoo.models.parts.values import finite_array
from regimezoo.models.switching_var import SwitchingVAR
from regimezoo.results.fit import Fit, require_same_data

_EM_STEPS, _BLOCK, _MOST_TERMS = 60, 250, 50_000_000


@double_precision
def hansen_bound(
    fewer: Fit,
    more: Fit,
    *,
    shifts: Sequence[float] = (-2, -1, -0.5, 0.5, 1, 2),
    ratios: Sequence[float] = (1.25, 1.6, 2, 3),
    stays: Sequence[float] = (0.3, 0.7, 0.9, 0.97),
    bandwidth: int = 2,
    simulations: int = 2000,
    seed: int = 0,
) -> Test:
    """Hansen's upper bound on the p-value of one regime, from a grid of two-regime alternatives.

    At each point of the grid the coefficients and covariance are maximised out, and the gain in log
    likelihood is divided by its standard error. The statistic is the largest of these, and its
    distribution is simulated. The grid has no degrees of freedom, so those are given as zero.

    Args:
        fewer, more: `SwitchingVAR` fits of one and two regimes. `more` only says what switches.
        shifts: of the second regime's intercepts, all in one direction, in standard deviations.
        ratios: of the second regime's volatilities to the first's.
        stays: each regime's probabilities of staying.
        bandwidth: how many lags of the gains' autocorrelation the simulation allows for.
        simulations: how many draws of the statistic give the p-value.
        seed: of the random numbers. The same seed gives the same result.

    Returns:
        A named tuple of the `statistic`, its `degrees_of_freedom` and the `p_value`.
    """
    require_maximum(fewer)
    require_same_data({"fewer": fewer, "more": more}, same_dates=True)
    require_count("bandwidth", bandwidth, minimum=0, maximum=len(fewer.sample.dates) // 4)
    require_count("simulations", simulations, minimum=100, maximum=10**6)
    gains = _gains(fewer, _grid(fewer, more, shifts, ratios, stays))
    centred = gains - gains.mean(1, keepdims=True)
    errors = np.linalg.norm(centred, axis=1)
    statistic, random, beyond = (gains.sum(1) / errors).max(), np.random.default_rng(seed), 0
    for first in range(0, simulations, _BLOCK):
        shocks = random.normal(size=(gains.shape[1] + bandwidth, min(_BLOCK, simulations - first)))
        windows = np.lib.stride_tricks.sliding_window_view(shocks, bandwidth + 1, axis=0)
        paths = centred @ windows.sum(-1) / (errors[:, None] * np.sqrt(bandwidth + 1))
        beyond += int((paths.max(0) >= statistic).sum())
    return Test(float(statistic), 0, (1 + beyond) / (1 + simulations))


def _grid(
    fewer: Fit, more: Fit, shifts: Sequence[float], ratios: Sequence[float], stays: Sequence[float]
) -> Float[np.ndarray, "point 4"]:
    models = [fit.model for fit in (fewer, more) if isinstance(fit.model, SwitchingVAR)]
    if [(model.regimes, model.errors) for model in models] != [(1, "normal"), (2, "normal")]:
        raise InputError("Hansen's bound takes normal SwitchingVAR fits of one and two regimes")
    given = {"shifts": shifts, "ratios": ratios, "stays": stays}
    if not all(map(np.size, given.values())):
        raise InputError("shifts, ratios and stays each need at least one value")
    moves, multiples, chances = (finite_array(given, name, (-1,)) for name in given)
    if (multiples <= 0).any() or (abs(chances - 0.5) >= 0.5).any():
        raise InputError("ratios must be positive, and stays between 0 and 1")
    switching = set(models[1].switching)
    moves = np.append(0, moves if switching & {"intercept", "mean"} else [])
    multiples = np.append(1, multiples if "covariance" in switching else [])
    grid = [point for point in product(moves, multiples, chances, chances) if point[:2] != (0, 1)]
    if not grid:
        raise InputError(
            "Hansen's bound needs a switching intercept or mean and a shift other than 0, or a "
            "switching covariance and a ratio other than 1"
        )
    return np.array(grid)


def _gains(fewer: Fit, grid: Float[np.ndarray, "point 4"]) -> Float[np.ndarray, "point date"]:
    """Each date's log density under each alternative, less that under one regime."""
    model, data = fewer.model, fewer.model.observations(fewer.sample)
    assert isinstance(model, SwitchingVAR)
    assert model.regression is not None
    if data.gaps is not None:
        raise InputError("Hansen's bound takes no partly observed dates")
    if len(grid) * len(data.values) > _MOST_TERMS:
        raise InputError(f"a grid of {len(grid):,} points is too large for so many dates")
    spread = np.sqrt(np.diag(fewer.estimates["cov"][0]))
    series = data.values, model.regression.design(data), data.present, spread
    terms = compiled(_profiles)(None, np.vstack([[0, 1, 0.5, 0.5], grid]), *series)
    return (terms[1:] - terms[0])[:, data.present]


def _profiles(_: None, grid: Float[Array, "point 4"], *series: Array) -> Float[Array, "point date"]:
    return jax.lax.map(partial(_profile, *series), grid)


def _profile(
    values: Float[Array, "date asset"],
    design: Float[Array, "date regressor"],
    present: Bool[Array, " date"],
    spread: Float[Array, " asset"],
    point: Float[Array, "4"],
) -> Float[Array, " date"]:
    """One-step log densities, after EM on all that the point leaves free."""
    shift, ratio, first, second = point
    transition = jnp.array([[first, 1 - first], [1 - second, second]])
    initial, variances = chain.ergodic(transition), jnp.array([1, ratio**2])
    targets = jnp.stack([values, values - shift * spread])

    def log_densities(smoothed: Array) -> Array:
        weights = smoothed.T * present / variances[:, None]
        gram = design.T * weights.sum(0) @ design
        errors = targets - design @ jnp.linalg.solve(
            gram, design.T @ (weights[..., None] * targets).sum(0)
        )
        cov = ((weights[..., None] * errors).mT @ errors).sum(0) / present.sum()
        squares = (errors @ jnp.linalg.inv(cov) * errors).sum(-1).T / variances
        return -(squares + len(cov) * jnp.log(variances) + jnp.linalg.slogdet(cov)[1]) / 2

    def step(_: Array, logs: Array) -> Array:
        return log_densities(chain.smooth(initial, transition, logs, present))

    logs = jax.lax.fori_loop(0, _EM_STEPS, step, log_densities(jnp.tile(initial, (len(values), 1))))
    return chain.log_likelihood_terms(initial, transition, logs, present)
