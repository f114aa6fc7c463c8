"""Where lanes run: one to a call on all cores, or stacked and split among devices."""

from collections.abc import Callable, Hashable, Sequence
from functools import cache, partial
from typing import Protocol, TypeAlias

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from regimezoo._runtime import core_count, on_threads, to_numpy
from regimezoo.inference.schedule import stacked

_CPU_LANES, _ACCELERATOR_LANES = 32, 64  # per device and call, so that every call has one shape

Function: TypeAlias = Callable[..., PyTree]
Arguments: TypeAlias = tuple[PyTree, ...]

_called: set[Hashable] = set()


class Placement(Protocol):
    def map(
        self, function: Function, static: Hashable, lanes: Sequence[Arguments], idle: Arguments
    ) -> list[PyTree]:
        """`[function(static, *lane) for lane in lanes]` as NumPy, for lanes of one shape.

        `idle` is a lane that costs little, to compile with or to fill a stack.
        """


class Threads:
    """A call for each lane, on the default device."""

    def map(
        self, function: Function, static: Hashable, lanes: Sequence[Arguments], idle: Arguments
    ) -> list[PyTree]:
        program = partial(_program(function), static)
        if _first_call(function, static, idle) and len(lanes) > 1:
            program(*idle)  # or every thread would compile it
        return on_threads(lambda lane: to_numpy(program(*lane)), lanes)


class Stacks:
    """Calls that each give every device an equal share of the lanes."""

    def __init__(self, devices: Sequence[jax.Device]) -> None:
        self._devices = tuple(devices)
        on_cpu = devices[0].platform == "cpu"
        self._width = _CPU_LANES if on_cpu else _ACCELERATOR_LANES
        self._threads = core_count() if on_cpu and len(devices) == 1 else 1

    def map(
        self, function: Function, static: Hashable, lanes: Sequence[Arguments], idle: Arguments
    ) -> list[PyTree]:
        program = _sharded_program(function, static, self._devices)
        devices = len(self._devices)
        size = devices * self._width
        rows = [place % devices * self._width + place // devices for place in range(size)]

        def run(part: Sequence[Arguments]) -> list[PyTree]:
            stack = [idle] * size
            for row, lane in zip(rows, part, strict=False):
                stack[row] = lane
            leaves, layout = jax.tree.flatten(to_numpy(program(stacked(stack))))
            return [
                jax.tree.unflatten(layout, [leaf[row] for leaf in leaves])
                for row in rows[: len(part)]
            ]

        length = min(size, -(-len(lanes) // self._threads))
        parts = [lanes[first : first + length] for first in range(0, len(lanes), length)]
        if self._threads > 1:
            results = on_threads(run, parts, first_alone=_first_call(program, None, idle))
        else:
            results = [run(part) for part in parts]
        return [result for part in results for result in part]


def _first_call(function: Function, static: Hashable, lane: Arguments) -> bool:
    """Whether this process has yet to compile `function` for such a lane."""
    key = (function, static, *map(np.shape, jax.tree.leaves(lane)))
    first = key not in _called
    _called.add(key)
    return first


@cache
def _program(function: Function) -> Function:
    return jax.jit(function, static_argnums=0)


@cache
def _sharded_program(
    function: Function, static: Hashable, devices: tuple[jax.Device, ...]
) -> Function:
    """A CPU takes its lanes in turn, where vectorising gains little; an accelerator all at once."""

    def one(lane: Arguments) -> PyTree:
        return function(static, *lane)

    local = partial(jax.lax.map, one) if devices[0].platform == "cpu" else jax.vmap(one)
    mesh, split = Mesh(np.array(devices), ("lane",)), PartitionSpec("lane")
    program = jax.shard_map(local, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    return jax.jit(program, in_shardings=NamedSharding(mesh, split))
