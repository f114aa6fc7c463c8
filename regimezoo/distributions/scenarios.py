"""Averages over simulated returns, where one wild path must not rule them."""

import numpy as np
from jaxtyping import Float

Draws = Float[np.ndarray, "draw asset"]

FAR_SHARE = 0.005  # of a short's tail, which a Pareto distribution stands in for
_FITTED_SHARE = 0.1  # of that tail, which gives the distribution its shape
_WILDEST_SHAPE = 0.7  # from here on, no sample of any likely size tells the mean
_FEWEST_FAR, _FEWEST_FITTED = 3, 50
_CUT_TAIL, _STEADY_MEAN = 1e-4, 0.01
_QUARTILE_GAP, _MOST_ERRORS = 1.349, 10


def cut_tails(draws: Draws) -> Draws:
    """Hold each column within its 1-in-10,000 extremes."""
    return np.clip(draws, *np.quantile(draws, [_CUT_TAIL, 1 - _CUT_TAIL], axis=0))


def without_wildest(draws: Draws, share: float) -> Draws:
    """Less that share of the rows: those with a value farthest out for its column."""
    gaps = np.abs(draws - np.median(draws, 0))
    sizes = (gaps / np.maximum(np.median(gaps, 0), np.finfo(np.float32).tiny)).max(1)
    return draws[sizes <= np.quantile(sizes, 1 - share, method="higher")]


def centred_on(draws: Draws, mean: np.ndarray, scale: float) -> Draws:
    """Simple returns with each price rescaled to the known `mean`, which removes most noise.

    Where a few draws rule a price's average, that would move all the others, so it is left alone.
    """
    prices = scale + draws.mean(0)
    steady = draws.std(0) / np.sqrt(len(draws)) < _STEADY_MEAN * prices
    return (scale + draws) * np.divide(
        scale + mean, prices, np.ones(len(prices)), where=steady
    ) - scale


def noise_in_mean(shocks: Float[np.ndarray, "draw *axes"]) -> np.ndarray:
    """The average of shocks whose true mean is zero, less what only a wild path can explain."""
    low, high = np.quantile(shocks, [0.25, 0.75], axis=0)
    most = _MOST_ERRORS * (high - low) / _QUARTILE_GAP / np.sqrt(len(shocks))
    return np.clip(shocks.mean(0, float), -most, most)


def far_excess(loss: float, shape: float, *, capped: bool) -> float:
    """The mean excess over `loss` of a Pareto tail; infinite if that is too heavy to have one."""
    if shape > _WILDEST_SHAPE and not capped:
        return np.inf
    shape = min(shape, _WILDEST_SHAPE)
    return loss * shape / (1 - shape)


def far_levels(level: float, paths: float) -> tuple[float, float]:
    """The probabilities beyond which a Pareto tail stands in, and beyond which it is fitted."""
    far = min(max(FAR_SHARE * level, _FEWEST_FAR / paths), level, 0.1)
    return far, min(max(_FITTED_SHARE * level, _FEWEST_FITTED / paths), 0.25)


def unbounded_excess(
    returns: Float[np.ndarray, " draw"], edge: float, level: float, paths: float, *, capped: bool
) -> tuple[float, float]:
    """E[max(edge - return, 0)]: what the draws show, and what Hill's Pareto tail adds.

    The draws come from so many independent `paths`.
    """
    far, fitted = (int(one * len(returns)) for one in far_levels(level, min(paths, len(returns))))
    centre = np.median(returns)
    losses = centre - np.sort(np.partition(returns, fitted)[: fitted + 1])
    if not losses[-1] > 0:
        return float(np.maximum(edge - returns, 0).mean()), 0.0
    shape = np.log(losses[:-1] / losses[-1]).mean()
    near = np.clip(edge - returns, 0, max(edge - centre + losses[far], 0)).mean()
    return float(near), far / len(returns) * far_excess(losses[far], shape, capped=capped)
