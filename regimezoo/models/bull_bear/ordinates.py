"""The conditional densities that Chib's method averages, in the units of the NumPyro sites.

The blocks are the variances (with any mixture weights), the transitions, and the means.
"""

from itertools import permutations
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import stats
from jax.scipy.special import log_ndtr, logsumexp, ndtr

from regimezoo import chain
from regimezoo.distributions import bull_bear as restricted
from regimezoo.distributions import conjugate
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models.bull_bear.conditionals import Conditionals, mean_bounds, update
from regimezoo.models.model import Parameters, Prior

if TYPE_CHECKING:
    from regimezoo.models.bull_bear.model import BullBear

_QUADRATURE_POINTS = 128
_MAX_PERMUTATIONS = 720


def sweep(
    model: "BullBear",
    key: Array,
    block: Array,
    parameters: Parameters,
    point: Parameters,
    prior: Prior,
    data: Observations,
) -> tuple[Parameters, Array]:
    """Sweep with the blocks before `block` held at `point`."""
    path_key, update_key = jax.random.split(key)
    regimes = chain.sample_path(path_key, *model.chain_arrays(parameters, data))
    moved, laws = update(model, update_key, parameters, regimes, prior, data)
    unit = prior["mean_sd"][0]
    transition = restricted.log_dirichlet_rows(point["transition"], laws.transition, model.allowed)
    if model.regimes == 4:
        reachable = restricted.long_run_holds(
            moved["mean"][:, 0], chain.ergodic(point["transition"])
        )
        transition = jnp.where(reachable, transition, -jnp.inf)
    numerators = [_variances(model, point, laws, unit), transition, _means(point, laws, unit)]
    # The Metropolis step's normaliser is its acceptance rate away from the point.
    denominator = jnp.where((block < 2) | laws.accepted, 0.0, -jnp.inf)
    first_held = dict.fromkeys(moved, 1) | {"transition": 2, "mean": 3}
    held = {n: jnp.where(block >= first_held[n], point[n], moved[n]) for n in moved}
    return held, jnp.stack([jnp.stack(numerators)[block], denominator])


def _variances(model: "BullBear", point: Parameters, laws: Conditionals, unit: Array) -> Array:
    """Averaged over the labellings of a mixture, which the sampler need not visit."""
    if model.label_permutations > _MAX_PERMUTATIONS:
        raise InputError("Chib's method takes at most 6 components; use method='bridge'")
    labels = range(model.variance_count)
    orders = np.array(list(permutations(labels)) if model.mixed else [labels])
    precisions = (unit / model.volatilities(point))[orders] ** 2
    scale = unit**2 / laws.precision_rate
    densities = stats.gamma.logpdf(precisions, laws.precision_shape, scale=scale).sum(-1)
    if model.mixed:
        densities += stats.dirichlet.logpdf(point["weights"][orders].T, laws.weights)
    return logsumexp(densities) - np.log(len(orders))


def _means(point: Parameters, laws: Conditionals, unit: Array) -> Array:
    centre, sd = laws.mean, laws.mean_sd
    density = stats.norm.logpdf(point["mean"][:, 0] / unit, centre / unit, sd / unit).sum()
    if len(centre) == 1:
        return density
    log_signs = log_ndtr(restricted.signs(len(centre)) * centre / sd)
    if len(centre) == 2:
        return density - log_signs.sum()
    # Each market's mass: the rally's or correction's interval, integrated over the main mean.
    grid = (jnp.arange(_QUADRATURE_POINTS)[:, None] + 0.5) / _QUADRATURE_POINTS
    bounds: Any = restricted.sign_bounds(4)
    means = conjugate.truncated_normal(grid, centre, sd, *bounds)
    low, high = mean_bounds(means, chain.ergodic(point["transition"]))
    low, high = (low - centre) / sd, (high - centre) / sd
    inside = jnp.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low)).mean(0)
    return density - log_signs[::3].sum() - jnp.log(inside[1:3]).sum()
