"""The simulated series."""

from typing import NamedTuple

import numpy as np
import pandas as pd

_TAILS = np.array([50.0, 6.0])
_SWITCHES = 20


class Simulated(NamedTuple):
    returns: pd.DataFrame
    regimes: np.ndarray  # 0 for bear
    means: np.ndarray
    scales: np.ndarray


def simulate(
    assets: int, errors: str, dates: int = 1000, seed: int = 0, bear: tuple | None = None
) -> Simulated:
    """Two assets follow Tables 1 and 12. For more, the paper gives only the number of switches."""
    random, student = np.random.default_rng([assets, errors == "student", seed]), errors != "normal"
    if assets == 2:
        regimes = np.repeat([0, 1, 0], np.array([3, 3, 4]) * dates // 10)
        means = np.array([bear or (-0.5, 0.5), (1.0, 1.0)])
    else:
        regimes = np.arange(dates) * (_SWITCHES + 1) // dates % 2
        means = random.normal([[-0.5], [1.0]], 0.5, (2, assets))
    scales = np.stack([np.eye(assets), 2 * np.eye(assets) + 3])[:: -1 if student else 1]
    shocks = (np.linalg.cholesky(scales)[regimes] @ random.normal(size=(dates, assets, 1)))[..., 0]
    if student:
        shocks *= np.sqrt(_TAILS[regimes] / random.chisquare(_TAILS[regimes]))[:, None]
    return Simulated(pd.DataFrame(means[regimes] + shocks), regimes, means, scales)
