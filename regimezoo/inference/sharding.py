"""Mapping a compiled function over a batch that is split among devices."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from regimezoo._runtime import on_threads, to_numpy

_CPU_ITEMS, _ACCELERATOR_ITEMS = 4, 64  # per device and call, so that every call has one shape


def map_sharded(
    function: Callable[..., Any], static: tuple, items: Sequence[Any], lanes: Sequence[Any]
) -> list[Any]:
    """`[function(*static, *item) for item in items]` as NumPy, for items of one shape.

    `lanes` are JAX devices. A device listed several times runs that many calls at once.
    """
    devices = tuple(dict.fromkeys(lanes))
    size = len(devices) * (_CPU_ITEMS if devices[0].platform == "cpu" else _ACCELERATOR_ITEMS)
    program, sharding = sharded_program(function, static, devices)

    def run(first: int) -> list[Any]:
        part = [items[min(place, len(items) - 1)] for place in range(first, first + size)]
        stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *part)
        results = to_numpy(program(jax.device_put(stacked, sharding)))
        return [jax.tree.map(itemgetter(row), results) for row in range(size)]

    rest = range(size, len(items), size)
    parts = [run(0), *(on_threads(run, rest) if len(lanes) > len(devices) else map(run, rest))]
    return [result for part in parts for result in part][: len(items)]


@cache
def sharded_program(
    function: Callable[..., Any], static: tuple, devices: tuple[Any, ...]
) -> tuple[Any, NamedSharding]:
    """A CPU takes its items in turn, where vectorising gains little; an accelerator all at once."""

    def one(item: Any) -> Any:
        return function(*static, *item)

    local = partial(jax.lax.map, one) if devices[0].platform == "cpu" else jax.vmap(one)
    mesh, split = Mesh(np.array(devices), ("series",)), PartitionSpec("series")
    program = jax.shard_map(local, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    return jax.jit(program), NamedSharding(mesh, split)
