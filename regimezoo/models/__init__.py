"""The models and their priors."""

from regimezoo._utils.lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "BullBear": "bull_bear",
        "BullBearPrior": "bull_bear",
        "Composed": "composed",
        "Custom": "custom",
        "FactorPrior": "factor",
        "FactorSwitching": "factor",
        "GARCHPrior": "garch",
        "MixturePrior": "mixture",
        "MixtureSwitching": "mixture",
        "Model": "model",
        "Multifractal": "multifractal",
        "MultivariatePrior": "multivariate",
        "MultivariateSwitching": "multivariate",
        "SwitchingCorrelation": "correlation",
        "SwitchingGARCH": "garch",
        "SwitchingVAR": "switching_var",
        "VARPrior": "switching_var",
    },
    ("parts",),
)
