"""Comparison, specification tests, regime statistics and dating rules."""

from regimezoo._lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "bayes_factor": "comparison",
        "bootstrap_test": "regime_tests",
        "classification": "criteria",
        "combine": "combination",
        "compare": "comparison",
        "dating_check": "dating_checks",
        "davies_bound": "regime_tests",
        "describe_returns": "descriptive",
        "hansen_bound": "hansen",
        "information_criteria": "criteria",
        "j_test": "regime_tests",
        "kolmogorov_smirnov_check": "one_step",
        "lagrange_multiplier_test": "hypothesis_tests",
        "leave_future_out": "cross_validation",
        "leave_one_out": "cross_validation",
        "likelihood_ratio_test": "hypothesis_tests",
        "lunde_timmermann": "dating",
        "market_endings": "regime_moments",
        "market_statistics": "regime_moments",
        "maxima": "likelihood_inference",
        "pagan_sossounov": "dating",
        "predictive_checks": "predictive",
        "regime_statistics": "regime_moments",
        "residual_tests": "one_step",
        "residuals": "one_step",
        "specification_from_varma": "specification_grid",
        "specification_search": "specification_grid",
        "standard_errors": "likelihood_inference",
        "wald_test": "hypothesis_tests",
        "wolfe_test": "regime_tests",
    },
)
