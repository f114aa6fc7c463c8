"""The engines, and `fit`, which chooses among them."""

from regimezoo._utils.lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "EM": "engines.em",
        "Gibbs": "engines.gibbs",
        "GibbsKernel": "under_numpyro",
        "Importance": "engines.importance",
        "NUTS": "engines.nuts",
        "SMC": "engines.smc",
        "SVI": "engines.svi",
        "VI": "engines.vi",
        "evidence": "evidence.marginal_likelihood",
        "fit": "fitting",
        "fit_many": "batch",
        "init_to_guess": "under_numpyro",
    },
)
