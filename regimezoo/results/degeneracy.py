"""Maxima of the likelihood at the edge where a regime never lasts."""

import numpy as np

from regimezoo.models.model import Model
from regimezoo.results.posterior import Arrays

_NEVER = 1e-3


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
