"""How eager code calls JAX: in double precision, on threads, handing back NumPy."""

import gc
import os
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from regimezoo._options import require_count

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# XLA's older code generator for CPUs takes half the time. Only its wide scatters run slower.
_QUICK_COMPILER = {"xla_cpu_use_fusion_emitters": False}


def double_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` with float64 on, leaving the caller's setting alone."""

    @wraps(function)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


@contextmanager
def eagerly() -> Iterator[None]:
    """Compute at once and in float64, even while a caller's function is being traced."""
    with jax.enable_x64(True), jax.core.eval_context():
        yield


def compiled(
    function: Callable[..., Result], *, quickly: bool = True, **options: Any
) -> Callable[..., Result]:
    """`jax.jit` for a program that is only ever called from the host, as it sets the compiler."""
    if not quickly:
        return jax.jit(function, **options)
    program = cache(lambda: jax.jit(function, compiler_options=_compiler_options(), **options))
    return wraps(function)(lambda *arguments: program()(*arguments))


@cache
def program_of(function: Callable[..., Result], quickly: bool = True) -> Callable[..., Result]:
    """`compiled` once, with a static first argument."""
    return compiled(function, quickly=quickly, static_argnums=0)


@cache
def _compiler_options() -> dict[str, Any] | None:
    try:
        jax.jit(lambda: None, compiler_options=_QUICK_COMPILER).lower().compile()
    except jax.errors.JaxRuntimeError:  # later versions of XLA have dropped it
        return None
    return _QUICK_COMPILER


def current_device() -> jax.Device:
    """Where a program called now would run."""
    device = jax.default_device.value
    return device if isinstance(device, jax.Device) else jax.local_devices(backend=device)[0]


def to_numpy(tree: Any) -> Any:
    return jax.tree.map(np.asarray, tree)


def is_traced(*trees: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def random_key(seed: int, *stream: int) -> np.ndarray:
    """A raw JAX key for `seed` and a stream within it, made without compiling anything."""
    require_count("seed", seed, minimum=0)
    return np.random.SeedSequence(seed, spawn_key=stream).generate_state(2)


@lru_cache(maxsize=8)
def make_room_to_compile(program: Hashable) -> None:
    """Call before compiling `program`, a key. Repeats of a recent key cost nothing.

    Every compiled kernel takes memory maps, and Linux aborts a process that passes its limit of
    them, as some dozens of models would. So compiled programs are dropped well before that.
    """
    with suppress(OSError):
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        if Path("/proc/self/maps").read_bytes().count(b"\n") > 0.7 * limit:
            jax.clear_caches()
            gc.collect()


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def on_threads(
    function: Callable[[Any], Result], items: Iterable[Any], *, first_alone: bool = False
) -> list[Result]:
    """Map `function` over `items` on all cores, under the caller's precision and device.

    With `first_alone` the others wait for the first item, so that its program compiles once.
    """
    items = list(items)
    if first_alone and items:
        return [function(items[0]), *on_threads(function, items[1:])]
    if len(items) <= 1:
        return [function(item) for item in items]
    x64, device = jax.enable_x64.value, jax.default_device.value

    def call(item: Any) -> Result:
        with jax.enable_x64(x64), jax.default_device(device):
            return jax.block_until_ready(function(item))

    pool = ThreadPoolExecutor(min(core_count(), len(items)))
    try:
        return list(pool.map(call, items))
    finally:
        pool.shutdown(cancel_futures=True)
