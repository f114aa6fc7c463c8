"""Saying when CRRA weights rest on simulated outcomes at or near ruin."""

import warnings

import numpy as np

from regimezoo.errors import DataWarning, FitError

RUIN = 1e-3  # below this share of wealth, a steep parabola takes over from the utility
_DECISIVE = 0.1  # one outcome's share of the utility's curvature


def require_solvent(wealth: np.ndarray) -> None:
    """Explains a failed search, from the outcomes of the least volatile portfolio allowed."""
    if (wealth <= RUIN).any():
        raise FitError(
            "CRRA utility has no optimum here: even the least volatile portfolio within the limits "
            + _ruins(wealth)
        ) from None


def warn_if_near_ruin(wealth: np.ndarray, riskless_wealth: float, aversion: float) -> None:
    """An outcome's part in the utility's curvature is its part in sizing the portfolio."""
    if wealth.min() <= RUIN:
        warnings.warn(f"the best CRRA portfolio still {_ruins(wealth)}", DataWarning, stacklevel=3)
        return
    parts = (wealth - riskless_wealth) ** 2 * (wealth / wealth.min()) ** -(aversion + 1)
    if parts.max() > _DECISIVE * parts.sum():
        warnings.warn(
            "one simulated outcome decides much of these CRRA weights, so another seed would move "
            "them; set bounds or a margin, raise the risk aversion, or shorten the horizon",
            DataWarning,
            stacklevel=3,
        )


def _ruins(wealth: np.ndarray) -> str:
    return (
        f"loses all wealth in {(wealth <= RUIN).sum():,} of {len(wealth):,} simulated outcomes; "
        "shorten the horizon, change the limits, or use another objective"
    )
