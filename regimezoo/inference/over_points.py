"""A function of many points for one series, in whatever way is quickest on the device."""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from regimezoo._backend.dispatch import each
from regimezoo._utils.types import Prior
from regimezoo.chain._loops import UNROLLED_REGIMES
from regimezoo.distributions.observations import Observations
from regimezoo.models.model import Model

OfPoint: TypeAlias = Callable[[Model, PyTree, Prior, Observations], PyTree]

_WIDEST, _MOST_DENSITIES = 64, 200_000  # batch members at once, and densities in each
_VECTOR = 8  # members beyond a multiple of this would be taken one at a time


def over_points(
    function: OfPoint, model: Model, points: PyTree, prior: Prior, data: Observations
) -> PyTree:
    """`function`, which holds a likelihood, of each row of `points`."""
    if not gains_side_by_side(model, data):
        return each(function, model, points, prior, data)
    count = len(jax.tree.leaves(points)[0])
    blocks = -(-count // _WIDEST)
    width = -(-count // blocks)
    if width > _VECTOR:
        width += -width % _VECTOR
    stacks = jax.tree.map(lambda a: jnp.resize(a, (blocks, width, *a.shape[1:])), points)
    results = each(_side_by_side, (function, model), stacks, prior, data)
    return jax.tree.map(lambda array: jax.lax.collapse(array, 0, 2)[:count], results)


def gains_side_by_side(model: Model, data: Observations) -> bool:
    """On a CPU: where the chain's loop is most of the work, and the densities need no algebra."""
    dates, assets = data.values.shape
    light = assets == 1 and dates * model.distribution_count <= _MOST_DENSITIES
    few_states = len(model.regime_of_state) <= UNROLLED_REGIMES
    return light and few_states and not model.stateful


def _side_by_side(
    static: tuple[OfPoint, Model], points: PyTree, prior: Prior, data: Observations
) -> PyTree:
    function, model = static
    return jax.vmap(lambda point: function(model, point, prior, data))(points)
