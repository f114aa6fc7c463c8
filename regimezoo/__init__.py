"""Bayesian regime-switching models for asset returns, on JAX and NumPyro."""

from regimezoo._utils.lazy import lazy_exports

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "ConvergenceWarning": "errors",
        "DataWarning": "errors",
        "Fit": "results",
        "FitError": "errors",
        "Forecast": "results",
        "InputError": "errors",
        "backtest": "backtesting.recursive",
        "compare": "analysis",
        "datasets": "data",
        "disable_cache": "_backend.cache",
        "enable_cache": "_backend.cache",
        "evidence": "inference",
        "fit": "inference",
        "fit_many": "inference",
        "from_parameters": "results",
        "load": "risk_management.loading",
        "race": "backtesting.racing",
        "read_ranges": "data",
        "read_returns": "data",
        "read_riskless": "data",
        "risk": "risk_management.assessment",
        "Risk": "risk_management.result",
    },
    ("analysis", "chain", "data", "distributions", "inference", "models", "plots", "portfolio"),
)
