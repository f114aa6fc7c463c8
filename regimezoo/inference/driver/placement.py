"""Where batch members run: one to a call on all cores, or stacked and split among devices."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int, PyTree

from regimezoo._backend.programs import (
    Signature,
    compiled,
    executable,
    flattened,
    once,
    result_shapes,
)
from regimezoo._backend.runtime import core_count, on_threads, stacked, to_numpy

_CPU_MEMBERS, _CPU_BYTES = 32, 1 << 20  # in one call, for each device
_ACCELERATOR_WIDTHS = (4, 16, 64, 256, 1024, 4096, 16384)  # few, as each is compiled
_ACCELERATOR_BYTES = 8 << 30  # where the device does not say what it has

Function: TypeAlias = Callable[..., PyTree]
Arguments: TypeAlias = tuple[PyTree, ...]


class Placement(Protocol):
    def map(
        self, function: Function, static: Hashable, members: Sequence[Arguments]
    ) -> list[PyTree]:
        """`[function(static, *member) for member in members]` as NumPy. All have one shape."""


class Threads:
    """A call for each batch member, on the default device."""

    def map(
        self, function: Function, static: Hashable, members: Sequence[Arguments]
    ) -> list[PyTree]:
        program = compiled(function)
        return on_threads(lambda member: program(static, *member), members)


class Stacks:
    """Calls that give every device an equal share of the batch, as much as its memory holds.

    A CPU takes its share in turn, and an accelerator all at once. `working_bytes` is what one
    batch member needs while it runs.
    """

    def __init__(self, devices: Sequence[jax.Device], working_bytes: int = 0) -> None:
        self._devices, self._working_bytes = tuple(devices), working_bytes
        self._in_turn = takes_members_in_turn(devices[0])
        self._threads = core_count() if devices[0].platform == "cpu" and len(devices) == 1 else 1

    def map(
        self, function: Function, static: Hashable, members: Sequence[Arguments]
    ) -> list[PyTree]:
        program = partial(_call_on_stack, _Stack(function, static, self._devices, self._in_turn))
        devices, width = len(self._devices), self._width(function, static, members)
        size = devices * width
        rows = [place % devices * width + place // devices for place in range(size)]

        def run(part: Sequence[Arguments]) -> list[PyTree]:
            stack = [part[0]] * size
            for row, member in zip(rows, part, strict=False):
                stack[row] = member
            counts = np.bincount(np.arange(len(part)) % devices, minlength=devices)
            leaves, layout = jax.tree.flatten(program(stacked(stack), counts))
            return [
                jax.tree.unflatten(layout, [np.array(leaf[row]) for leaf in leaves])
                for row in rows[: len(part)]
            ]

        calls = self._threads * -(-len(members) // (size * self._threads))
        length = -(-len(members) // calls)
        parts = [members[first : first + length] for first in range(0, len(members), length)]
        results = on_threads(run, parts) if self._threads > 1 else map(run, parts)
        return [result for part in results for result in part]

    def _width(self, function: Function, static: Hashable, members: Sequence[Arguments]) -> int:
        arrays = jax.tree.leaves((members[0], result_shapes(function, static, *members[0])))
        array_bytes = 8 * sum(np.size(array) for array in arrays)
        if self._in_turn:
            return int(np.clip(_CPU_BYTES // array_bytes, 1, _CPU_MEMBERS))
        memory = (self._devices[0].memory_stats() or {}).get("bytes_limit", _ACCELERATOR_BYTES)
        fitting = memory // (2 * (array_bytes + self._working_bytes))
        widths = [width for width in _ACCELERATOR_WIDTHS if width <= fitting] or [1]
        return next((w for w in widths if w * len(self._devices) >= len(members)), widths[-1])


def takes_members_in_turn(device: jax.Device) -> bool:
    """A CPU does: one member's arrays stay in its cache, and none waits for a slower one."""
    return device.platform == "cpu"


@dataclass(frozen=True)
class _Stack:
    function: Function
    static: Hashable
    devices: tuple[jax.Device, ...]
    in_turn: bool

    @property
    def sharding(self) -> NamedSharding:
        return NamedSharding(Mesh(np.array(self.devices), ("member",)), PartitionSpec("member"))


def _call_on_stack(work: _Stack, stack: Arguments, counts: Int[np.ndarray, " device"]) -> PyTree:
    leaves, layout = flattened((stack, counts))
    signature = Signature.of(_over_stack, work, layout, leaves)
    in_turn = len(leaves[0]) if work.in_turn else 1
    build = partial(executable, signature, work.devices, in_turn, in_shardings=work.sharding)
    program, results = once(signature, build)
    return results.unflatten(to_numpy(program(*leaves)))


def _over_stack(work: _Stack, stack: Arguments, counts: Int[Array, " device"]) -> PyTree:
    """Each device takes the first few of its rows."""

    def one(member: Arguments) -> PyTree:
        return compiled(work.function)(work.static, *member)

    def local(stack: Arguments, count: Int[Array, "1"]) -> PyTree:
        if not work.in_turn:
            return jax.vmap(one)(stack)
        width = len(jax.tree.leaves(stack)[0])

        def row(place: int | Array) -> Arguments:
            return jax.tree.map(lambda array: array[place], stack)

        def fill(place: Array, results: PyTree) -> PyTree:
            return jax.tree.map(lambda many, new: many.at[place].set(new), results, one(row(place)))

        shapes = jax.eval_shape(one, row(0))
        empty = jax.tree.map(lambda one: jnp.zeros((width, *one.shape), one.dtype), shapes)
        return jax.lax.fori_loop(0, count[0], fill, empty)

    if len(work.devices) > 1:
        mesh, split = work.sharding.mesh, work.sharding.spec
        local = jax.shard_map(local, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    return local(stack, counts)
