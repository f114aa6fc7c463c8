"""Vu's simulations, with its in-sample measures."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import regimezoo as rz


def simulated(assets: int, random: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Returns, regimes, means and covariances."""
    if assets == 2:
        regimes = np.repeat([0, 1, 0], [300, 300, 400])
        means = np.array([[-0.5, -0.5], [1.0, 1.0]])
    else:
        regimes = np.arange(1000) // 48 % 2
        means = random.normal([[-0.5], [1.0]], 0.5, (2, assets))
    covs = np.stack([np.eye(assets), 2 * np.eye(assets) + 3])
    shocks = np.linalg.cholesky(covs)[regimes] @ random.standard_normal((1000, assets, 1))
    return means[regimes] + shocks[..., 0], regimes, means, covs


def divergence(fit: Any, means: np.ndarray, covs: np.ndarray) -> float:
    """KL from the true to the estimated law, averaged over regimes."""
    gap, cov = (fit.estimates["mean"] - means)[..., None], fit.estimates["cov"]
    traces = np.einsum("kii->k", np.linalg.solve(cov, covs + gap @ gap.mT))
    volumes = np.linalg.slogdet(cov)[1] - np.linalg.slogdet(covs)[1]
    return float((traces - means.shape[1] + volumes).mean() / 2)


def sections(read: Callable[[str], pd.DataFrame]) -> Iterator[Any]:
    yield """# Vu: simulations

One series of 1,000 dates for each size, restricted, with the default prior. The two-asset design
is the paper's. For 30 assets it gives only the length and the 20 switches, so the other values are
ours. Its Table 6 averages over series of 100 dates, so its levels are not comparable with these;
its finding, that the two engines score alike, is what carries over."""
    rows = {}
    for assets in 2, 30:
        returns, regimes, means, covs = simulated(assets, np.random.default_rng(assets))
        fast = rz.fit(rz.models.MultivariateSwitching(), returns)
        exact = rz.fit(fast.model, returns, "gibbs", start=fast)
        for fit in fast, exact:
            smoothed = fit.probabilities()
            errors = smoothed.to_numpy() @ fit.estimates["mean"] - means[regimes]
            rows[f"{assets} assets, {fit.method}"] = {
                "dates right": (smoothed.to_numpy().argmax(1) == regimes).mean(),
                "correlation with Gibbs": smoothed["bear"].corr(exact.probabilities()["bear"]),
                "KL": divergence(fit, means, covs),
                "log score": fit.log_likelihood / len(returns),
                "MSE": (errors**2).sum(1).mean(),
            }
    yield pd.DataFrame(rows).T.round(4)
