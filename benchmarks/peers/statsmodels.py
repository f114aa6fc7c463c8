"""statsmodels' Markov switching regression."""

import numpy as np

from benchmarks.harness import require


def maximum(values: np.ndarray, regimes: int) -> float:
    """The log likelihood that its default `fit` reaches, with means and variances switching."""
    regression = require("statsmodels.api").tsa.MarkovRegression
    return regression(values, regimes, switching_variance=True).fit().llf
