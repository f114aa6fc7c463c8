"""Checking that the dates given to each regime bear out its name and its restrictions."""

from typing import TYPE_CHECKING

import numpy as np

from regimezoo.models.protocols import Restricted
from regimezoo.results.smoothing import smoothed_regimes

if TYPE_CHECKING:
    from regimezoo.results.fit import Fit

_FEWEST_DATES = 5


def contradictions(fit: "Fit") -> tuple[str, ...]:
    """At most one message. A date belongs to the regime that is likeliest at the estimates."""
    model, sample = fit.model, fit.sample
    claims, names = (
        model.claims(sample) if isinstance(model, Restricted) else [],
        model.regime_names,
    )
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
