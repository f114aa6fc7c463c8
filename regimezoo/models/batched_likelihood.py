"""A model's likelihood as one operation, which under `vmap` on a CPU takes the fused loop."""

from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from regimezoo import chain
from regimezoo._backend.dispatch import alone, dispatched, mended, over_groups
from regimezoo._utils.types import Parameters, Scalar
from regimezoo.distributions import streaming
from regimezoo.distributions.observations import Observations
from regimezoo.models.protocols import stream_of

_FEWEST_FUSED = 4


def log_likelihood(model: Any, parameters: Parameters, data: Observations) -> Scalar:
    if stream_of(model, data) is None:
        return whole_series(model, parameters, data)
    return dispatched(_Likelihood(model), parameters, data)


def whole_series(model: Any, parameters: Parameters, data: Observations) -> Scalar:
    """All the densities, and then the chain."""
    initial, transition, emissions, present = model.chain_arrays(parameters, data)
    # Empty dates have finite densities, and a product vectorises where a mask does not.
    return chain.log_likelihood(initial, transition, emissions * present[:, None])


@dataclass(frozen=True)
class _Likelihood:
    model: Any

    def alone(self, arguments: tuple[Parameters, Observations]) -> Scalar:
        return whole_series(self.model, *arguments)

    def in_batch(self, arguments: tuple[Parameters, Observations], on_cpu: bool) -> Array:
        return jax.vmap(self.alone)(arguments)

    def sharing(self, points: Parameters, data: Observations, on_cpu: bool) -> Array:
        def of_one(point: Parameters) -> Scalar:
            return alone(self, (point, data))

        def of_group(group: Parameters) -> Array:
            distributions: PyTree = jax.vmap(self.model.streamed_distributions)(group)
            distributions = jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), distributions)
            end = streaming.filtered(distributions, self.model.stream(data))
            return mended(
                end.log_likelihood, end.exact, lambda n: of_one(jax.tree.map(itemgetter(n), group))
            )

        if not on_cpu or len(jax.tree.leaves(points)[0]) < _FEWEST_FUSED:
            return jax.vmap(of_one)(points)
        return over_groups(of_group, points)
