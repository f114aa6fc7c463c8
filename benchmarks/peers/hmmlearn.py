"""hmmlearn, in its faster scaling mode."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from benchmarks.harness import measure, require


def likelihood() -> Callable:
    """A function of (initial, transition, log_emissions)."""
    core = require("hmmlearn._hmmc")
    return lambda initial, transition, logs: core.forward_scaling(
        initial, transition, np.exp(logs)
    )[0]


def iteration_time(values: np.ndarray, *, variational: bool) -> float:
    """Seconds per iteration of a two-regime Gaussian fit, less its set-up."""
    kind = (
        require("hmmlearn.vhmm").VariationalGaussianHMM
        if variational
        else require("hmmlearn.hmm").GaussianHMM
    )

    def fit(iterations: int) -> Any:
        options = {"n_iter": iterations, "tol": -np.inf, "random_state": 0}
        fitted = kind(2, "full", implementation="scaling", **options).fit(values)
        assert fitted.monitor_.iter == iterations
        return fitted.transmat_

    return (measure(fit, 11).warm - measure(fit, 1).warm) / 10


def maxima(values: np.ndarray, starts: int) -> list[dict[str, np.ndarray]]:
    """Two-regime estimates from each start, stopped at its default tolerance."""
    kind, found = require("hmmlearn.hmm").GaussianHMM, []
    for seed in range(starts):
        with suppress(ValueError):  # a start whose covariance turns singular
            fit = kind(2, "full", n_iter=2000, random_state=seed, implementation="scaling").fit(
                values
            )
            np.linalg.cholesky(fit.covars_)
            found.append({"mean": fit.means_, "cov": fit.covars_, "transition": fit.transmat_})
    return found
