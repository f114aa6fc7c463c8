"""Ending a thread's work once nobody waits for it, as after Ctrl-C or another thread's error."""

import threading

_thread = threading.local()


def cancellations() -> tuple[threading.Event, ...]:
    """The events that would each end this thread's work."""
    return getattr(_thread, "events", ())


def watch(events: tuple[threading.Event, ...]) -> None:
    _thread.events = events


def stop_if_cancelled() -> None:
    if any(event.is_set() for event in cancellations()):
        raise KeyboardInterrupt
