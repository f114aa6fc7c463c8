"""`exp` and `log` for the passes over the dates, right to the last digit or two.

On a CPU, XLA either calls the C library for each float64 element or fuses the function into a loop
that does not vectorise. There these are polynomials in kernels of their own, and elsewhere XLA's.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Elementwise = Callable[[Array], Array]

# In two parts. The first has 32 bits, and so multiplies exactly.
_LOG_TWO = 0.6931471803691238, 1.9082149292705877e-10
_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)
_FRACTION_BITS, _EXPONENT_BIAS, _LEAST_EXPONENT = 52, 1023, -708.0
_FEWEST = 512  # elements, that repay a kernel of their own


def _polynomial(point: Array, coefficients: list[float]) -> Array:
    """By Estrin's scheme, whose products do not wait for each other. The constant comes first."""
    terms: list[Any] = coefficients
    while len(terms) > 1:
        pairs = [low + high * point for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, point = pairs + terms[2 * len(pairs) :], point * point
    return terms[0]


def _exp(exponent: Array) -> Array:
    """2^k exp(r), with r within half of log 2."""
    bounded = lax.clamp(_LEAST_EXPONENT, exponent, 710.0)
    twos = lax.floor(bounded * (1 / math.log(2)) + 0.5)
    rest = bounded - twos * _LOG_TWO[0] - twos * _LOG_TWO[1]
    # Half the power and twice the series, as 2^1024 is not a float.
    bits = (twos.astype(np.int32) + (_EXPONENT_BIAS - 1)).astype(np.int64) << _FRACTION_BITS
    series = _polynomial(rest, [2 / math.factorial(n) for n in range(14)])
    power = series * lax.bitcast_convert_type(bits, np.float64)
    return lax.select(exponent < _LEAST_EXPONENT, lax.full_like(power, 0), power)


def _log(value: Array) -> Array:
    """k log 2 + 2 artanh((m - 1) / (m + 1)), with m within root 2 of one."""
    bits = lax.bitcast_convert_type(value, np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> _FRACTION_BITS
    mantissa = lax.bitcast_convert_type(bits - (twos << _FRACTION_BITS), np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = ratio * _polynomial(ratio * ratio, [2 / n for n in range(1, 21, 2)])
    logarithm = twos.astype(np.int32).astype(np.float64) * math.log(2) + series
    edge = jnp.where(value > 0, np.inf, jnp.where(value == 0, -np.inf, np.nan))
    return jnp.where((value > 0) & (value < np.inf), logarithm, edge)


def _polynomial_of(written_out: Elementwise, native: Elementwise, array: Array) -> Array:
    if array.dtype != np.float64 or array.size < _FEWEST:
        return native(array)
    if array.ndim == 1:
        return _in_a_branch(written_out, native, array)
    # A kernel that also flattens its argument divides out the position of every element.
    flat = _in_a_branch(
        lambda own: _in_a_branch(written_out, native, own.ravel()),
        lambda own: native(own.ravel()),
        array,
    )
    return flat.reshape(array.shape)


def _kept_apart(array: Array) -> Array:
    return _in_a_branch(lambda own: own, lambda own: own + (_first(own) - math.pi), array)


def _in_a_branch(usual: Elementwise, same: Elementwise, array: Array) -> Array:
    """Nothing else keeps XLA from fusing a kernel into its neighbours' loops. The other branch
    gives the same result, and the test only has to be one that the compiler cannot decide.
    """
    return lax.cond(_first(array) == math.pi, same, usual, array)


def _first(array: Array) -> Array:
    return array[(0,) * array.ndim]


def _operation(
    name: str,
    native: Elementwise,
    on_a_cpu: Elementwise,
    derivative: Callable[[Array, Array, Array], Array],
) -> Elementwise:
    """One operation until it is lowered, so that it costs no more to trace or to interpret."""
    primitive = Primitive(f"regimezoo_{name}")
    primitive.def_impl(native)
    primitive.def_abstract_eval(lambda array: array)
    ad.defjvp2(primitive, derivative)
    batching.defvectorized(primitive)
    mlir.register_lowering(primitive, mlir.lower_fun(native, multiple_results=False))
    mlir.register_lowering(primitive, mlir.lower_fun(on_a_cpu, multiple_results=False), "cpu")
    return primitive.bind


exp = _operation(
    "exp", jnp.exp, partial(_polynomial_of, _exp, jnp.exp), lambda change, y, _: change * y
)
log = _operation(
    "log", jnp.log, partial(_polynomial_of, _log, jnp.log), lambda change, _, x: change / x
)
# Its argument, computed once rather than again inside each kernel that reads it.
materialised = _operation("materialised", jnp.asarray, _kept_apart, lambda change, _, __: change)
