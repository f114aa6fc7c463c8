"""Information criteria and regime classification measures, for any fit."""

import numpy as np
import pandas as pd

from regimezoo.errors import InputError
from regimezoo.models.model import require_uncut
from regimezoo.results.fit import Fit


def information_criteria(fit: Fit) -> pd.Series:
    """AIC, BIC and Hannan-Quinn as totals (lower is better), at `fit.estimates`.

    Args:
        fit: a `Fit`, from `regimezoo.fit`.

    Returns:
        A Series of "aic", "bic" and "hq", with the "log_likelihood", the numbers of "parameters"
        and of "dates" scored, and the "saturation_ratio" of observed values to parameters. Divide
        by "dates" for the form per observation.
    """
    require_uncut(fit.model, "information criteria")
    dates, observations = int(fit.data.present.sum()), int(fit.data.observed.sum())
    return criteria_of(fit, fit.log_likelihood, dates, observations)


def criteria_of(fit: Fit, log_likelihood: float, dates: int, observations: int) -> pd.Series:
    deviance, count = -2 * log_likelihood, fit.model.parameter_count(fit.sample)
    return pd.Series(
        {
            "log_likelihood": log_likelihood,
            "parameters": count,
            "dates": dates,
            "saturation_ratio": observations / count,
            "aic": deviance + 2 * count,
            "bic": deviance + np.log(dates) * count,
            "hq": deviance + 2 * np.log(np.log(dates)) * count,
        }
    )


def classification(fit: Fit) -> pd.Series:
    """Two regime classification measures, from 0 (always certain) to 100 (never a clue).

    With K regimes and smoothed probabilities p, "rcm1" averages 100 K^K prod_k p_k, which one
    excluded regime brings to zero. "rcm2" is Guidolin's remedy, the average of 100 (1 - K^2K / (K -
    1)^2 prod_k (p_k - 1 / K)^2), which from seven regimes can be negative. The paper prints K^2 for
    K^K, which is the same for two regimes and otherwise never reaches 100.

    Args:
        fit: a `Fit`, from `regimezoo.fit`.

    Returns:
        A Series of "rcm1" and "rcm2".
    """
    smoothed = fit.probabilities().to_numpy()[fit.data.present[: len(fit.returns)]]
    regimes = smoothed.shape[1]
    if regimes == 1:
        raise InputError("a fit with one regime has nothing to classify")
    sharpness = ((regimes * smoothed - 1) ** 2).prod(1).mean() / (regimes - 1) ** 2
    return 100 * pd.Series({"rcm1": (regimes * smoothed).prod(1).mean(), "rcm2": 1 - sharpness})
