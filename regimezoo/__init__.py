"""Bayesian regime-switching models for asset returns, on JAX and NumPyro."""

from regimezoo._utils.lazy import lazy_exports

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_exports(__name__)  # listed in __init__.pyi
