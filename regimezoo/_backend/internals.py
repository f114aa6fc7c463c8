"""What we use of JAX and NumPyro beyond their stable interfaces. Each is looked up when needed."""

from contextlib import AbstractContextManager
from functools import cache
from importlib import import_module, metadata
from typing import Any, NamedTuple


class Internal(NamedTuple):
    module: str
    name: str
    purpose: str


EVAL_CONTEXT = Internal("jax.core", "eval_context", "compute at once inside a traced function")
TRACER = Internal("jax.core", "Tracer", "tell traced arrays from concrete ones")
SHAPED_ARRAY = Internal("jax.core", "ShapedArray", "state the shapes of a routine's results")
BACKENDS_STARTED = Internal(
    "jax._src.xla_bridge", "backends_are_initialized", "tell whether forking would hang"
)
HANDLER_STACK = Internal("numpyro.primitives", "_PYRO_STACK", "see NumPyro's active handlers")


@cache
def look_up(internal: Internal) -> Any:
    try:
        return getattr(import_module(internal.module), internal.name)
    except (ImportError, AttributeError) as error:
        library = internal.module.partition(".")[0]
        raise ImportError(
            f"{library} {metadata.version(library)} has no {internal.module}.{internal.name}, "
            f"which regimezoo needs to {internal.purpose}; upgrade regimezoo, or install an "
            f"earlier {library}"
        ) from error


def eval_context() -> AbstractContextManager:
    return look_up(EVAL_CONTEXT)()


def is_tracer(value: object) -> bool:
    return isinstance(value, look_up(TRACER))


def shaped_array(shape: tuple[int, ...], dtype: Any) -> Any:
    return look_up(SHAPED_ARRAY)(shape, dtype)


def active_handlers() -> list[Any]:
    return look_up(HANDLER_STACK)


def jax_has_started() -> bool:
    """True where that cannot be told, which is the safe answer."""
    try:
        return look_up(BACKENDS_STARTED)()
    except ImportError:
        return True


def hoisted_constants(lowered: object) -> tuple[Any, ...]:
    """Those that JAX 0.12 keeps apart from a program's text; none where it does not tell."""
    return tuple(getattr(getattr(lowered, "_lowering", None), "const_args", ()))
