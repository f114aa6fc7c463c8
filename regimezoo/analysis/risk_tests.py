"""Losses and backtests of a value at risk and an expected shortfall, both given as returns."""

import numpy as np
from jaxtyping import Bool, Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

Dated = Float[np.ndarray, " date"]

_LAGS, _SIMULATIONS, _CHUNK_ELEMENTS = 4, 999, 1_000_000
_FEWEST_BREACHES, _NORMAL_BREACHES = 2, 100  # expected ones
_BASEL_DATES = 250


def quantile_loss(realised: Dated, value_at_risk: Dated, level: float) -> Dated:
    return (level - (realised < value_at_risk)) * (realised - value_at_risk)


def joint_score(realised: Dated, value_at_risk: Dated, shortfall: Dated, level: float) -> Dated:
    """Fissler and Ziegel's loss, as FZ0 of Patton, Ziegel and Chen (2019). Lower is better.

    It needs a shortfall that is a loss, and is NaN elsewhere.
    """
    loss = np.where(shortfall < 0, -shortfall, np.nan)
    excess = np.maximum(value_at_risk - realised, 0)
    return (excess / level - value_at_risk) / loss + np.log(loss) - 1


def enough_breaches(dates: int, level: float) -> bool:
    return dates * level >= _FEWEST_BREACHES and dates > 5 * _LAGS


def dynamic_quantile_p(
    breaches: Bool[np.ndarray, " date"], value_at_risk: Dated, level: float
) -> float:
    """Engle and Manganelli's test that no lagged breach, nor the value at risk, foretells a breach.

    Its chi-squared distribution fails for rare breaches, so the p-value is from independent
    simulated ones.
    """
    risk = (value_at_risk - value_at_risk.mean()) / (value_at_risk.std() or 1)
    common = np.stack([np.ones(len(risk)), risk])[:, _LAGS:]

    def statistics(hits: Bool[np.ndarray, "series date"]) -> np.ndarray:
        gaps = hits - level
        lagged = sliding_window_view(gaps, len(breaches) - _LAGS, axis=1)  # the last is today's
        products, cross = np.einsum("sit,sjt->sij", lagged, lagged), lagged @ common.T
        corner = np.broadcast_to(common @ common.T, (len(gaps), 2, 2))
        moments = np.block([[corner, cross.mT], [cross, products]])
        pull = moments[:, :-1, -1:]
        return (pull.mT @ np.linalg.pinv(moments[:, :-1, :-1], 1e-10, True) @ pull).ravel()

    random, dates = np.random.default_rng(0), len(breaches)
    chunks = np.array_split(range(_SIMULATIONS), -(-_SIMULATIONS * dates // _CHUNK_ELEMENTS))
    null = [statistics(random.random((len(c), dates)) < level) for c in chunks if len(c)]
    extreme = np.concatenate(null) >= statistics(breaches[None])[0] * (1 - 1e-9)
    return (1 + extreme.sum()) / (1 + _SIMULATIONS)


def shortfall_p(ranks: Dated, level: float) -> float:
    """Du and Escanciano's (2017) two-sided test of the whole tail beyond the value at risk.

    `ranks` are the forecasts' distribution functions at the outcomes. The statistic adds up how
    deep into the tail each lies, which is a binomial number of uniform depths if they are right.
    """
    return float(depth_p(np.maximum(1 - ranks / level, 0).sum(), len(ranks), level))


def depth_p(depths: Float[np.ndarray, "*series"], dates: int, level: float) -> np.ndarray:
    if dates * level > _NORMAL_BREACHES:
        scores = (depths - dates * level / 2) / np.sqrt(dates * level * (1 / 3 - level / 4))
        return 2 * special.ndtr(-abs(scores))
    random = np.random.default_rng(0)
    counts = random.binomial(dates, level, 10 * _SIMULATIONS)
    uniform = random.random((len(counts), counts.max()))
    null = np.sort((uniform * (np.arange(counts.max()) < counts[:, None])).sum(1))
    rarer = np.minimum(null.searchsorted(depths, "right"), len(null) - null.searchsorted(depths))
    return np.minimum(2 * (1 + rarer) / (1 + len(null)), 1.0)


def traffic_light(breaches: Bool[np.ndarray, " date"], level: float) -> str:
    """The Basel zone of the last 250 dates: at 1%, yellow from 5 breaches and red from 10."""
    return str(traffic_lights(breaches, level))


def traffic_lights(breaches: Bool[np.ndarray, "*series date"], level: float) -> np.ndarray:
    recent = breaches[..., -_BASEL_DATES:]
    chances = special.bdtr(recent.sum(-1), recent.shape[-1], level) * recent.any(-1)
    return np.select([chances < 0.95, chances < 0.9999], ["green", "yellow"], "red")
