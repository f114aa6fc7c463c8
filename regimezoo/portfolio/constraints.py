"""The limits on a portfolio and the cost of reaching it, in linear form."""

from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from regimezoo._utils.options import require_finite, require_positive
from regimezoo.data.sample import ByLabel, aligned
from regimezoo.errors import InputError
from regimezoo.portfolio import terms
from regimezoo.portfolio.terms import Bounds, Groups, Spreads

_NO_TRADE = 1e-8  # a solver's rounding


class Constraints(NamedTuple):
    """equal @ x = equal_to and below @ x <= below_to, at a cost of charges @ x.

    x holds the weights; then, under a margin limit, a bound on the size of each; and then, where
    trades are charged or limited, a bound on the size of each trade.
    """

    equal: np.ndarray
    equal_to: np.ndarray
    below: np.ndarray
    below_to: np.ndarray
    lower: np.ndarray  # the bounds on the weights, which `below` also holds
    upper: np.ndarray
    charges: np.ndarray
    # The limit that each row of `equal` and of `below` stands for; "" if it only defines a size.
    equal_names: tuple[str, ...] = ()
    below_names: tuple[str, ...] = ()
    current: np.ndarray | None = None

    @property
    def size(self) -> int:
        return self.equal.shape[1]

    def padded(self, array: np.ndarray) -> np.ndarray:
        """A vector or matrix over the weights, extended with zeros to all of x."""
        return array if len(array) == self.size else np.pad(array, (0, self.size - len(array)))

    def fixing(self, row: np.ndarray, value: float, name: str = "the target") -> "Constraints":
        return self._replace(
            equal=np.vstack([self.equal, self.padded(row)]),
            equal_to=np.append(self.equal_to, value),
            equal_names=(*self.equal_names, name),
        )

    def capping(
        self, rows: np.ndarray, values: np.ndarray | float, name: str = "the target"
    ) -> "Constraints":
        """One row or several."""
        rows = np.atleast_2d(rows)
        return self._replace(
            below=np.vstack([self.below, np.pad(rows, ((0, 0), (0, self.size - rows.shape[1])))]),
            below_to=np.append(self.below_to, values),
            below_names=self.below_names + (name,) * len(rows),
        )

    def with_distances(self, origin: np.ndarray) -> "Constraints":
        """x gains, at its end, a bound on each weight's distance from `origin`."""
        count, identity = len(origin), np.eye(len(origin))
        wider = self._replace(
            equal=np.pad(self.equal, ((0, 0), (0, count))),
            below=np.pad(self.below, ((0, 0), (0, count))),
            charges=np.pad(self.charges, (0, count)),
        )
        between = np.zeros((count, self.size - count))
        rows = np.block([[identity, between, -identity], [-identity, between, -identity]])
        return wider.capping(rows, np.append(origin, -origin), "")

    def at_end(self, row: np.ndarray) -> np.ndarray:
        """A row over the distances that x last gained."""
        return np.pad(row, (self.size - len(row), 0))

    def weights(self, solution: np.ndarray) -> np.ndarray:
        """The weights in x, without the solver's rounding past a bound or off a holding."""
        weights = solution[: len(self.lower)]
        if self.current is not None:
            weights = np.where(np.abs(weights - self.current) < _NO_TRADE, self.current, weights)
        return np.clip(weights, self.lower, self.upper)


def constraints_on(
    assets: pd.Index,
    budget: float | None = 1.0,
    long_only: bool = False,
    margin: float | None = None,
    spreads: Spreads = (),
    bounds: Bounds | None = None,
    groups: Groups | None = None,
    current: ByLabel | None = None,
    cost: ByLabel = 0.0,
    max_turnover: float | None = None,
) -> Constraints:
    limits = _bounded(assets, bounds, long_only)
    for name, group in terms.checked_groups(groups).items():
        members = group.members(assets, name)
        if group.lower is not None:
            rule = f"the group {name!r} at least {group.lower:g}"
            limits = limits.capping(-members, -group.lower, rule)
        if group.upper is not None:
            rule = f"the group {name!r} at most {group.upper:g}"
            limits = limits.capping(members, group.upper, rule)
    named = dict.fromkeys([spreads] if isinstance(spreads, str) else spreads, 1.0)
    doubled = aligned(named or np.zeros(len(assets)), assets, "spreads")
    if margin is not None and margin != np.inf:
        require_positive("margin", margin)
        limits = limits.with_distances(np.zeros(len(assets)))
        limits = limits.capping(limits.at_end(1 + doubled), margin, f"the margin of {margin:g}")
    limits = _with_trades(limits, assets, current, cost, max_turnover)
    if budget is None:
        return limits
    require_finite("budget", budget)
    if limits.upper.sum() < budget - 1e-9:
        raise InputError(
            f"the portfolio problem is infeasible: the largest weights allowed add up to "
            f"{limits.upper.sum():g}, less than the budget of {budget:g}"
        )
    return limits.fixing(np.ones(len(assets)), budget, f"the budget of {budget:g}")


def require_turnover(name: str, value: object) -> None:
    if value is not None and not (isinstance(value, Real) and float(value) >= 0):
        raise InputError(f"{name} is a share of wealth, such as 0.2; not {value!r}")


def _bounded(assets: pd.Index, bounds: Bounds | None, long_only: bool) -> Constraints:
    lower, upper = terms.bounds_by_asset(bounds, assets)
    floors = np.where(long_only & (lower < 0), "long only", "the lower bounds")
    lower = np.maximum(lower, 0) if long_only else lower
    identity, below_to = np.eye(len(assets)), np.concatenate([-lower, upper])
    used = below_to < np.inf
    names = np.append(floors, ["the upper bounds"] * len(assets))[used]
    return Constraints(
        identity[:0],
        np.zeros(0),
        np.vstack([-identity, identity])[used],
        below_to[used],
        lower,
        upper,
        np.zeros(len(assets)),
        below_names=tuple(names.tolist()),
    )


def _with_trades(
    limits: Constraints,
    assets: pd.Index,
    current: ByLabel | None,
    cost: ByLabel,
    max_turnover: float | None,
) -> Constraints:
    require_turnover("max_turnover", max_turnover)
    held, costs = terms.weights_held(current, assets), terms.costs_by_asset(cost, assets)
    if max_turnover in (None, np.inf) and not costs.any():
        return limits
    limits = limits.with_distances(held)
    limits = limits._replace(charges=limits.at_end(costs), current=held)
    if max_turnover is None or max_turnover == np.inf:
        return limits
    origin = "" if held.any() else " from no current weights"
    rule = f"a turnover of at most {max_turnover:g}{origin}"
    return limits.capping(limits.at_end(np.ones(len(assets))), max_turnover, rule)
