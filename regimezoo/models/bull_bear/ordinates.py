"""The conditional densities that Chib's method averages, in the units of the NumPyro sites.

The blocks are the variances (with any mixture weights), the transitions, and the means.
"""

from itertools import permutations

import jax.numpy as jnp
import numpy as np
from jax.scipy import stats
from jax.scipy.special import log_ndtr, logsumexp, ndtr
from jaxtyping import Array, Float, Int

from regimezoo import chain
from regimezoo._utils.types import Parameters, Prior, Scalar
from regimezoo.distributions import bull_bear as restricted
from regimezoo.distributions import conjugate
from regimezoo.errors import InputError
from regimezoo.models.bull_bear.regimes import SignedRegimes, mean_bounds, site_unit
from regimezoo.models.bull_bear.variances import VarianceMixture, Variances
from regimezoo.models.parts.part import SufficientStatistics

_QUADRATURE_POINTS = 128
_MAX_COMPONENTS = 6


def terms(
    signed: SignedRegimes,
    variances: Variances,
    block: Int[Array, ""],
    before: Parameters,
    moved: Parameters,
    point: Parameters,
    sufficient: SufficientStatistics,
    prior: Prior,
) -> tuple[Parameters, Float[Array, "2"]]:
    """`moved`, with the blocks before `block` held at `point`, and the sweep's two log terms."""
    rows, accepted = signed.gamma_shapes(sufficient, prior)["transition"], jnp.array(True)
    transition = restricted.log_dirichlet_rows(point["transition"], rows, signed.allowed)
    if signed.regimes == 4:
        reachable = restricted.long_run_holds(
            moved["mean"][:, 0], chain.ergodic(point["transition"])
        )
        transition = jnp.where(reachable, transition, -jnp.inf)
        accepted = (moved["transition"] != before["transition"]).any()
    means = _means(point, *signed.mean_distribution(before, sufficient, prior), site_unit(prior))
    numerators = jnp.stack(
        [_variances(variances, moved, point, sufficient, prior), transition, means]
    )
    # The Metropolis step's normaliser is its acceptance rate away from the point.
    denominator = jnp.where((block < 2) | accepted, 0.0, -jnp.inf)
    first_held = dict.fromkeys(moved, 1) | {"transition": 2, "mean": 3}
    fixed = {n: jnp.where(block >= first_held[n], point[n], moved[n]) for n in moved}
    return fixed, jnp.stack([numerators[block], denominator])


def _variances(
    part: Variances,
    moved: Parameters,
    point: Parameters,
    sufficient: SufficientStatistics,
    prior: Prior,
) -> Scalar:
    """Averaged over the labellings of a mixture, which the sampler need not visit."""
    mixed = isinstance(part, VarianceMixture)
    unit = site_unit(prior)
    shapes = part.gamma_shapes(sufficient, prior)
    if mixed and part.count > _MAX_COMPONENTS:
        raise InputError(
            f"Chib's method takes at most {_MAX_COMPONENTS} components; use method='bridge'"
        )
    orders = np.array(list(permutations(range(part.count))) if mixed else [range(part.count)])
    precisions = (unit / part.distinct(point))[orders] ** 2
    scale = unit**2 / part.rate(moved, sufficient, prior)
    densities = stats.gamma.logpdf(precisions, shapes["precision"], scale=scale).sum(-1)
    if mixed:
        densities += stats.dirichlet.logpdf(point["weights"][orders].T, shapes["weights"])
    return logsumexp(densities) - np.log(len(orders))


def _means(point: Parameters, centre: Array, sd: Array, unit: Scalar) -> Scalar:
    density = stats.norm.logpdf(point["mean"][:, 0] / unit, centre / unit, sd / unit).sum()
    if len(centre) == 1:
        return density
    log_signs = log_ndtr(restricted.signs(len(centre)) * centre / sd)
    if len(centre) == 2:
        return density - log_signs.sum()
    # Each market's mass: the rally's or correction's interval, integrated over the main mean.
    grid = (jnp.arange(_QUADRATURE_POINTS)[:, None] + 0.5) / _QUADRATURE_POINTS
    means = conjugate.truncated_normal(grid, centre, sd, *restricted.sign_bounds(4))
    low, high = mean_bounds(means, chain.ergodic(point["transition"]))
    low, high = (low - centre) / sd, (high - centre) / sd
    inside = jnp.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low)).mean(0)
    return density - log_signs[::3].sum() - jnp.log(inside[1:3]).sum()
