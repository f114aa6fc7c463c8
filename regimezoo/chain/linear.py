"""Linear recursions, such as GARCH's: a loop on a CPU, and parallel in time on an accelerator."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from regimezoo._backend.dispatch import dispatched

Series = Float[Array, "date *entry"]

_FILLING_ENTRIES = 1 << 18  # of one date, over all batch members


@jax.jit
def linear_states(first: Float[Array, "*entry"], news: Series, decays: Series) -> Series:
    """`first`, and then each date's `news` plus its `decays` times the state before.

    As a linear system's solution, its derivative is the same recursion run backward.
    """
    right = jnp.concatenate([first[None], news])
    edge = jnp.zeros((1, *decays.shape[1:]), right.dtype)
    into, out_of = jnp.concatenate([edge, decays]), jnp.concatenate([decays, edge])
    return lax.custom_linear_solve(
        lambda states: states - jnp.concatenate([0 * states[:1], decays * states[:-1]]),
        right,
        lambda _, sums: dispatched(Accumulating(reverse=False), (sums, into)),
        lambda _, sums: dispatched(Accumulating(reverse=True), (sums, out_of)),
    )


@dataclass(frozen=True)
class Accumulating:
    reverse: bool

    def alone(self, arguments: tuple[Series, Series]) -> Series:
        def step(state: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            return (inputs[0] + inputs[1] * state,) * 2

        return lax.scan(step, jnp.zeros_like(arguments[0][0]), arguments, reverse=self.reverse)[1]

    def interpreted(self, arguments: tuple[Series, Series]) -> Series:
        """By doubling: each step adds the news from twice as far back."""
        sums, decays = (array[::-1] if self.reverse else array for array in arguments)
        for reach in (1 << power for power in range((len(sums) - 1).bit_length())):
            sums = lax.concatenate([sums[:reach], sums[reach:] + decays[reach:] * sums[:-reach]], 0)
            decays = lax.concatenate([decays[:reach], decays[reach:] * decays[:-reach]], 0)
        return sums[::-1] if self.reverse else sums

    def in_batch(self, arguments: tuple[Series, Series], on_cpu: bool) -> Series:
        if on_cpu:  # a tiny loop for each batch member is as quick as a wide one
            return lax.map(self.alone, arguments)
        if arguments[0][:, 0].size > _FILLING_ENTRIES:
            return jax.vmap(self.alone)(arguments)
        return lax.associative_scan(
            lambda a, b: (b[0] + b[1] * a[0], a[1] * b[1]), arguments, self.reverse, axis=1
        )[0]
