"""What can mislead in a fit that has converged: regimes that are vague, misnamed or fleeting."""

import math
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from regimezoo._utils.words import counted
from regimezoo.models.model import Model
from regimezoo.models.protocols import Restricted
from regimezoo.results.posterior import Arrays
from regimezoo.results.smoothing import smoothed_regimes

if TYPE_CHECKING:
    from regimezoo.results.fit import Fit

DATES_PER_REGIME = 25
_LEAST_CLARITY = 0.1
# Of twice the log likelihood: Akaike's charge, and what a search over the transitions adds.
_GAIN_PER_PARAMETER, _GAIN_OF_SEARCH = 2, 8
_FEWEST_DATES = 5  # of a regime, for its name to be checked
_NEVER = 1e-3  # a stay probability


def vagueness(fit: "Fit") -> str | None:
    """A caution if the data cannot tell the regimes apart.

    Given parameters are taken at their word.
    """
    regimes, sample = len(fit.model.regime_names), fit.sample
    if regimes == 1 or fit.method == "given":
        return None
    seen = ~np.isnan(sample.values).all(1)
    if seen.sum() < DATES_PER_REGIME * regimes:
        why = f"{counted(seen.sum(), sample.period)} are too few for {regimes} of them"
    elif (share := clarity(smoothed_regimes(fit)[seen])) < _LEAST_CLARITY:
        why = f"the returns explain only {share:.0%} of the variance of the regime"
    elif fit.method == "em" and _gains_nothing(fit):
        why = "they fit no better than chance would beside one normal distribution"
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
    log_likelihoods = fit.posterior.details.get("maxima_log_likelihood")
    dates, assets = values.shape
    if log_likelihoods is None or np.isnan(values).any() or dates <= assets:
        return False
    volume = np.linalg.slogdet(math.tau * math.e * np.atleast_2d(np.cov(values.T, bias=True)))[1]
    added = fit.model.parameter_count(fit.sample) - assets * (assets + 3) // 2
    return bool(
        2 * log_likelihoods[0] + dates * volume < _GAIN_PER_PARAMETER * added + _GAIN_OF_SEARCH
    )


def contradictions(fit: "Fit") -> tuple[str, ...]:
    """At most one caution, if a regime's dates belie its name or its restrictions.

    A date belongs to the regime that is likeliest at the estimates.
    """
    model, sample = fit.model, fit.sample
    claims = model.claims(sample) if isinstance(model, Restricted) else []
    names = model.regime_names
    if not len(sample.dates) or not (claims or {"bear", "bull"} <= set(names)):
        return ()
    regimes = smoothed_regimes(fit, at_estimates=True).argmax(1)
    sign = "%" * (sample.units == "percent")
    present, values = ~np.isnan(sample.values).all(1), np.nan_to_num(sample.values)

    def returns_in(members: tuple[int, ...], weights: np.ndarray) -> np.ndarray:
        return values[np.isin(regimes, members) & present] @ weights

    faults = []
    for name, members, weights, direction, slight in claims:
        returns = returns_in(members, weights)
        if len(returns) < _FEWEST_DATES:
            continue
        if direction * returns.mean() < -2 * slight * returns.std() / np.sqrt(len(returns)):
            faults.append(
                f"the {len(returns)} dates called {name!r} average {returns.mean():+.2g}{sign}, "
                f"where the model has them {'gain' if direction > 0 else 'lose'}"
            )
    if not claims:
        equal = np.full(len(sample.assets), 1 / len(sample.assets))
        bear, bull = (returns_in((names.index(name),), equal) for name in ("bear", "bull"))
        if min(len(bear), len(bull)) >= _FEWEST_DATES and bear.mean() > bull.mean():
            faults.append(
                f"the {len(bear)} dates called 'bear' average {bear.mean():+.2g}{sign}, above the "
                f"{bull.mean():+.2g}{sign} of those called 'bull'"
            )
    if not faults:
        return ()
    free = f"SwitchingVAR(regimes={len(names)})"
    if len(sample.assets) > 1:
        free = f"MultivariateSwitching(regimes={len(names)}, restricted=False)"
    return (
        f"{'; '.join(faults)}. The regimes follow volatility rather than direction; use "
        f"{free}, which does not name them",
    )


def degeneracy(model: Model, details: Arrays, rank: int) -> tuple[str, ...]:
    """A note if the maximum at `rank`, of those that EM lists in `details`, is degenerate."""
    fleeting = np.diagonal(details["maxima_transition"], axis1=1, axis2=2) < _NEVER
    if "transition" not in model.parameter_names or not fleeting[rank].any():
        return ()
    note = (
        f"This maximum is degenerate: {model.regime_names[fleeting[rank].argmax()]} has a stay "
        "probability of zero, so it picks out single dates, and the usual errors do not hold."
    )
    if len(regular := details["maxima_log_likelihood"][~fleeting.any(1)]):
        note += f" The best regular one is at {regular[0]:.3f}; see analysis.maxima."
    return (note,)
