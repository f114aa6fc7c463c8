"""Whether the data tell a fit's regimes apart."""

import math
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from regimezoo._words import counted
from regimezoo.results.smoothing import smoothed_regimes

if TYPE_CHECKING:
    from regimezoo.results.fit import Fit

_DATES_PER_REGIME = 25
_LEAST_CLARITY = 0.1
# Of twice the log likelihood: Akaike's charge, and what a search over the transitions adds.
_GAIN_PER_PARAMETER, _GAIN_OF_SEARCH = 2, 8


def vagueness(fit: "Fit") -> str | None:
    """A caution if they do not. Given parameters are taken at their word."""
    regimes, sample = len(fit.model.regime_names), fit.sample
    if regimes == 1 or fit.method == "given":
        return None
    seen = ~np.isnan(sample.values).all(1)
    if seen.sum() < _DATES_PER_REGIME * regimes:
        why = f"{counted(seen.sum(), sample.period)} are too few for {regimes} of them"
    elif (share := clarity(smoothed_regimes(fit)[seen])) < _LEAST_CLARITY:
        why = f"the returns settle only {share:.0%} of the doubt about a date's regime"
    elif fit.method == "em" and _gains_nothing(fit):
        why = "they fit no better than chance would beside one normal law"
    else:
        return None
    return (
        f"the data cannot tell the regimes apart: {why}. Today's regime is therefore not named; "
        "forecasts average over that doubt. For regimes to read, use more dates or fewer regimes"
    )


def clarity(probabilities: Float[np.ndarray, "date regime"]) -> float:
    """The share of the variance of the regimes' indicators that their probabilities explain."""
    shares = probabilities.mean(0)
    return float(probabilities.var(0).sum() / max(shares @ (1 - shares), 1e-300))


def _gains_nothing(fit: "Fit") -> bool:
    """A maximum of the likelihood finds sharp regimes even in noise."""
    values = fit.sample.values[fit.data.present[: len(fit.sample.dates)]]
    heights, (dates, assets) = fit.posterior.details.get("maxima_log_likelihood"), values.shape
    if heights is None or np.isnan(values).any() or dates <= assets:
        return False
    volume = np.linalg.slogdet(math.tau * math.e * np.atleast_2d(np.cov(values.T, bias=True)))[1]
    added = fit.model.parameter_count(fit.sample) - assets * (assets + 3) // 2
    return bool(2 * heights[0] + dates * volume < _GAIN_PER_PARAMETER * added + _GAIN_OF_SEARCH)
