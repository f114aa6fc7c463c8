"""Figures. Each takes and returns matplotlib axes, and a regime has one colour in all of them."""

from regimezoo._utils.lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "comparison": "diagnostics",
        "correlations": "distributions",
        "densities": "distributions",
        "elbo": "diagnostics",
        "fan": "timeline",
        "fitted": "timeline",
        "frontiers": "decisions",
        "holdings": "decisions",
        "impulse_responses": "responses",
        "variance_decomposition": "responses",
        "regimes": "timeline",
        "traces": "diagnostics",
        "transitions": "distributions",
        "value_at_risk": "decisions",
        "wealth": "decisions",
        "weights": "decisions",
    },
)
