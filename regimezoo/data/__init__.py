"""Readers, calendars and built-in data sets. Nothing here imports JAX."""

from regimezoo._utils.lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(__name__)  # listed in __init__.pyi
