"""The models and their priors."""

from regimezoo._lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "BullBear": "bull_bear",
        "BullBearPrior": "bull_bear",
        "Custom": "custom",
        "FactorPrior": "factor",
        "FactorSwitching": "factor",
        "MixturePrior": "mixture",
        "MixtureSwitching": "mixture",
        "Model": "model",
        "MultivariatePrior": "multivariate",
        "MultivariateSwitching": "multivariate",
        "SwitchingVAR": "switching_var",
        "VARPrior": "switching_var",
    },
)
