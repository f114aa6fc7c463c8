"""Functions that the host calls as programs, each built once for a shape and kept on disk.

The first argument of such a function is static, like a model. The others are pytrees of arrays.
"""

import gc
import hashlib
import math
import pickle
import threading
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import cache, lru_cache, update_wrapper
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
import numpyro
from jax.experimental import serialize_executable
from jaxtyping import PyTree

from regimezoo._backend import cache as disk
from regimezoo._backend import cancelling, internals, keys, stopwatch
from regimezoo._backend.runtime import current_device, in_background, is_traced, to_numpy

Built = TypeVar("Built")

# XLA's older code generator for CPUs takes half the time.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False}
# Small kernels are only delayed by threads and by calls to libraries.
_OPTIONS_IF_SMALL = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
_SMALL_ELEMENTS = 1 << 17  # of the largest argument, in one batch member

_built: dict[Hashable, Any] = {}
_building: dict[Hashable, threading.Lock] = {}
_tracing = threading.RLock()  # NumPyro's stack of handlers belongs to the process
_thread = threading.local()


@contextmanager
def own_handlers() -> Iterator[None]:
    """Around any use of NumPyro's handlers, to hide it from the caller's and from other threads."""
    with _tracing, numpyro.handlers.block():
        _thread.traces = getattr(_thread, "traces", 0) + 1
        try:
            yield
        finally:
            _thread.traces -= 1


class Signature(NamedTuple):
    """A function, and all that its trace depends on."""

    function: Callable[..., PyTree]
    static: Hashable
    layout: Any
    types: tuple[tuple[tuple[int, ...], np.dtype], ...]
    x64: bool

    @classmethod
    def of(
        cls,
        function: Callable[..., PyTree],
        static: Hashable,
        layout: Any,
        leaves: Sequence[Any],
    ) -> "Signature":
        types = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        return cls(function, static, layout, types, jax.enable_x64.value)

    def key(self, *purpose: object) -> str | None:
        arrays = str(self.layout), str(self.types)
        return keys.key_of(self.function, self.static, arrays, purpose)

    @contextmanager
    def tracing(self) -> Iterator[None]:
        """NumPyro's checks of arguments compile programs of their own, so only users get them."""
        checks = nullcontext() if self.key() is None else numpyro.validation_enabled(False)
        with own_handlers(), checks, internals.eval_context():
            cancelling.stop_if_cancelled()  # the wait for the lock may have been long
            yield

    def trace(self, **options: Any) -> tuple[jax.stages.Traced, Any]:
        """With flat arguments and results, and the layout of those."""
        layouts = []

        def flat(*leaves: jax.Array) -> list[jax.Array]:
            results, layout = jax.tree.flatten(
                self.function(self.static, *self.layout.unflatten(leaves))
            )
            layouts.append(layout)
            return results

        flat.__name__ = getattr(self.function, "__name__", "program")
        with self.tracing():
            shapes = [jax.ShapeDtypeStruct(*one) for one in self.types]
            return jax.jit(flat, **options).trace(*shapes), layouts[0]


def flattened(arguments: PyTree) -> tuple[list[Any], Any]:
    """Leaves that all have a shape and a dtype, and their layout."""
    leaves, layout = jax.tree.flatten(arguments)
    return [leaf if hasattr(leaf, "dtype") else np.asarray(leaf) for leaf in leaves], layout


def once(name: Hashable, build: Callable[[], Built]) -> Built:
    """Threads that want the same thing wait for the one that builds it."""
    try:
        return _built[name]
    except KeyError:
        pass
    # A thread that is tracing must not wait, as the builder may be waiting for it.
    tracing = getattr(_thread, "traces", 0)
    with nullcontext() if tracing else _building.setdefault(name, threading.Lock()):
        return _built[name] if name in _built else _built.setdefault(name, build())


def stored(
    key: str | None,
    build: Callable[[], Built],
    pack: Callable[[Built], object] = lambda built: built,
    unpack: Callable[[Any], Built] = lambda packed: packed,
) -> Built:
    """From the cache; or else built and put there, in place of any entry that does not load."""
    if key is not None and (content := disk.read(key)) is not None:
        with suppress(Exception):
            return unpack(pickle.loads(content))
    with stopwatch.compiling():
        built = build()
    if key is not None and disk.is_on() and keys.source_is_unchanged():
        with suppress(Exception):  # not every program can be serialised
            disk.write(key, pickle.dumps(pack(built)))
    return built


class Compiled:
    """A function compiled by XLA for the current device. It returns NumPy arrays.

    Inside another traced function it is a plain `jax.jit`.
    """

    def __init__(self, function: Callable[..., PyTree]) -> None:
        self.function = function
        self._inside = jax.jit(function, static_argnums=0)
        update_wrapper(self, function)

    def __call__(self, static: Hashable, *arguments: PyTree) -> PyTree:
        leaves, layout = flattened(arguments)
        if is_traced(leaves) or jax.config.values["jax_disable_jit"]:
            return self._inside(static, *arguments)
        executable, results = self._executable(Signature.of(self.function, static, layout, leaves))
        with internals.eval_context():
            return results.unflatten(to_numpy(executable(*leaves)))

    def prepare(self, static: Hashable, *arguments: PyTree) -> None:
        """Begin to compile for such arguments, while the caller goes on."""
        leaves, layout = flattened(arguments)
        signature = Signature.of(self.function, static, layout, leaves)
        if (signature, current_device()) not in _building:
            in_background(self._executable, signature)

    def _executable(self, signature: Signature) -> tuple[jax.stages.Compiled, Any]:
        device = current_device()
        return once((signature, device), lambda: executable(signature, [device]))


@cache
def compiled(function: Callable[..., PyTree]) -> Compiled:
    return Compiled(function)


def executable(
    signature: Signature, devices: Sequence[jax.Device], members_in_turn: int = 1, **options: Any
) -> tuple[jax.stages.Compiled, Any]:
    """With the layout of its results. `options` are those of `jax.jit`."""
    largest = max((math.prod(shape) for shape, _ in signature.types), default=0)
    small = largest <= _SMALL_ELEMENTS * members_in_turn

    def load(packed: tuple) -> jax.stages.Compiled:
        _load_lapack()
        code, arguments, results = packed
        return serialize_executable.deserialize_and_load(
            code, arguments, results, devices[0].client, devices
        )

    def build(*, known_by_text: bool) -> tuple[jax.stages.Compiled, Any]:
        with signature.tracing():  # held throughout, as lowering writes routines out
            traced, layout = signature.trace(**options)
            lowered, text_key = traced.lower(), None
        if known_by_text and disk.is_on() and (digest := _digest(lowered)):
            text_key = keys.key_of(digest, str(signature.types), list(devices))
        settings = _compiler_options(small) if devices[0].platform == "cpu" else {}
        settings = _missing_jaxs_cache(settings) if disk.is_on() else settings
        cancelling.stop_if_cancelled()
        program = stored(
            text_key, lambda: lowered.compile(settings), serialize_executable.serialize, load
        )
        return program, layout

    # A user's model is traced in every process, but compiled only if its trace is new.
    key = signature.key(list(devices))
    return stored(
        key,
        lambda: build(known_by_text=key is None),
        lambda built: (serialize_executable.serialize(built[0]), built[1]),
        lambda packed: (load(packed[0]), packed[1]),
    )


def _digest(lowered: jax.stages.Lowered) -> str | None:
    """Of a program and its constants, which JAX 0.12 keeps apart. None if that would not do."""
    text = lowered.as_text()
    constants = internals.hoisted_constants(lowered)
    if "callback" in text or ("jax.const" in text and not constants):
        return None
    digest = hashlib.sha256(text.encode())
    for constant in constants:
        if jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key):
            return None
        digest.update(np.asarray(constant).tobytes())
    return digest.hexdigest()


def result_shapes(function: Callable[..., PyTree], static: Hashable, *arguments: PyTree) -> PyTree:
    """What the function would return, as `jax.ShapeDtypeStruct`s."""
    leaves, layout = flattened(arguments)
    signature = Signature.of(function, static, layout, leaves)

    def build() -> tuple[Any, list[tuple]]:
        traced, results = signature.trace()
        return results, [(value.shape, value.dtype) for value in traced.jaxpr.out_avals]

    results, types = once((signature, "shapes"), lambda: stored(signature.key("shapes"), build))
    return results.unflatten([jax.ShapeDtypeStruct(*one) for one in types])


def forget_programs() -> None:
    """Drop those in memory, and JAX's own."""
    _built.clear()
    _building.clear()
    jax.clear_caches()
    gc.collect()


@lru_cache(maxsize=8)
def make_room_to_compile(program: Hashable) -> None:
    """Call before compiling `program`, a key. Repeats of a recent key cost nothing.

    Every compiled kernel takes memory maps, and Linux aborts a process that passes its limit of
    them, as some dozens of models would. So compiled programs are dropped well before that.
    """
    with suppress(OSError):
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        if Path("/proc/self/maps").read_bytes().count(b"\n") > 0.7 * limit:
            forget_programs()


@cache
def _compiler_options(small: bool) -> dict[str, Any]:
    """Those that this version of XLA knows."""
    wanted: dict[str, Any] = _OPTIONS | (_OPTIONS_IF_SMALL if small else {})
    with _tracing, internals.eval_context():
        nothing = jax.jit(lambda: None).lower()
    for options in wanted, {name: wanted[name] for name in wanted if name not in _OPTIONS}:
        with suppress(jax.errors.JaxRuntimeError):
            nothing.compile(options)
            return options
    return {}


def _missing_jaxs_cache(options: dict[str, Any]) -> dict[str, Any]:
    """A program that JAX loaded from its own cache loses its kernels when it is saved again.

    Disabling a pass that does not exist changes nothing but the key in that cache.
    """
    if not jax.config.values["jax_compilation_cache_dir"]:
        return options
    passes = filter(None, [options.get("xla_disable_hlo_passes"), uuid.uuid4().hex])
    return options | {"xla_disable_hlo_passes": ",".join(passes)}


@cache
def _load_lapack() -> None:
    """JAX does so when it lowers a factorisation. A loaded program would crash without it."""
    with _tracing, internals.eval_context(), jax.default_device("cpu"):
        square = jax.ShapeDtypeStruct((2, 2), np.float32)
        jax.jit(lambda matrix: jax.lax.linalg.cholesky(matrix, symmetrize_input=False)).lower(
            square
        )
