"""What models are made of: y_t = mean_t(s_t) + scale_t(s_t) shock_t, with s_t a Markov chain."""

from regimezoo._utils.lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "ConstantMean": "means",
        "Covariance": "scales",
        "DrivenTransitions": "transitions",
        "Garch": "garch",
        "Shocks": "shocks",
        "Volatility": "volatility",
        "FreeTransitions": "transitions",
        "Parameter": "parameters",
        "Part": "part",
        "Regression": "means",
        "StudentShocks": "shocks",
    },
)
