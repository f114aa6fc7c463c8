"""Counting the programs that JAX compiles."""

from collections import Counter
from contextlib import contextmanager

import jax

from regimezoo._backend import programs


@contextmanager
def compilations():
    """Yield a list of the programs that are compiled, interpreted or read from the cache anew."""
    seen, known = [], set(programs._built)

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
        signatures = [
            name if hasattr(name, "function") else name[0] for name in set(programs._built) - known
        ]
        names = [f"jit({signature.function.__name__})" for signature in signatures]
        seen += (Counter(names) - Counter(seen)).elements()
