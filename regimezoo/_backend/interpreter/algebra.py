"""The rules for products and factorisations of matrices. As in JAX, a failure gives NaN."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

Shape = tuple[int, ...]


def _batch_first(array: np.ndarray) -> np.ndarray:
    return array.transpose(-1, *range(array.ndim - 1))


def _batch_last(array: np.ndarray) -> np.ndarray:
    return array.transpose(*range(1, array.ndim), 0)


def _product(
    orders: tuple[Shape, Shape],
    shapes: tuple[Shape, Shape, Shape],
    dtype: np.dtype,
    left: np.ndarray,
    right: np.ndarray,
) -> np.ndarray:
    left = left.transpose(orders[0]).reshape(left.shape[-1], *shapes[0])
    right = right.transpose(orders[1]).reshape(right.shape[-1], *shapes[1])
    product = np.matmul(left, right, dtype=dtype)
    return _batch_last(product.reshape(len(product), *shapes[2]))


def _dot_general(equation: Any, dimension_numbers: Any, **_: object) -> Callable[..., np.ndarray]:
    """As a product of stacks of matrices."""
    result, sides = equation.outvars[0].aval, list[tuple]()
    for atom, summed, stacked in zip(equation.invars, *dimension_numbers, strict=True):
        free = [axis for axis in range(atom.aval.ndim) if axis not in (*summed, *stacked)]
        groups = (stacked, summed, free) if sides else (stacked, free, summed)
        sizes = tuple(math.prod(atom.aval.shape[axis] for axis in group) for group in groups)
        sides.append(((-1, *(axis for group in groups for axis in group)), sizes))
    orders, shapes = zip(*sides, strict=True)
    return partial(_product, orders, (*shapes, result.shape), result.dtype)


def _cholesky(matrices: np.ndarray) -> np.ndarray:
    def root(stack: np.ndarray) -> np.ndarray:
        try:
            return np.linalg.cholesky(stack)
        except np.linalg.LinAlgError:
            return np.tril(stack * np.nan) if stack.ndim == 2 else np.array(list(map(root, stack)))

    return _batch_last(root(_batch_first(matrices)))


def _eigh(lower: bool, matrices: np.ndarray) -> list[np.ndarray]:
    stack = _batch_first(matrices)
    finite = np.isfinite(stack).all((-2, -1))[..., None, None]
    values, vectors = np.linalg.eigh(np.where(finite, stack, 0), "L" if lower else "U")
    decomposition = np.where(finite, vectors, np.nan), np.where(finite[..., 0], values, np.nan)
    return [_batch_last(array) for array in decomposition]


def _lu(matrices: np.ndarray) -> list[np.ndarray]:
    """The factors, LAPACK's pivots, and the permutation that those make."""
    stack = _batch_first(matrices)
    factors, pivots = np.empty_like(stack), np.empty(stack.shape[:-1], np.int32)
    orders = np.zeros_like(pivots) + np.arange(stack.shape[-1], dtype=np.int32)
    factorise = linalg.get_lapack_funcs("getrf", dtype=stack.dtype)
    for place in np.ndindex(stack.shape[:-2]):
        factors[place], pivots[place], _ = factorise(stack[place])
        for row, other in enumerate(pivots[place]):
            orders[place][[row, other]] = orders[place][[other, row]]
    return [_batch_last(array) for array in (factors, pivots, orders)]


def _triangular_solve(
    matrices: np.ndarray,
    right: np.ndarray,
    *,
    left_side: bool,
    lower: bool,
    transpose_a: bool,
    unit_diagonal: bool,
    conjugate_a: bool,
) -> np.ndarray:
    matrices, right = _batch_first(matrices), _batch_first(right)
    if transpose_a == left_side:
        matrices, lower = matrices.mT, not lower
    solved = _substituted(matrices, right if left_side else right.mT, lower, unit_diagonal)
    return _batch_last(solved if left_side else solved.mT)


def _substituted(matrices: np.ndarray, right: np.ndarray, lower: bool, unit: bool) -> np.ndarray:
    """Matrix by matrix, or row by row, whichever are fewer."""
    matrices, size = np.broadcast_arrays(matrices, right[..., :1])[0], matrices.shape[-1]
    solved = np.array(np.broadcast_arrays(matrices[..., :1], right)[1])
    if math.prod(solved.shape[:-2]) <= size:
        solve = linalg.get_blas_funcs("trsm", dtype=solved.dtype)
        for place in np.ndindex(solved.shape[:-2]):
            solved[place] = solve(1, matrices[place], solved[place], lower=lower, diag=unit)
        return solved
    for row in range(size) if lower else reversed(range(size)):
        known = slice(row) if lower else slice(row + 1, None)
        solved[..., row, :] -= (matrices[..., row, None, known] @ solved[..., known, :])[..., 0, :]
        if not unit:
            solved[..., row, :] /= matrices[..., row, row, None]
    return solved


RULES: dict[str, Callable[..., Any]] = {
    "cholesky": lambda _: _cholesky,
    "dot_general": _dot_general,
    "eigh": lambda _, lower, **__: partial(_eigh, lower),
    "lu": lambda _: _lu,
    "triangular_solve": lambda _, **settings: partial(_triangular_solve, **settings),
}
