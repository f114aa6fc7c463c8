"""Pareto-smoothed importance weights (Vehtari et al., 2024).

They are computed here because importing ArviZ takes longer than an importance sampler's whole fit.
"""

import math

import numpy as np
from jaxtyping import Float
from scipy import special

RELIABLE_SHAPE = 0.7

_FEWEST_IN_TAIL, _PRIOR_DRAWS, _PRIOR_SHAPE = 5, 10, 0.5


def smooth_log_weights(
    log_weights: Float[np.ndarray, " draw"],
) -> tuple[Float[np.ndarray, " draw"], float]:
    """Normalised log weights, and the tail's shape k; above 0.7 they are not to be trusted."""
    logs, shape = np.maximum(log_weights - np.max(log_weights), -1e4), math.inf
    if np.ptp(logs) < 1e-9:
        return logs - special.logsumexp(logs), -math.inf
    order, weights = np.argsort(logs, kind="stable"), np.exp(logs)
    size = math.ceil(min(len(logs) / 5, 3 * math.sqrt(len(logs))))
    threshold = max(weights[order[-size - 1]], np.finfo(float).tiny)
    tail = order[weights[order] > threshold]
    if len(tail) >= _FEWEST_IN_TAIL:
        shape, scale = _generalised_pareto(weights[tail] - threshold)
    if math.isfinite(shape):
        beyond = 1 - (np.arange(len(tail)) + 0.5) / len(tail)
        expected = threshold + scale * special.boxcox(1 / beyond, shape)
        logs[tail] = np.minimum(np.log(expected), 0)
    return logs - special.logsumexp(logs), shape if math.isfinite(shape) else math.inf


def _generalised_pareto(excesses: Float[np.ndarray, " draw"]) -> tuple[float, float]:
    """Zhang and Stephens' (2009) shape and scale of sorted excesses, with a weak prior on k.

    Their theta, which is -shape / scale, is averaged over a grid by its profile likelihood.
    """
    count = len(excesses)
    points, quartile = 30 + math.isqrt(count), excesses[int(count / 4 + 0.5) - 1]
    with np.errstate(all="ignore"):
        spread = 1 - np.sqrt(points / (np.arange(points) + 0.5))
        thetas = 1 / excesses[-1] + spread / (3 * quartile)
        shapes = np.log1p(-thetas[:, None] * excesses).mean(1)
        theta = special.softmax(count * (np.log(-thetas / shapes) - shapes - 1)) @ thetas
        shape = np.log1p(-theta * excesses).mean()
        shrunk = (count * shape + _PRIOR_DRAWS * _PRIOR_SHAPE) / (count + _PRIOR_DRAWS)
        return float(shrunk), float(-shape / theta)
