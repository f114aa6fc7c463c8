"""An investor's risk aversion and limits, as `allocate`, backtests and the commands take them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regimezoo._utils.options import require_positive
from regimezoo.portfolio.constraints import Bounds, Spreads, constraints_on
from regimezoo.portfolio.solvers import solve_quadratic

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

    def __post_init__(self) -> None:
        require_positive("risk_aversion", self.risk_aversion)
        names = (self.spreads,) if isinstance(self.spreads, str) else tuple(self.spreads)
        object.__setattr__(self, "spreads", names)

    def limits(self) -> dict[str, Any]:
        """Every optimiser's arguments. Checkpoints know them in this order, without unused ones."""
        given = {"bounds": self.bounds, "margin": self.margin, "spreads": self.spreads or None}
        return {"long_only": self.long_only} | {n: v for n, v in given.items() if v is not None}

    def choice(self, assets: int) -> dict[str, Any]:
        """Those of an optimiser that weighs risk. With one asset, it chooses how much to hold."""
        budget = None if self.cash or assets == 1 else 1.0
        return {**self.limits(), "risk_aversion": self.risk_aversion, "budget": budget}

    def require_feasible(self, objective: str, assets: pd.Index) -> None:
        if objective in (*WEIGHING_RISK, *_FULLY_INVESTED):
            budget = self.choice(len(assets))["budget"] if objective in WEIGHING_RISK else 1.0
            allowed = constraints_on(assets, budget, **self.limits())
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
        return rules

    def text(self) -> str:
        cash = ["the riskless asset allowed"] if self.cash else []
        return "; ".join([f"risk aversion {self.risk_aversion:g}", *cash, *self.constraints()])
