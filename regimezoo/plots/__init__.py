"""Figures. Each takes and returns matplotlib axes."""

from regimezoo._lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(__name__, {"regimes": "timeline"})
