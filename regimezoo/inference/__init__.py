"""The engines, and `fit`, which chooses among them."""

from regimezoo._lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "EM": "em",
        "Gibbs": "gibbs",
        "GibbsKernel": "numpyro_kernel",
        "NUTS": "nuts",
        "SMC": "smc",
        "SVI": "svi",
        "VI": "vi",
        "evidence": "marginal_likelihood",
        "fit": "fitting",
        "fit_many": "batch",
    },
)
