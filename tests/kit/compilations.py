"""Counting the programs that JAX compiles."""

from contextlib import contextmanager

import jax


@contextmanager
def compilations():
    """Yield a list that gains an entry for each program compiled, or read from a disk cache."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
