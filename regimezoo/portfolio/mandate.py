"""An investor's risk aversion and limits, as `allocate`, backtests and the commands take them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regimezoo._utils.options import require_positive
from regimezoo.portfolio.constraints import constraints_on, require_turnover
from regimezoo.portfolio.solvers import solve_quadratic
from regimezoo.portfolio.terms import Bounds, Groups, Spreads, checked_groups

WEIGHING_RISK = ("mean-variance", "cara", "crra", "expected-utility")
_FULLY_INVESTED = ("minimum-variance", "maximum-sharpe", "shortfall", "minimum-shortfall")


@dataclass(frozen=True, eq=False)
class Mandate:
    risk_aversion: float = 5.0
    long_only: bool = False
    cash: bool = False
    bounds: Bounds | None = None
    margin: float | None = None
    spreads: Spreads = ()
    groups: Groups | None = None
    max_turnover: float | None = None
    costs: np.ndarray | None = None  # by asset, where the optimisers weigh them

    def __post_init__(self) -> None:
        require_positive("risk_aversion", self.risk_aversion)
        names = (self.spreads,) if isinstance(self.spreads, str) else tuple(self.spreads)
        object.__setattr__(self, "spreads", names)
        object.__setattr__(self, "groups", checked_groups(self.groups) or None)
        require_turnover("max_turnover", self.max_turnover)

    def limits(self) -> dict[str, Any]:
        """Every optimiser's arguments. Checkpoints know them in this order, without unused ones."""
        given = {"bounds": self.bounds, "margin": self.margin, "spreads": self.spreads or None}
        given |= {"groups": self.groups, "cost": self.costs, "max_turnover": self.max_turnover}
        return {"long_only": self.long_only} | {n: v for n, v in given.items() if v is not None}

    def choice(self, assets: int) -> dict[str, Any]:
        """Those of an optimiser that weighs risk. With one asset, it chooses how much to hold."""
        budget = None if self.cash or assets == 1 else 1.0
        return {**self.limits(), "risk_aversion": self.risk_aversion, "budget": budget}

    def least_variance(self) -> dict[str, Any]:
        """Those of `minimum_variance`, which weighs risk only against costs."""
        return self.limits() | ({} if self.costs is None else {"risk_aversion": self.risk_aversion})

    def require_feasible(self, objective: str, assets: pd.Index, held: np.ndarray | None) -> None:
        """Without weights `held`, turnover is not limited."""
        if objective in (*WEIGHING_RISK, *_FULLY_INVESTED):
            budget = self.choice(len(assets))["budget"] if objective in WEIGHING_RISK else 1.0
            limits = self.limits() | ({"max_turnover": None} if held is None else {"current": held})
            allowed = constraints_on(assets, budget, **limits)
            solve_quadratic(np.eye(len(assets)), np.zeros(len(assets)), allowed)

    def constraints(self) -> list[str]:
        rules = ["long only" if self.long_only else "short sales allowed"]
        for side, word in zip(self.bounds or (), ("at least", "at most"), strict=False):
            if isinstance(side, int | float):
                rules += [] if self.long_only and side < 0 else [f"each weight {word} {side:g}"]
            elif side is not None:
                rules.append(f"each weight {word} its own bound")
        if self.margin is not None:
            twice = (
                f", with {', '.join(map(str, self.spreads))} counted twice" if self.spreads else ""
            )
            rules.append(f"absolute weights add up to at most {self.margin:g}{twice}")
        for name, (_, lower, upper) in (self.groups or {}).items():
            sides = {"at least": lower, "at most": upper}
            said = [f"{word} {side:g}" for word, side in sides.items() if side is not None]
            rules += [f"{name} {' and '.join(said)}"] if said else []
        if self.max_turnover is not None:
            rules.append(f"turnover at most {self.max_turnover:g}")
        return rules

    def text(self) -> str:
        cash = ["the riskless asset allowed"] if self.cash else []
        weighed = [] if self.costs is None else ["costs weighed"]
        return "; ".join(
            [f"risk aversion {self.risk_aversion:g}", *cash, *self.constraints(), *weighed]
        )
