"""Likelihoods and evidence over the dates that several fits all score.

A model with lags or a volatility recursion takes its first returns as given. The others' terms for
those dates are taken out, so that none gains by scoring fewer.
"""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float
from scipy.special import logsumexp

from regimezoo._utils.types import Parameters
from regimezoo.analysis.cross_validation import one_step_terms
from regimezoo.results import averaging
from regimezoo.results.fit import Fit


def scored_by_all(fits: Iterable[Fit]) -> np.ndarray:
    return np.all([fit.data.present[: len(fit.sample.dates)] for fit in fits], axis=0)


def log_likelihood_on(fit: Fit, dates: np.ndarray) -> float:
    """At `fit.estimates`."""
    point = {name: value[None] for name, value in fit.model.free(fit.estimates).items()}
    return fit.log_likelihood - float(_surplus(fit, point, dates)[0])


def evidence_shift(fit: Fit, dates: np.ndarray) -> tuple[float, float]:
    """What leaving the other dates out adds to the log evidence, with its standard error.

    It is the log of the posterior mean of one over their likelihood.
    """
    if scored_by_all([fit]).sum() == dates.sum():
        return 0.0, 0.0
    logs = -_surplus(fit, fit.parameter_draws, dates)
    shift = logsumexp(logs) - np.log(len(logs))
    return float(shift), float(np.exp(logs - shift).std() / np.sqrt(len(logs)))


def _surplus(fit: Fit, draws: Parameters, dates: np.ndarray) -> Float[np.ndarray, " draw"]:
    """The log likelihood of the dates that `fit` scores beside `dates`."""
    if not len(others := np.flatnonzero(scored_by_all([fit]) & ~dates)):
        return np.zeros(1)
    return averaging.over_draws(one_step_terms, fit.model, draws, fit.data)[1][:, others].sum(1)
