"""A function of a static argument and arrays, called on the host."""

import threading
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from functools import cache, update_wrapper
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from regimezoo._backend.dispatch import each
from regimezoo._backend.interpreter.tape import Tape
from regimezoo._backend.interpreter.translation import translate
from regimezoo._backend.programs import Signature, compiled, flattened, once, stored
from regimezoo._backend.runtime import is_traced

_BLOCK_ELEMENTS = 1 << 19  # of the largest array, over the rows that are taken at once
LOOPING_STEPS = 10_000  # a tape that is longer has a loop over the dates
_ROOM_IN_LOOPS = 16  # such a loop costs by the block, not the row
_COMPILED_ROWS, _SMALL = 32, 32
_MOST_STEPS = 150_000  # more would take longer than compiling does

# NumPy lets go of the GIL in each call, and two threads would spend their time handing it over.
_one_at_a_time = threading.Lock()


class Interpreted:
    """It returns NumPy arrays. What has a long loop, or an operation with no rule, is compiled.

    Inside another traced function it is a plain `jax.jit`. Its random numbers are not JAX's.
    """

    def __init__(self, function: Callable[..., PyTree], most_steps: int) -> None:
        self.function, self._most_steps = function, most_steps
        update_wrapper(self, function)

    def __call__(self, static: Hashable, *arguments: PyTree) -> PyTree:
        leaves, layout = flattened(arguments)
        recorded = None if is_traced(leaves) else self._tape(static, layout, leaves)
        if recorded is None:
            return compiled(self.function)(static, *arguments)
        tape, results = recorded
        with np.errstate(all="ignore"):
            values = tape.run(*(np.asarray(leaf)[..., None] for leaf in leaves))
        return results.unflatten([np.array(value[..., 0]) for value in values])

    def each(
        self, static: Hashable, rows: PyTree, *shared: PyTree, contiguous: bool = True
    ) -> PyTree:
        """Of each row, with a leading axis over them. An array of one row stands for all.

        Results that need not be `contiguous` keep the rows last in memory, which saves a copy, and
        is quicker for sums over short axes.
        """
        leaves, layout = flattened((rows, *shared))
        own = len(jax.tree.leaves(rows))
        count = max(len(leaf) for leaf in leaves[:own])
        recorded = self._tape(static, layout, [leaf[0] for leaf in leaves[:own]] + leaves[own:])
        if recorded is None:
            return self._compiled_each(static, rows, shared, count)
        tape, results = recorded
        columns = [_rows_last(np.asarray(leaf)) for leaf in leaves[:own]]
        constants = [np.asarray(leaf)[..., None] for leaf in leaves[own:]]
        varying = [
            n for n, column in zip(tape.largest, columns, strict=False) if column.shape[-1] > 1
        ]
        room = _BLOCK_ELEMENTS * (_ROOM_IN_LOOPS if tape.length > LOOPING_STEPS else 1)
        size, blocks = max(room // max(varying, default=1), 1), []
        small = count * max(varying, default=1) < _BLOCK_ELEMENTS
        with np.errstate(all="ignore"), _one_at_a_time if small else nullcontext():
            for first in range(0, count, size):
                block = [a if a.shape[-1] == 1 else a[..., first : first + size] for a in columns]
                blocks.append(tape.run(*block, *constants))
        sizes = [min(size, count - first) for first in range(0, count, size)]
        by_result = zip(*blocks, strict=True)
        return results.unflatten([_rows_first(parts, sizes, contiguous) for parts in by_result])

    def each_if_brief(self, static: Hashable, rows: PyTree, *shared: PyTree) -> PyTree | None:
        """`each`, or None where that would compile."""
        leaves, layout = flattened((jax.tree.map(itemgetter(0), rows), *shared))
        return self._tape(static, layout, leaves) and self.each(static, rows, *shared)

    def _tape(self, static: Hashable, layout: Any, leaves: list[Any]) -> tuple[Tape, Any] | None:
        signature = Signature.of(self.function, static, layout, leaves)

        def build() -> tuple[Tape, Any] | None:
            traced, results = signature.trace()
            tape = translate(traced.jaxpr)
            if tape is None or tape.length > self._most_steps:
                return None
            return (tape, results) if _gives(tape, leaves, traced.jaxpr.out_avals) else None

        purpose = "tape", self._most_steps
        return once((signature, *purpose), lambda: stored(signature.key(*purpose), build))

    def _compiled_each(self, static: Hashable, rows: PyTree, shared: tuple, count: int) -> PyTree:
        size = 1 if count == 1 else _COMPILED_ROWS
        blocks = [
            compiled(_in_turn)(
                (self.function, static),
                jax.tree.map(lambda array, own=own: np.asarray(array)[own % len(array)], rows),
                *shared,
            )
            for own in np.resize(np.arange(count), (-(-count // size), size))
        ]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)


@cache
def interpreted(function: Callable[..., PyTree], most_steps: int = _MOST_STEPS) -> Interpreted:
    return Interpreted(function, most_steps)


def _gives(tape: Tape, leaves: list[Any], expected: list[Any]) -> bool:
    """Whether a run has the right shapes. A newer JAX may have changed what an operation means."""
    try:
        with np.errstate(all="ignore"):
            outputs = tape.run(*(np.asarray(leaf)[..., None] for leaf in leaves))
    except (ValueError, IndexError, TypeError):
        return False
    return [array.shape[:-1] for array in outputs] == [value.shape for value in expected]


def _in_turn(static: tuple[Callable, Hashable], rows: PyTree, *shared: PyTree) -> PyTree:
    return each(*static, rows, *shared)


def _rows_last(array: np.ndarray) -> np.ndarray:
    if array.strides[0] == 0:  # one row, repeated
        array = array[:1]
    return np.ascontiguousarray(array.transpose(*range(1, array.ndim), 0))


def _rows_first(blocks: tuple[np.ndarray, ...], sizes: list[int], contiguous: bool) -> np.ndarray:
    if sizes[0] > 1 and blocks[0].shape[-1] == 1 and blocks[0].size > _SMALL:  # alike in all
        return np.broadcast_to(blocks[0][..., 0], (sum(sizes), *blocks[0].shape[:-1]))
    if not contiguous and [block.shape[-1] for block in blocks] == sizes:
        return np.moveaxis(blocks[0] if len(blocks) == 1 else np.concatenate(blocks, -1), -1, 0)
    rows = np.empty((sum(sizes), *blocks[0].shape[:-1]), blocks[0].dtype)
    first = 0
    for block, size in zip(blocks, sizes, strict=True):
        rows[first : first + size] = block.transpose(-1, *range(block.ndim - 1))
        first += size
    return rows
