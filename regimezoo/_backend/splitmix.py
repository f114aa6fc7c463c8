"""SplitMix64 (Steele, Lea and Flood, 2014), on NumPy or JAX arrays of 64-bit states.

On a CPU, XLA compiles each use of JAX's default generator as a loop of its own, and a Gibbs sweep
has dozens. This one is a few operations that fuse with whatever reads them.
"""

import math
from typing import Any

import jax
import numpy as np
from jax.extend.random import define_prng_impl

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
# They keep a key's numbers, its children and its folds apart.
_BITS, _CHILDREN, _FOLDS = (np.uint64(tag << 62) for tag in (0, 1, 2))


def mixed(state: Any) -> Any:
    for shift, multiplier in _MIXERS:
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(multiplier)
    return state ^ (state >> np.uint64(31))


def state_of(words: Any) -> Any:
    """From a raw key: 32-bit words along the last axis."""
    wide = words.astype(np.uint64)
    return (wide[..., 0] << np.uint64(32)) | wide[..., -1]


def words_of(state: Any) -> Any:
    return (state[..., None] >> np.array([32, 0], np.uint64)).astype(np.uint32)


def bits(state: Any, shape: tuple[int, ...], width: int) -> Any:
    """The next numbers of each state's sequence, along new last axes."""
    return (_sequence(state + _BITS, shape) >> np.uint64(64 - width)).astype(f"uint{width}")


def split(state: Any, shape: tuple[int, ...]) -> Any:
    return _sequence(state + _CHILDREN, shape)


def folded_in(state: Any, number: Any) -> Any:
    return mixed(state + _FOLDS + _GOLDEN * number.astype(np.uint64))


def _sequence(state: Any, shape: tuple[int, ...]) -> Any:
    counters = state.__array_namespace__().arange(1, math.prod(shape) + 1, dtype=np.uint64)
    return mixed(state[..., None] + _GOLDEN * counters).reshape((*state.shape, *shape))


_GENERATOR = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: words_of(mixed(seed.astype(np.uint64))),
    split=lambda key, shape: words_of(split(state_of(key), shape)),
    random_bits=lambda key, width, shape, *_, **__: bits(state_of(key), shape, width),
    fold_in=lambda key, number: words_of(folded_in(state_of(key), number)),
    name="splitmix64",
    tag="splitmix",
)


def quick_key(key: Any) -> jax.Array:
    """A key of this generator, from any other. It needs float64 on, and is `key` without."""
    if not jax.enable_x64.value:
        return key
    return jax.random.wrap_key_data(jax.random.key_data(key)[..., -2:], impl=_GENERATOR)
