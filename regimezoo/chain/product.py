"""The transitions of independent chains taken together, without their large matrix."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_BLOCK_DATES = 16  # whose vectors stay in the cache
_LARGEST_FACTOR = 16  # smaller ones are multiplied out, as a loop pays for each product


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Product:
    """The Kronecker product of `factors`, of which the first is a state's leading digit.

    It multiplies vectors as its matrix would, at a cost of the states times the factors' sizes.
    """

    factors: tuple[Float[Array, "size size"], ...]

    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        states = math.prod(len(factor) for factor in self.factors)
        return states, states

    @property
    def mT(self) -> "Product":
        return Product(tuple(factor.T for factor in self.factors))

    def __rmatmul__(self, rows: Float[Array, "*row state"]) -> Float[Array, "*row state"]:
        leading = rows.shape[:-1]
        for factor in self.factors:  # each pass moves the leading digit to the end
            rows = (rows.reshape(*leading, len(factor), -1).mT @ factor).reshape(*leading, -1)
        return rows

    def slope(
        self, before: Float[Array, "date state"], after: Float[Array, "date state"]
    ) -> "Product":
        """The derivative, in each factor, of the sum over dates of before' P after."""

        def part(rows: list[Array]) -> Product:
            return jax.grad(lambda moves: (moves.__rmatmul__(rows[0]) * rows[1]).sum())(self)

        padding = (0, -len(before) % _BLOCK_DATES), (0, 0)
        blocks = [
            jnp.pad(a, padding).reshape(-1, _BLOCK_DATES, a.shape[1]) for a in (before, after)
        ]
        return jax.tree.map(lambda slopes: slopes.sum(0), jax.lax.map(part, blocks))


def kronecker(factors: Sequence[Float[Array, "size size"]]) -> Array | Product:
    """The matrix itself while it is small."""
    groups: list[list[Array]] = [[]]
    for factor in factors:
        if math.prod(map(len, (*groups[-1], factor))) > _LARGEST_FACTOR and groups[-1]:
            groups.append([])
        groups[-1].append(factor)
    merged = tuple(reduce(jnp.kron, group) for group in groups)
    return merged[0] if len(merged) == 1 else Product(merged)
