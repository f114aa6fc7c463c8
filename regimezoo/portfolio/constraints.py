"""The limits on a portfolio, as linear equalities and inequalities."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from regimezoo._utils.options import require_finite, require_positive
from regimezoo.data.sample import ByLabel, aligned
from regimezoo.errors import InputError

Spreads: TypeAlias = str | Iterable[Hashable]  # the names of long-short factors
Bounds: TypeAlias = Sequence[ByLabel | None]  # lower and upper


class Constraints(NamedTuple):
    """equal @ x = equal_to and below @ x <= below_to.

    x holds the weights and then, under a margin limit, a bound on the size of each.
    """

    equal: np.ndarray
    equal_to: np.ndarray
    below: np.ndarray
    below_to: np.ndarray
    lower: np.ndarray  # the bounds on the weights, which `below` also holds
    upper: np.ndarray

    @property
    def size(self) -> int:
        return self.equal.shape[1]

    def padded(self, array: np.ndarray) -> np.ndarray:
        """A vector or matrix over the weights, extended with zeros to all of x."""
        return array if len(array) == self.size else np.pad(array, (0, self.size - len(array)))

    def fixing(self, row: np.ndarray, value: float) -> "Constraints":
        return self._replace(
            equal=np.vstack([self.equal, self.padded(row)]),
            equal_to=np.append(self.equal_to, value),
        )

    def capping(self, row: np.ndarray, value: float) -> "Constraints":
        return self._replace(
            below=np.vstack([self.below, self.padded(row)]),
            below_to=np.append(self.below_to, value),
        )

    def weights(self, solution: np.ndarray) -> np.ndarray:
        """The weights in x, with the solver's rounding past a bound removed."""
        return np.clip(solution[: len(self.lower)], self.lower, self.upper)


def constraints_on(
    assets: pd.Index,
    budget: float | None = 1.0,
    long_only: bool = False,
    margin: float | None = None,
    spreads: Spreads = (),
    bounds: Bounds | None = None,
) -> Constraints:
    if bounds is not None and not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        raise InputError(
            f"bounds must be a pair (lower, upper), such as (0, {{'gold': 0.2}}), not {bounds!r}"
        )
    lower, upper = bounds or (None, None)
    lower, upper = _side(lower, assets, -np.inf), _side(upper, assets, np.inf)
    lower = np.maximum(lower, 0) if long_only else lower
    identity = np.eye(len(assets))
    below, below_to = np.vstack([-identity, identity]), np.concatenate([-lower, upper])
    below, below_to = below[below_to < np.inf], below_to[below_to < np.inf]

    named = dict.fromkeys([spreads] if isinstance(spreads, str) else spreads, 1.0)
    doubled = aligned(named or np.zeros(len(assets)), assets, "spreads")
    if margin is not None and margin != np.inf:
        require_positive("margin", margin)
        sizes = [[identity, -identity], [-identity, -identity], [0 * doubled, 1 + doubled]]
        below = np.block([[below, 0 * below], *sizes])
        below_to = np.concatenate([below_to, np.zeros(2 * len(assets)), [margin]])
    limits = Constraints(np.zeros((0, below.shape[1])), np.zeros(0), below, below_to, lower, upper)
    if budget is None:
        return limits
    require_finite("budget", budget)
    if upper.sum() < budget - 1e-9:
        raise InputError(
            f"the portfolio problem is infeasible: the largest weights allowed add up to "
            f"{upper.sum():g}, less than the budget of {budget:g}"
        )
    return limits.fixing(np.ones(len(assets)), budget)


def _side(bound: ByLabel | None, assets: pd.Index, free: float) -> np.ndarray:
    if isinstance(bound, Mapping | pd.Series):
        named = aligned(dict.fromkeys(dict(bound), 1.0), assets, "bounds")
        return np.where(named, aligned(bound, assets, "bounds"), free)
    try:
        values = np.broadcast_to(np.asarray(free if bound is None else bound, float), len(assets))
    except (TypeError, ValueError) as error:
        raise InputError(f"each side of bounds must be one number or {len(assets)}") from error
    if np.isnan(values).any() or (values == -free).any():
        raise InputError(f"bounds hold {bound!r}, which no weight can meet")
    return values
