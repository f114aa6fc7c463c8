"""The rules that read or write at positions which are themselves arrays."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jax import lax

from regimezoo._backend.interpreter.tape import of_one_batch

Shape = tuple[int, ...]


class Windows(NamedTuple):
    """A gather or a scatter. Each element of what is moved lies at an offset from a start."""

    offsets: list[np.ndarray]  # by axis of the operand; they broadcast to what is moved
    started: Shape  # the axes that the indices give starts along
    last_starts: Shape  # along each of those
    placed: Shape  # the shape in which the starts broadcast to what is moved
    drops: bool  # whether a window out of bounds is left out, rather than moved inside

    @classmethod
    def of(
        cls, shapes: tuple[Shape, Shape], axes: tuple[Shape, ...], mode: lax.GatherScatterMode
    ) -> "Windows":
        """`shapes` are of the operand and of what is moved; `axes` are XLA's dimension numbers."""
        window_axes, collapsed, started, *batching = axes
        operand, moved = shapes
        index_axes = [axis for axis in range(len(moved)) if axis not in window_axes]
        spanned = [axis for axis in range(len(operand)) if axis not in (*collapsed, *batching[0])]
        runs_along = dict(zip(spanned, window_axes, strict=True))
        sizes = {axis: moved[own] for axis, own in runs_along.items()}
        runs_along |= {axis: index_axes[own] for axis, own in zip(*batching, strict=True)}
        counters, zero = np.indices((*moved, 1), sparse=True), np.zeros([1] * (len(moved) + 1), int)
        return cls(
            [counters[runs_along[a]] if a in runs_along else zero for a in range(len(operand))],
            tuple(started),
            tuple(operand[axis] - sizes.get(axis, 1) for axis in started),
            tuple(size if axis in index_axes else 1 for axis, size in enumerate(moved)),
            mode == lax.GatherScatterMode.FILL_OR_DROP,
        )

    def places(self, operand: np.ndarray, indices: np.ndarray) -> tuple[list[np.ndarray], Any]:
        """An index into `operand`, and where it is within bounds."""
        places, inside = [*self.offsets, np.arange(operand.shape[-1])], True
        for column, (axis, last) in enumerate(zip(self.started, self.last_starts, strict=True)):
            starts = indices[..., column, :].reshape(*self.placed, indices.shape[-1]).astype(int)
            within = np.minimum(np.maximum(starts, 0), last)
            places[axis] = places[axis] + within
            inside = inside & (within == starts) if self.drops else inside
        return places, inside


def _gathered(
    windows: Windows, filler: float, operand: np.ndarray, indices: np.ndarray
) -> np.ndarray:
    places, inside = windows.places(operand, indices)
    gathered = operand[tuple(places)]
    return (
        gathered if np.all(inside) else np.where(inside, gathered, np.array(filler, gathered.dtype))
    )


def _gather(equation: Any, dimension_numbers: Any, mode: Any, fill_value: Any, **_: object) -> Any:
    shapes = equation.invars[0].aval.shape, equation.outvars[0].aval.shape
    windows = Windows.of(shapes, dimension_numbers, mode)
    return partial(_gathered, windows, fill_value)


def _scattered(
    windows: Windows,
    combine: np.ufunc | None,
    operand: np.ndarray,
    indices: np.ndarray,
    updates: np.ndarray,
) -> np.ndarray:
    size = max(array.shape[-1] for array in (operand, indices, updates))
    result = operand.repeat(size // operand.shape[-1], -1)
    places, inside = windows.places(result, indices)
    if not np.all(inside):
        *spread, inside = np.broadcast_arrays(*places, updates, inside)
        *places, updates = (array[inside] for array in spread)
    if combine is None:
        result[tuple(places)] = updates
    else:
        combine.at(result, tuple(places), updates)
    return result


def _scatter(combine: np.ufunc | None) -> Callable[..., Any]:
    def rule(equation: Any, dimension_numbers: Any, mode: Any, **_: object) -> Any:
        shapes = equation.invars[0].aval.shape, equation.invars[2].aval.shape
        windows = Windows.of(shapes, dimension_numbers, mode)
        return partial(_scattered, windows, combine)

    return rule


def _window(operand: np.ndarray, sizes: Shape, starts: tuple[np.ndarray, ...]) -> tuple:
    """An index of the window, moved within bounds."""
    limits = [whole - size for whole, size in zip(operand.shape, sizes, strict=False)]
    if all(start.size == 1 for start in starts):
        firsts = [min(max(s.item(), 0), limit) for s, limit in zip(starts, limits, strict=True)]
        return tuple(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))
    *offsets, _ = np.indices((*sizes, 1), sparse=True)
    moved = zip(offsets, starts, limits, strict=True)
    places = [offset + start.astype(int).clip(0, limit) for offset, start, limit in moved]
    return *places, np.arange(operand.shape[-1])


def _sliced(sizes: Shape, operand: np.ndarray, *starts: np.ndarray) -> np.ndarray:
    return operand[_window(operand, sizes, starts)]


def _updated(operand: np.ndarray, update: np.ndarray, *starts: np.ndarray) -> np.ndarray:
    result = of_one_batch([operand, update, *starts])[0].copy()
    result[_window(result, update.shape[:-1], starts)] = update
    return result


RULES: dict[str, Callable[..., Any]] = {
    "dynamic_slice": lambda _, slice_sizes, **__: partial(_sliced, slice_sizes),
    "dynamic_update_slice": lambda _: _updated,
    "gather": _gather,
    "scatter": _scatter(None),
    "scatter-add": _scatter(np.add),
    "scatter-mul": _scatter(np.multiply),
}
