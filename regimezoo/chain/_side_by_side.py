"""Many likelihoods at once, with the lanes last so that a CPU's vector units run along them.

The weights are rescaled once in a block of dates. Within a block nothing is multiplied by more
than one, so underflow costs an entry a few times `tiny` at most. That is lost in rounding if every
entry ends the block far above it.
"""

from dataclasses import dataclass, field
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from regimezoo.chain._inputs import Chain

_FEWEST_LANES, _MOST_LANES = 8, 64
_BLOCK_ENTRIES = 1 << 14  # of the densities that are held at once, which stay in the cache

State = tuple[Float[Array, "regime lane"], Bool[Array, " lane"]]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Lanes:
    initial: Float[Array, "regime lane"]
    transition: Float[Array, "*move regime regime lane"]
    blocks: Float[Array, "block date regime lane"]  # log emissions, padded with zeros
    last: Float[Array, "1 regime lane"]  # the last date's
    dates: int = field(metadata={"static": True})

    @classmethod
    def of(cls, chains: Chain) -> "Lanes":
        """From arrays whose first axis is the lanes."""
        initial, transition, emissions = (jnp.moveaxis(array, 0, -1) for array in chains[:3])
        longest = 64 if jnp.finfo(initial.dtype).bits == 64 else 16
        dates, most = len(emissions), min(max(_BLOCK_ENTRIES // initial.size, 8), longest)
        # Padding is slow, so a size that needs none is preferred.
        size = next((n for n in range(most, most // 3, -1) if dates % n == 0), most)
        blocks = jnp.pad(emissions, ((0, -dates % size), (0, 0), (0, 0)))
        blocks = blocks.reshape(-1, size, *initial.shape)
        return cls(initial, transition, blocks, emissions[-1:], dates)

    def chain(self, lane: Array) -> Chain:
        arrays = self.initial, self.transition, self.blocks
        initial, transition, blocks = (array[..., lane] for array in arrays)
        return Chain(initial, transition, lax.collapse(blocks, 0, 2)[: self.dates], None, None)

    def totals(self) -> tuple[Float[Array, " lane"], Bool[Array, " lane"]]:
        """Each lane's log likelihood, and whether it is exact."""
        precision, (count, size) = jnp.finfo(self.initial.dtype), self.blocks.shape[:2]
        floor, moves = 1e4 * precision.tiny / precision.eps, self.dates - 1

        def block(state: State, inputs: tuple[Array, Array]) -> tuple[State, Array]:
            first, (peaks, densities) = inputs[0], _relative(inputs[1])

            weights = state[0]
            if moves:
                weights = self._through(weights, densities, first, jnp.minimum(size, moves - first))
            mass = jnp.maximum(weights.sum(0), floor)
            sound = ~(weights <= floor).any(0)  # logs would do no better with NaN
            return (weights / mass, state[1] & sound), peaks.sum(0) + jnp.log(mass)

        start = self.initial, jnp.ones(self.initial.shape[1:], bool)
        (predicted, exact), logs = lax.scan(block, start, (jnp.arange(count) * size, self.blocks))
        mass = (predicted * _relative(self.last)[1][0]).sum(0)
        return logs.sum(0) + jnp.log(mass), exact & ~(mass <= floor)

    def _through(self, weights: Array, densities: Array, first: Array, dates: Array) -> Array:
        """The weights after some dates of a block. Few lanes do not repay a wide loop's turns."""
        varying = self.transition.ndim == 4

        def step(date: Array, weights: Array) -> Array:
            matrix = _row(self.transition, first + date) if varying else self.transition
            rows = zip(weights, _row(densities, date), matrix, strict=True)
            return reduce(jnp.add, [weight * density * row for weight, density, row in rows])

        def one_lane(own: list[Array]) -> Array:
            return lax.fori_loop(0, dates, lambda t, now: now * _row(own[1], t) @ own[2], own[0])

        if varying or weights.shape[1] >= _FEWEST_LANES:
            return lax.fori_loop(0, dates, step, weights)
        arrays = weights, densities, self.transition
        return lax.map(one_lane, [jnp.moveaxis(array, -1, 0) for array in arrays]).T


def in_groups(chains: Chain) -> Lanes:
    """With a leading axis of equal groups. A loop much wider than that leaves the cache."""
    lanes = len(chains.initial)
    width = next((n for n in range(_MOST_LANES, _MOST_LANES // 8, -1) if lanes % n == 0), lanes)
    grouped = jax.tree.map(lambda a: a.reshape(lanes // width, width, *a.shape[1:]), chains)
    return jax.vmap(Lanes.of)(grouped)


def _relative(logs: Float[Array, "date regime lane"]) -> tuple[Array, Array]:
    """Each date's largest log density, and the densities over that one."""
    columns = jnp.split(lax.collapse(logs, 1), logs.shape[1], axis=1)  # in this form it vectorises
    peaks = reduce(jnp.maximum, columns, jnp.asarray(jnp.finfo(logs.dtype).min))
    return peaks, jnp.exp(logs - peaks[:, None])


def _row(array: Array, position: Array) -> Array:
    return lax.dynamic_index_in_dim(array, position, keepdims=False, allow_negative_indices=False)
