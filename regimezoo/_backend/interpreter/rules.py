"""JAX's operations in NumPy, on arrays whose last axis is a batch.

Each entry takes an equation and its parameters. It returns the function to call, which must pickle,
or None if the operation changes nothing.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import itemgetter, methodcaller
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from regimezoo._backend import splitmix
from regimezoo._backend.interpreter import algebra, indexing
from regimezoo._backend.interpreter.tape import of_one_batch

Rule: TypeAlias = Callable[..., Any] | None
Shape: TypeAlias = tuple[int, ...]


def _always(function: Callable[..., Any]) -> Callable[..., Rule]:
    return lambda *_, **__: function


def _result(equation: Any) -> Any:
    return equation.outvars[0].aval


def _operand(equation: Any) -> Any:
    return equation.invars[0].aval


# Element by element


def _rsqrt(array: np.ndarray) -> np.ndarray:
    return 1 / np.sqrt(array)


def _one_minus_square(array: np.ndarray) -> np.ndarray:
    return (1 - array) * (1 + array)


def _raised(exponent: int, array: np.ndarray) -> np.ndarray:
    return array**exponent


def _quotient(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Of integers, rounded toward zero."""
    return (left - np.fmod(left, right)) // right


def _select(which: np.ndarray, *cases: np.ndarray) -> np.ndarray:
    return np.where(which, cases[1], cases[0]) if len(cases) == 2 else np.choose(which, cases)


def _clamp(low: np.ndarray, array: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(array, low), high)


def _shift_right(array: np.ndarray, bits: np.ndarray) -> np.ndarray:
    unsigned = f"u{array.itemsize}"
    return (array.view(unsigned) >> bits.view(unsigned)).view(array.dtype)


def _round_away(array: np.ndarray) -> np.ndarray:
    whole = np.trunc(array)
    return whole + np.sign(array) * (np.abs(array - whole) >= 0.5)


def _polynomial(point: np.ndarray, *coefficients: np.ndarray) -> np.ndarray:
    """The constant comes first."""
    first = np.broadcast_arrays(coefficients[-1], point)[0]
    return reduce(lambda total, own: total * point + own, coefficients[-2::-1], first)


def _convert(equation: Any, new_dtype: np.dtype, **_: object) -> Rule:
    return None if _operand(equation).dtype == new_dtype else methodcaller("astype", new_dtype)


def _bitcast(equation: Any, new_dtype: np.dtype) -> Rule:
    if _operand(equation).dtype.itemsize != new_dtype.itemsize:
        raise NotImplementedError
    return methodcaller("view", new_dtype)


_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "acos": np.arccos,
    "add": np.add,
    "add_any": np.add,
    "and": np.bitwise_and,
    "atan": np.arctan,
    "ceil": np.ceil,
    "clamp": _clamp,
    "cos": np.cos,
    "digamma": special.psi,
    "eq": np.equal,
    "erf": special.erf,
    "erf_inv": special.erfinv,
    "erfc": special.erfc,
    "exp": np.exp,
    "expm1": np.expm1,
    "floor": np.floor,
    "ge": np.greater_equal,
    "gt": np.greater,
    "is_finite": np.isfinite,
    "le": np.less_equal,
    "lgamma": special.gammaln,
    "log": np.log,
    "log1p": np.log1p,
    "logistic": special.expit,
    "lt": np.less,
    "max": np.maximum,
    "min": np.minimum,
    "mul": np.multiply,
    "ne": np.not_equal,
    "neg": np.negative,
    "nextafter": np.nextafter,
    "not": np.invert,
    "one_minus_square": _one_minus_square,
    "or": np.bitwise_or,
    "polynomial": _polynomial,
    "polygamma": special.polygamma,
    "pow": np.power,
    "regularized_incomplete_beta": special.betainc,
    "regimezoo_exp": np.exp,
    "regimezoo_log": np.log,
    "rem": np.fmod,
    "rsqrt": _rsqrt,
    "select_n": _select,
    "shift_left": np.left_shift,
    "shift_right_logical": _shift_right,
    "sign": np.sign,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "square": np.square,
    "sub": np.subtract,
    "tanh": np.tanh,
    "xor": np.bitwise_xor,
}


# Shapes


def _reshaped(shape: Shape, array: np.ndarray) -> np.ndarray:
    return array.reshape(*shape, array.shape[-1])


def _reshape(equation: Any, **settings: object) -> Rule:
    if equation.primitive.name == "reshape" and settings["dimensions"] is not None:
        raise NotImplementedError
    shape = _result(equation).shape
    return None if shape == _operand(equation).shape else partial(_reshaped, shape)


def _filled(shape: Shape, placed: Shape, array: np.ndarray) -> np.ndarray:
    filled = np.empty((*shape, array.shape[-1]), array.dtype)
    filled[...] = array.reshape(*placed, array.shape[-1])
    return filled


def _broadcast(equation: Any, shape: Shape, broadcast_dimensions: Shape, **_: object) -> Rule:
    sizes = dict(zip(broadcast_dimensions, _operand(equation).shape, strict=True))
    if list(sizes) != sorted(sizes):
        raise NotImplementedError
    placed = tuple(sizes.get(axis, 1) for axis in range(len(shape)))
    return _reshape(equation) if placed == shape else partial(_filled, shape, placed)


def _iota(shape: Shape, axis: int, dtype: np.dtype) -> np.ndarray:
    return np.indices(shape, dtype)[axis][..., None]


def _joined(join: Callable[..., np.ndarray], axis: int, *arrays: np.ndarray) -> np.ndarray:
    return join(of_one_batch(arrays), axis)


def _slice(
    equation: Any, start_indices: Shape, limit_indices: Shape, strides: Shape | None
) -> Rule:
    steps = strides or [1] * len(start_indices)
    return itemgetter(tuple(map(slice, start_indices, limit_indices, steps)))


def _padded(
    shape: Shape, place: tuple, kept: tuple, array: np.ndarray, filler: np.ndarray
) -> np.ndarray:
    padded = np.empty((*shape, max(array.shape[-1], filler.shape[-1])), array.dtype)
    padded[...] = filler
    padded[place] = array
    return padded[kept]


def _pad(equation: Any, padding_config: Sequence[Shape]) -> Rule:
    """Negative padding cuts the array, once it is padded."""
    shape, place, kept = [], [], []
    for size, (low, high, gap) in zip(_result(equation).shape, padding_config, strict=True):
        shape.append(size - min(low, 0) - min(high, 0))
        place.append(slice(max(low, 0), shape[-1] - max(high, 0), gap + 1))
        kept.append(slice(-min(low, 0), size - min(low, 0)))
    return partial(_padded, tuple(shape), tuple(place), tuple(kept))


_SHAPES: dict[str, Callable[..., Rule]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda _, dimension: partial(_joined, np.concatenate, dimension),
    "iota": lambda _, dtype, shape, dimension, **__: partial(_iota, shape, dimension, dtype),
    "pad": _pad,
    "reshape": _reshape,
    "rev": lambda _, dimensions: partial(np.flip, axis=dimensions),
    "slice": _slice,
    "split": lambda _, sizes, axis: partial(
        np.split, indices_or_sections=np.cumsum(sizes[:-1], dtype=int), axis=axis
    ),
    "squeeze": _reshape,
    "stack": lambda _, axis: partial(_joined, np.stack, axis),
    "tile": lambda _, reps: partial(np.tile, reps=(*reps, 1)),
    "transpose": lambda _, permutation: methodcaller("transpose", (*permutation, -1)),
    "unstack": lambda _, axis: partial(np.moveaxis, source=axis, destination=0),
}


# Along axes


def _reduce(function: np.ufunc) -> Callable[..., Rule]:
    return lambda equation, axes, **_: partial(
        function.reduce, axis=tuple(axes), dtype=_result(equation).dtype
    )


def _accumulated(function: np.ufunc, axis: int, reverse: bool, array: np.ndarray) -> np.ndarray:
    if reverse:
        return np.flip(function.accumulate(np.flip(array, axis), axis, array.dtype), axis)
    return function.accumulate(array, axis, array.dtype)


def _accumulate(function: np.ufunc) -> Callable[..., Rule]:
    return lambda _, axis, reverse: partial(_accumulated, function, axis, reverse)


def _position(method: str, axis: int, dtype: np.dtype, array: np.ndarray) -> np.ndarray:
    return getattr(array, method)(axis).astype(dtype)


def _sorted(axis: int, key_count: int, *arrays: np.ndarray) -> list[np.ndarray]:
    order = np.lexsort(tuple(of_one_batch(arrays[:key_count]))[::-1], axis)
    return [np.take_along_axis(array, order, axis) for array in arrays]


_ALONG_AXES: dict[str, Callable[..., Rule]] = {
    "argmax": lambda _, axes, index_dtype: partial(_position, "argmax", axes[0], index_dtype),
    "argmin": lambda _, axes, index_dtype: partial(_position, "argmin", axes[0], index_dtype),
    "cummax": _accumulate(np.maximum),
    "cumprod": _accumulate(np.multiply),
    "cumsum": _accumulate(np.add),
    "reduce_and": _reduce(np.logical_and),
    "reduce_max": _reduce(np.maximum),
    "reduce_min": _reduce(np.minimum),
    "reduce_or": _reduce(np.logical_or),
    "reduce_prod": _reduce(np.multiply),
    "reduce_sum": _reduce(np.add),
    "sort": lambda _, dimension, num_keys, **__: partial(_sorted, dimension, num_keys),
}


# Random numbers. Whatever its generator, a key is held as SplitMix's state.


def _key_from_words(words: np.ndarray) -> np.ndarray:
    return splitmix.state_of(np.moveaxis(words, -2, -1))


def _words_of_key(state: np.ndarray) -> np.ndarray:
    return np.moveaxis(splitmix.words_of(state), -1, -2)


def _unwrap(equation: Any) -> Rule:
    if _result(equation).shape[-1] != 2:
        raise NotImplementedError
    return _words_of_key


def _stream(draw: Callable[..., np.ndarray], shape: Shape, state: np.ndarray) -> np.ndarray:
    """`draw` gives the new axes last, and here they go before the batch."""
    return np.moveaxis(draw(state, shape), state.ndim - 1, -1)


def _bits(equation: Any, bit_width: int, shape: Shape, **_: object) -> Rule:
    draw = partial(_stream, partial(splitmix.bits, width=bit_width), shape)
    if len(equation.outvars) > 1:
        raise NotImplementedError
    return partial(_listed, draw) if equation.primitive.multiple_results else draw


def _listed(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> list[np.ndarray]:
    return [function(*arrays)]


def _gamma(log_space: bool, state: np.ndarray, shape: np.ndarray) -> np.ndarray:
    uniform = ((splitmix.bits(state, (), 64) >> np.uint64(12)) + 0.5) / 2.0**52
    draws = np.maximum(special.gammaincinv(shape, uniform), np.finfo(shape.dtype).tiny)
    return (np.log(draws) if log_space else draws).astype(shape.dtype)


_RANDOM: dict[str, Callable[..., Rule]] = {
    "random_bits": _bits,
    "random_fold_in": _always(splitmix.folded_in),
    "random_gamma": lambda _, log_space, **__: partial(_gamma, log_space),
    "random_seed": _always(methodcaller("astype", np.uint64)),
    "random_split": lambda _, shape, **__: partial(_stream, splitmix.split, shape),
    "random_unwrap": _unwrap,
    "random_wrap": _always(_key_from_words),
}


def _platform_index(equation: Any, platforms: Sequence[Sequence[str] | None]) -> Rule:
    place = next(n for n, names in enumerate(platforms) if names is None or "cpu" in names)
    return partial(np.full, 1, place, _result(equation).dtype)


RULES: dict[str, Callable[..., Rule]] = {
    **{name: _always(function) for name, function in _ELEMENTWISE.items()},
    "bitcast_convert_type": _bitcast,
    "convert_element_type": _convert,
    "div": lambda equation: np.divide if _result(equation).dtype.kind == "f" else _quotient,
    "integer_pow": lambda _, y: np.square if y == 2 else partial(_raised, y),
    "platform_index": _platform_index,
    "round": lambda _, rounding_method: np.rint if rounding_method else _round_away,
    **_SHAPES,
    **_ALONG_AXES,
    **_RANDOM,
    **indexing.RULES,
    **algebra.RULES,
}
