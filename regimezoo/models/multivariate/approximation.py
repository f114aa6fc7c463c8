"""The fitted variational family: its arrays, its means, and draws from it."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from regimezoo import limits
from regimezoo._utils.types import Key, Parameters, Prior
from regimezoo.distributions import conjugate, orthant
from regimezoo.distributions.linear_algebra import cholesky
from regimezoo.models.multivariate.moments import (
    RestrictedMoments,
    conjugate_distribution,
    draw_scales,
)
from regimezoo.models.multivariate.variational import State, by_regime
from regimezoo.models.parts.conjugate_regression import NormalInverseWishart
from regimezoo.models.parts.ordering import permute_regimes

_FEWEST_DRAWS = 16
_AXES = dict.fromkeys(
    ("centre", "weight", "count", "scatter", "multiple", "tail_shape", "tail_rate"), ("regime",)
)


def summarise(
    part: RestrictedMoments, state: State, prior: Prior
) -> tuple[dict[str, Array], Parameters]:
    """The family's arrays, and its means."""
    multiple = state.multiple if part.learns_multiple else jnp.ones(part.regimes)
    distribution = conjugate_distribution(state.statistics, multiple, prior)
    arrays = dict(zip(_AXES, (*distribution, multiple, *state.tails), strict=True))
    arrays["transition"] = prior["transition"] + state.moves
    mean, scale = by_regime(_moments, distribution, part.restrictions(prior))
    means = {
        "mean": mean,
        part.name: scale,
        "transition": arrays["transition"] / arrays["transition"].sum(1, keepdims=True),
        "multiple": multiple,
        "degrees_of_freedom": state.tails.mean,
    }
    return arrays, means


def in_order(family: dict[str, Array], order: Int[Array, " regime"], prior: Prior) -> Parameters:
    arrays = permute_regimes(family, order, _AXES | {"transition": ("from", "to")})
    return arrays | {"restrictions": prior["restrictions"]}


def draw_count(approximation: Mapping[str, np.ndarray]) -> int:
    affordable = limits.KEPT_DRAWS_BYTES // (2 * approximation["scatter"].nbytes)
    return min(max(affordable, _FEWEST_DRAWS), int(approximation["draws"]))


def sampler(
    part: RestrictedMoments, count: int, key: Key, arrays: Prior
) -> Callable[[Int[Array, ""]], Parameters]:
    """A function from a number below `count` to that draw."""
    distribution = NormalInverseWishart(*(arrays[name] for name in list(_AXES)[:4]))
    spreads = distribution.scale / distribution.precision
    roots, tails = cholesky(spreads), distribution.degrees_of_freedom - spreads.shape[1] + 1

    def one(number: Array) -> Parameters:
        keys = jax.random.split(jax.random.fold_in(key, number), 3 + part.regimes)
        # The means' shocks come in opposite pairs, so that even a few draws average rightly.
        normal = jax.random.normal(jax.random.fold_in(key, count + number // 2), spreads.shape[:2])
        shocks = (1 - 2 * (number % 2)) * (roots @ normal[..., None])[..., 0]
        shapes = [tails / 2, arrays["transition"], arrays["tail_shape"]]
        halves, rows, excess = conjugate.gammas(keys[1], shapes)
        means = list(distribution.centre[:, 0] + shocks * jax.lax.rsqrt(2 * halves)[:, None])
        for k, block in enumerate(part.restrictions(arrays)):
            if len(block):
                centre, scatter = distribution.centre[k, 0], block @ spreads[k] @ block.T
                bound, scale = orthant.draw_negative_student(
                    keys[3 + k], block @ centre, scatter, tails[k]
                )
                free = centre + shocks[k] * jax.lax.rsqrt(scale)
                means[k] = orthant.conditioned(free, spreads[k], block, bound)
        return {
            "mean": jnp.stack(means),
            part.name: draw_scales(keys[2], distribution, jnp.stack(means)),
            "transition": rows / rows.sum(1, keepdims=True),
            "multiple": arrays["multiple"],
            "degrees_of_freedom": 2 + excess / arrays["tail_rate"],
        }

    return one


def _moments(distribution: NormalInverseWishart, rows: Array) -> tuple[Array, Array]:
    """E[mean] and E[scale] of one regime, from those of the restricted directions."""
    centre, spread = distribution.centre[0], distribution.scale / distribution.precision
    tails = distribution.degrees_of_freedom - len(centre) + 1
    if not len(rows):
        return centre, distribution.scale / (tails - 2)
    scatter = rows @ spread @ rows.T
    gap, squared_gap = orthant.negative_student_moments(rows @ centre, scatter, tails)
    solved = jnp.linalg.solve(scatter, jnp.hstack([rows @ spread, squared_gap]))
    slopes, distance = solved[:, : len(centre)].T, jnp.trace(solved[:, len(centre) :])
    unexplained = (spread - slopes @ scatter @ slopes.T) * (1 + distance) / (tails + len(rows) - 2)
    squares = slopes @ squared_gap @ slopes.T + unexplained
    return centre + slopes @ gap, (distribution.scale + distribution.precision * squares) / (
        tails - 1
    )
