"""Choosing an algorithm once the device and the number of lanes are known.

`vmap` and the compiler learn those after a function has been traced. So a routine is traced as one
opaque operation, which `vmap` only widens, and is written out when it is compiled for a device.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import PyTree


class Routine(Protocol):
    """Hashable. Both methods compute the same pure function of a pytree."""

    def alone(self, arguments: PyTree) -> PyTree:
        """For one lane on a CPU."""

    def in_lanes(self, arguments: PyTree, on_cpu: bool) -> PyTree:
        """With a leading axis of lanes on every array."""


class _Use(NamedTuple):
    routine: Routine
    layout: Any
    results: tuple[jax.ShapeDtypeStruct, ...]  # of one lane
    lanes: tuple[int, ...] = ()  # the leading axes that `vmap` has added


def dispatched(routine: Routine, arguments: PyTree) -> PyTree:
    """The routine's result. Its derivative is that of `routine.alone`, on any device."""
    leaves, layout = jax.tree.flatten(arguments)
    results, result_layout = jax.tree.flatten(alone.eval_shape(routine, arguments))
    found = _ROUTINE.bind(*leaves, use=_Use(routine, layout, tuple(results)))
    return jax.tree.unflatten(result_layout, found)


@partial(jax.jit, static_argnums=0)
def alone(routine: Routine, arguments: PyTree) -> PyTree:
    """`routine.alone`, traced once for each shape."""
    return routine.alone(arguments)


def each(
    function: Callable[..., PyTree], static: Hashable, rows: PyTree, *shared: PyTree
) -> PyTree:
    """`function(static, row, *shared)` for all rows: in turn on a CPU, and elsewhere at once."""
    return dispatched(_Each(function, static), (rows, shared))


@dataclass(frozen=True)
class _Each:
    function: Callable[..., PyTree]
    static: Hashable

    def alone(self, arguments: PyTree) -> PyTree:
        return jax.lax.map(partial(self._one, arguments[1]), arguments[0])

    def in_lanes(self, arguments: PyTree, on_cpu: bool) -> PyTree:
        if on_cpu:
            return jax.lax.map(partial(alone, self), arguments)
        return jax.vmap(jax.vmap(self._one, (None, 0)))(arguments[1], arguments[0])

    def _one(self, shared: PyTree, row: PyTree) -> PyTree:
        return self.function(self.static, row, *shared)


def _written_out(on_cpu: bool, *leaves: Array, use: _Use) -> list[Array]:
    if on_cpu and not use.lanes:
        return jax.tree.leaves(alone(use.routine, use.layout.unflatten(leaves)))
    if 0 in use.lanes:
        return [jnp.zeros(shape.shape, shape.dtype) for shape in _shapes(use=use)]
    depth = len(use.lanes)
    flat = [jax.lax.collapse(leaf[None], 0, depth + 1) for leaf in leaves]
    found = jax.tree.leaves(use.routine.in_lanes(use.layout.unflatten(flat), on_cpu))
    return [array.reshape((*use.lanes, *array.shape[1:])) for array in found]


def _shapes(*_: object, use: _Use) -> list[Any]:
    return [jax.core.ShapedArray((*use.lanes, *one.shape), one.dtype) for one in use.results]


def _widened(
    leaves: Sequence[Array], axes: Sequence[int | None], *, use: _Use
) -> tuple[list[Array], list[int]]:
    pairs = list(zip(leaves, axes, strict=True))
    count = next(leaf.shape[axis] for leaf, axis in pairs if axis is not None)
    leading = [
        jax.lax.broadcast(leaf, (count,)) if axis is None else jnp.moveaxis(leaf, axis, 0)
        for leaf, axis in pairs
    ]
    found = _ROUTINE.bind(*leading, use=use._replace(lanes=(count, *use.lanes)))
    return found, [0] * len(found)


def _derivative(primals: Sequence[Array], tangents: Sequence[Any], *, use: _Use) -> tuple:
    function = partial(_written_out, True, use=use._replace(lanes=()))
    for _ in use.lanes:
        function = jax.vmap(function)
    return jax.jvp(function, tuple(primals), tuple(map(ad.instantiate_zeros, tangents)))


_ROUTINE = Primitive("regimezoo_routine")
_ROUTINE.multiple_results = True
_ROUTINE.def_abstract_eval(_shapes)
_ROUTINE.def_impl(lambda *leaves, use: _written_out(True, *leaves, use=use))  # with jit disabled
ad.primitive_jvps[_ROUTINE] = _derivative
batching.primitive_batchers[_ROUTINE] = _widened
mlir.register_lowering(_ROUTINE, mlir.lower_fun(lambda *a, use: _written_out(False, *a, use=use)))
mlir.register_lowering(_ROUTINE, mlir.lower_fun(_ROUTINE.impl), platform="cpu")
