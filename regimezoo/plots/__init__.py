"""Figures. Each takes and returns matplotlib axes, and a regime has one colour in all of them."""

from regimezoo._utils.lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(__name__)  # listed in __init__.pyi
