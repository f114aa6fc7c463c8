"""What a fit hands back, and how it is stored."""

from regimezoo._utils.lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {"Fit": "fit", "Forecast": "forecast", "from_parameters": "given", "load": "storage"},
)
