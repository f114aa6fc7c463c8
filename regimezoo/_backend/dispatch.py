"""Choosing an algorithm once the device and the number of batch members are known.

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

from regimezoo._backend import internals

_MOST_MEMBERS = 64


class Routine(Protocol):
    """Hashable. Its methods all compute the same pure function of a pytree.

    It may also have `interpreted`, a form with fewer steps for NumPy; and, if it is `dispatched`
    with a shared argument, `sharing(own, shared, on_cpu)` for batch members that all have the same
    one.
    """

    def alone(self, arguments: PyTree) -> PyTree:
        """For one batch member on a CPU."""

    def in_batch(self, arguments: PyTree, on_cpu: bool) -> PyTree:
        """With a leading axis of batch members on every array."""


class _Use(NamedTuple):
    routine: Any
    layout: Any
    results: tuple[jax.ShapeDtypeStruct, ...]  # of one batch member
    members: tuple[int, ...] = ()  # the leading axes that `vmap` has added
    shared: int = 0  # how many of the last leaves lack those axes


def dispatched(routine: Routine, arguments: PyTree, shared: PyTree = None) -> PyTree:
    """The routine's result for `arguments`, or for the pair of them and `shared`.

    Its derivative is that of `routine.alone`, on any device.
    """
    arguments = arguments if shared is None else (arguments, shared)
    leaves, layout = jax.tree.flatten(arguments)
    results, result_layout = jax.tree.flatten(alone.eval_shape(routine, arguments))
    use = _Use(routine, layout, tuple(results), shared=len(jax.tree.leaves(shared)))
    return jax.tree.unflatten(result_layout, ROUTINE.bind(*leaves, use=use))


@partial(jax.jit, static_argnums=0)
def alone(routine: Routine, arguments: PyTree) -> PyTree:
    """`routine.alone`, traced once for each shape."""
    return routine.alone(arguments)


def each(
    function: Callable[..., PyTree], static: Hashable, rows: PyTree, *shared: PyTree
) -> PyTree:
    """`function(static, row, *shared)` for all rows: in turn on a CPU, and elsewhere at once."""
    return dispatched(_Each(function, static), (rows, shared))


def over_groups(function: Callable[[PyTree], Array], members: PyTree) -> Array:
    """`function` of equal groups of a batch, in turn. A much wider loop would leave the cache."""
    count = len(jax.tree.leaves(members)[0])
    groups = -(-count // _MOST_MEMBERS)
    if groups == 1:
        return function(members)
    shape = groups, -(-count // groups)
    grouped = jax.tree.map(lambda array: jnp.resize(array, (*shape, *array.shape[1:])), members)
    return jax.lax.map(function, grouped).ravel()[:count]


def mended(results: PyTree, exact: Array, again: Callable[[Array], PyTree]) -> PyTree:
    """`results`, with `again(member)` in place of each batch member that is not `exact`."""

    def mend(state: tuple[PyTree, Array]) -> tuple[PyTree, Array]:
        member = state[1].argmin()
        return jax.tree.map(
            lambda many, one: many.at[member].set(one), state, (again(member), True)
        )

    return jax.lax.while_loop(lambda state: ~state[1].all(), mend, (results, exact))[0]


@dataclass(frozen=True)
class _Each:
    function: Callable[..., PyTree]
    static: Hashable

    def alone(self, arguments: PyTree) -> PyTree:
        return jax.lax.map(partial(self._one, arguments[1]), arguments[0])

    def in_batch(self, arguments: PyTree, on_cpu: bool) -> PyTree:
        if on_cpu:
            return jax.lax.map(partial(alone, self), arguments)
        return jax.vmap(jax.vmap(self._one, (None, 0)))(arguments[1], arguments[0])

    def _one(self, shared: PyTree, row: PyTree) -> PyTree:
        return self.function(self.static, row, *shared)


def _written_out(on_cpu: bool, *leaves: Array, use: _Use) -> list[Array]:
    if on_cpu and not use.members:
        return jax.tree.leaves(alone(use.routine, use.layout.unflatten(leaves)))
    if 0 in use.members:
        return [jnp.zeros(shape.shape, shape.dtype) for shape in _shapes(use=use)]
    depth, own = len(use.members), len(leaves) - use.shared
    flat = [jax.lax.collapse(leaf[None], 0, depth + 1) for leaf in leaves[:own]]
    arguments = use.layout.unflatten([*flat, *leaves[own:]])
    if use.shared:
        results = jax.tree.leaves(use.routine.sharing(*arguments, on_cpu))
    else:
        results = jax.tree.leaves(use.routine.in_batch(arguments, on_cpu))
    return [array.reshape((*use.members, *array.shape[1:])) for array in results]


def written_for_the_host(*leaves: Array, use: _Use) -> list[Array]:
    """For the interpreter, whose loops are slow: a routine may have a form with fewer steps."""
    if use.members or not hasattr(use.routine, "interpreted"):
        return _written_out(True, *leaves, use=use)
    return jax.tree.leaves(use.routine.interpreted(use.layout.unflatten(leaves)))


def _shapes(*_: object, use: _Use) -> list[Any]:
    return [internals.shaped_array((*use.members, *one.shape), one.dtype) for one in use.results]


def _widened(
    leaves: Sequence[Array], axes: Sequence[int | None], *, use: _Use
) -> tuple[list[Array], list[int]]:
    pairs = list(zip(leaves, axes, strict=True))
    count = next(leaf.shape[axis] for leaf, axis in pairs if axis is not None)
    own = len(leaves) - use.shared
    leading = [
        jax.lax.broadcast(leaf, (count,)) if axis is None else jnp.moveaxis(leaf, axis, 0)
        for leaf, axis in pairs
    ]
    if all(axis is None for axis in axes[own:]):
        leading[own:] = leaves[own:]
    else:  # no longer shared, so they gain the earlier axes too
        leading[own:] = [
            jnp.moveaxis(jax.lax.broadcast(leaf, use.members), len(use.members), 0)
            for leaf in leading[own:]
        ]
        use = use._replace(shared=0)
    results = ROUTINE.bind(*leading, use=use._replace(members=(count, *use.members)))
    return results, [0] * len(results)


def _derivative(primals: Sequence[Array], tangents: Sequence[Any], *, use: _Use) -> tuple:
    moving = [place for place, change in enumerate(tangents) if type(change) is not ad.Zero]
    mapped = partial(_written_out, True, use=use._replace(members=()))
    for _ in use.members:
        mapped = jax.vmap(mapped, [0] * (len(primals) - use.shared) + [None] * use.shared)

    def function(*moved: Array) -> list[Array]:
        changed = dict(zip(moving, moved, strict=True))
        return mapped(*(changed.get(place, leaf) for place, leaf in enumerate(primals)))

    return jax.jvp(function, [primals[n] for n in moving], [tangents[n] for n in moving])


ROUTINE = Primitive("regimezoo_routine")
ROUTINE.multiple_results = True
ROUTINE.def_abstract_eval(_shapes)
ROUTINE.def_impl(lambda *leaves, use: _written_out(True, *leaves, use=use))  # with jit disabled
ad.primitive_jvps[ROUTINE] = _derivative
batching.primitive_batchers[ROUTINE] = _widened
mlir.register_lowering(ROUTINE, mlir.lower_fun(lambda *a, use: _written_out(False, *a, use=use)))
mlir.register_lowering(ROUTINE, mlir.lower_fun(ROUTINE.impl), platform="cpu")
