"""Finding which limits cannot be met together."""

import numpy as np
from scipy import optimize

from regimezoo._utils.words import listed
from regimezoo.portfolio.constraints import Constraints

_INFEASIBLE = 2  # the status that SciPy gives


def conflict_text(limits: Constraints) -> str:
    """Names limits that conflict, of which none can be left out (a deletion filter)."""
    needed = [name for name in dict.fromkeys(limits.equal_names + limits.below_names) if name]
    for name in list(needed):
        others = [other for other in needed if other != name]
        if _least(limits, others, np.zeros(limits.size)).status == _INFEASIBLE:
            needed = others
    text = "the portfolio problem is infeasible: no weights meet "
    return (
        text + listed(needed) + " together" * (len(needed) > 1) + _turnover_needed(limits, needed)
    )


def nearest_allowed(limits: Constraints, weights: np.ndarray) -> np.ndarray | None:
    """The weights within `limits` that the least turnover reaches; None if there are none."""
    limits = limits.with_distances(weights)
    names = [*limits.equal_names, *limits.below_names]
    solution = _least(limits, names, limits.at_end(np.ones(len(weights))))
    return limits.weights(solution.x) if solution.success else None


def _turnover_needed(limits: Constraints, needed: list[str]) -> str:
    if limits.current is None or not any(name.startswith("a turnover") for name in needed):
        return ""
    names = [*limits.equal_names, *limits.below_names]
    others = [name for name in names if not name.startswith("a turnover")]
    solution = _least(limits, others, limits.at_end(np.ones(len(limits.current))))
    return f"; the other limits need a turnover of {solution.fun:.4g}" if solution.success else ""


def _least(limits: Constraints, names: list[str], slope: np.ndarray) -> optimize.OptimizeResult:
    """Minimise slope @ x under the limits that are named."""
    equal, below = (np.isin(own, ["", *names]) for own in (limits.equal_names, limits.below_names))
    return optimize.linprog(
        slope,
        limits.below[below],
        limits.below_to[below],
        limits.equal[equal],
        limits.equal_to[equal],
        bounds=(None, None),
        options={"primal_feasibility_tolerance": 1e-10},
    )
