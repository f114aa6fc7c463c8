"""What a race asks of `arch`. This imports nothing else, so a helper process can run it."""

import warnings
from typing import NamedTuple

import numpy as np


class Estimate(NamedTuple):
    parameters: np.ndarray  # the mean, omega, alpha, gamma and beta, then the shocks' own
    last_volatility: float
    last_residual: float
    shocks: np.ndarray


def asymmetric_garch(returns: np.ndarray, power: int, errors: str) -> Estimate:
    from arch import arch_model

    model = arch_model(returns, o=1, power=power, dist=errors, rescale=False)  # type: ignore[arg-type]
    # Filters belong to the process, and other threads may be warning of something else.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        result = model.fit(disp="off", show_warning=False)
    last = result.conditional_volatility[-1], result.resid[-1]
    return Estimate(result.params.to_numpy(), *last, np.asarray(result.std_resid))


def confidence_set(losses: np.ndarray, block: int) -> np.ndarray:
    """Each column's p-value, by a circular bootstrap of the dates."""
    from arch.bootstrap import MCS

    test = MCS(losses, 0.1, 1000, block, bootstrap="circular", seed=0)
    test.compute()
    return test.pvalues["Pvalue"].sort_index().to_numpy()
