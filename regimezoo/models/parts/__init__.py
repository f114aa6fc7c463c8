"""What models are made of: y_t = mean_t(s_t) + scale_t(s_t) shock_t, with s_t a Markov chain."""

from regimezoo._utils.lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(__name__)  # listed in __init__.pyi
