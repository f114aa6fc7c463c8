"""Pareto-smoothed importance weights (Vehtari et al., 2024), by whichever ArviZ is installed."""

import warnings

import numpy as np
from jaxtyping import Float
from scipy.special import logsumexp

RELIABLE_SHAPE = 0.7


def smooth_log_weights(
    log_weights: Float[np.ndarray, " draw"],
) -> tuple[Float[np.ndarray, " draw"], float]:
    """Normalised log weights, and the tail's shape k; above 0.7 they are not to be trusted."""
    import arviz

    log_weights = np.maximum(log_weights - np.max(log_weights), -1e4)
    if np.ptp(log_weights) < 1e-9:
        return log_weights - logsumexp(log_weights), -np.inf
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if arviz.__version__.startswith("0."):
            smoothed, shape = arviz.psislw(log_weights)
        else:
            from arviz_stats.base import array_stats

            try:
                smoothed, shape = array_stats.psislw(-log_weights)  # it takes log likelihoods
            except ValueError:  # too few distinct weights to fit a tail
                smoothed, shape = log_weights, np.inf
    return smoothed - logsumexp(smoothed), float(np.nan_to_num(shape, nan=np.inf, posinf=np.inf))
