"""Invented series, simulated in NumPy so that they owe nothing to the code under test."""

import numpy as np
import pandas as pd

TWO_REGIMES = {
    "mean": np.array([[-0.8], [0.4]]),
    "volatility": np.array([[4.0], [1.5]]),
    "transition": np.array([[0.93, 0.07], [0.03, 0.97]]),
}
# Table 4 of Maheu, McCurdy and Song.
FOUR_REGIMES = {
    "mean": np.array([[-0.94], [0.23], [-0.13], [0.30]]),
    "volatility": np.array([[6.01], [2.63], [2.18], [1.30]]),
    "transition": np.array(
        [
            [0.921, 0.076, 0, 0.003],
            [0.015, 0.966, 0, 0.019],
            [0.010, 0, 0.939, 0.051],
            [0.001, 0, 0.039, 0.960],
        ]
    ),
}


def several_assets(assets, ratio=2.0):
    """Two regimes of correlated assets, the first `ratio` times as volatile."""
    spread = np.linspace(1, 2, assets)
    calm = (0.7 * np.eye(assets) + 0.3) * np.outer(spread, spread)
    return {
        "mean": np.outer([-0.5, 0.3], spread),
        "cov": np.stack([ratio**2 * calm, calm]),
        "transition": TWO_REGIMES["transition"],
    }


def simulate(values, length, seed=0, degrees_of_freedom=None):
    """Weekly returns and their regimes."""
    random = np.random.default_rng(seed)
    cumulative, regimes = values["transition"].cumsum(1), np.zeros(length, int)
    for date, uniform in enumerate(random.random(length)):
        regimes[date] = np.searchsorted(cumulative[regimes[date - 1]][:-1], uniform)
    cov = values["cov"] if "cov" in values else values["volatility"][..., None] ** 2
    shocks = random.standard_normal((length, cov.shape[-1]))
    if split := values.get("split"):  # two components, which leave the covariance as it is
        shocks[:, 0] = split * random.choice([-1, 1], length) + np.sqrt(1 - split**2) * shocks[:, 0]
    shocks = shocks @ np.linalg.cholesky(cov).mT
    shocks = shocks[regimes, np.arange(length)]
    if degrees_of_freedom:
        shocks *= np.sqrt(degrees_of_freedom / random.chisquare(degrees_of_freedom, (length, 1)))
    dates = pd.date_range("1950-01-04", periods=length, freq="7D", name="date")
    names = [f"asset {number}" for number in range(cov.shape[-1])]
    return pd.DataFrame(values["mean"][regimes] + shocks, dates, names), regimes
