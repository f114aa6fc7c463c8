"""From a fit to a portfolio, with its risk and the limits that it meets."""

from __future__ import annotations

import os
from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from regimezoo._utils import html
from regimezoo._utils.options import require_choice, require_count, require_finite, tail_level
from regimezoo._utils.tables import as_text
from regimezoo._utils.types import Table
from regimezoo._utils.words import counted, figure, listed, over, sentence
from regimezoo.data.delisting import warned_of_unquoted
from regimezoo.data.sample import ByLabel, by_date
from regimezoo.data.units import UNITS, require_returns, to_simple
from regimezoo.errors import InputError
from regimezoo.portfolio import quadratic, terms
from regimezoo.portfolio.constraints import constraints_on
from regimezoo.portfolio.dynamic import Rebalancing, rebalancing
from regimezoo.portfolio.mandate import WEIGHING_RISK, Mandate
from regimezoo.portfolio.shortfall import FRESH_SEEDS, minimum_shortfall
from regimezoo.portfolio.terms import Bounds, Groups, Spreads
from regimezoo.portfolio.utility import expected_utility
from regimezoo.results import answers
from regimezoo.results.fit import Fit
from regimezoo.results.tail_simulation import held_for_tail

OBJECTIVES = ("mean-variance", "minimum-variance", "maximum-sharpe", "cara", "crra", "shortfall")
NEGLIGIBLE, _MOST_NAMED = 5e-5, 6


@dataclass(frozen=True, eq=False, repr=False)
class Allocation:
    """A chosen portfolio.

    Attributes:
        weights: by asset.
        outlook: its `riskless_weight`, and the `mean`, `volatility`, `value_at_risk` and
            `expected_shortfall` of its simple return until it is next traded, in the data's units
            and after costs. Given `current`, `cost` or `max_turnover`, also `turnover` and `cost`.
        plan: with `rebalance`, the hedging demand too.
        trades: given any of those three, each asset's `current` weight, its `trade` and that
            trade's `cost` in the data's units.
    """

    weights: pd.Series
    outlook: pd.Series
    fit: Fit
    objective: str
    horizon: int
    level: float
    mandate: Mandate
    riskless: float
    plan: Rebalancing | None = None
    trades: pd.DataFrame | None = None
    unquoted: tuple[Hashable, ...] = ()  # given no weight, since their prices have stopped

    @property
    def table(self) -> pd.DataFrame:
        table = self.weights.to_frame() if self.plan is None else self.plan.summary()
        table = table if self.trades is None else table.join(self.trades)
        return table.round(8).add(0.0).rename_axis("asset")

    def held(self) -> pd.DataFrame:
        """The positions that are not zero.

        Returns:
            A row for each such asset, largest first.
        """
        table = self.table.sort_values("weight", ascending=False)
        return table[table.abs().max(axis=1) > NEGLIGIBLE]

    def title(self) -> str:
        period = self.fit.sample.period
        span = f"rebalanced every {period} for" if self.plan else "held for"
        return (
            f"The {self.objective} portfolio of {self.fit.sample.title}, {span} "
            f"{counted(self.horizon, period)}"
        )

    def risk_text(self) -> str:
        when = over(1 if self.plan else self.horizon, self.fit.sample.period)
        mean, volatility, risk, shortfall = (
            figure(self.outlook[name], self.fit.units)
            for name in ("mean", "volatility", "value_at_risk", "expected_shortfall")
        )
        when += " and after costs" if self.outlook.get("cost") else ""
        return (
            f"{when}, its simple return has a mean of {mean} and a volatility of "
            f"{volatility}. The {100 * self.level:g}% value at risk is {risk}, and the "
            f"expected shortfall {shortfall}."
        )

    def trades_text(self) -> list[str]:
        """One sentence, where there are `trades`."""
        if self.trades is None:
            return []
        if not (count := int((self.trades["trade"].abs() > NEGLIGIBLE).sum())):
            costs = self.mandate.costs
            return [
                f"No trade is needed{'' if costs is None else f', at {terms.cost_text(costs)}'}."
            ]
        text = f"It takes {counted(count, 'trade')}, with a turnover of "
        text += f"{figure(100 * self.outlook['turnover'])}% of wealth"
        if self.mandate.costs is None:
            return [f"{text}."]
        paid = figure(100 * self.outlook["cost"] / UNITS[self.fit.units])
        return [f"{text}. At {terms.cost_text(self.mandate.costs)}, that costs {paid}% of wealth."]

    def constraints(self) -> list[str]:
        """The limits, and then the weights that they hold back."""
        rest, mandate = self.outlook["riskless_weight"], self.mandate
        rate = f"{figure(self.riskless, self.fit.units)} a {self.fit.sample.period}"
        rules = [
            f"riskless weight {figure(rest)}, at {rate}"
            if abs(rest) > NEGLIGIBLE
            else "fully invested"
        ]
        rules += mandate.constraints()
        against_costs = self.objective == "minimum-variance" and mandate.costs is not None
        if self.objective in WEIGHING_RISK or against_costs:
            rules.append(f"risk aversion {mandate.risk_aversion:g}")
        rules += [f"no longer quoted: {_some(self.unquoted)}"] if self.unquoted else []
        assets = self.weights.index
        allowed = constraints_on(assets, None, mandate.long_only, bounds=mandate.bounds)
        for side, bound in ("upper", allowed.upper), ("lower", allowed.lower):
            names = assets[np.abs(self.weights - bound) < NEGLIGIBLE]
            rules += [f"at the {side} bound: {_some(names)}"] if len(names) else []
        for name, group in terms.checked_groups(mandate.groups).items():
            total = group.members(assets, name) @ self.weights
            if any(side is not None and abs(total - side) < NEGLIGIBLE for side in group[1:]):
                rules.append(f"{name} at its limit, {figure(total)}")
        return rules

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page: its risk, its constraints and its weights.

        Args:
            path: the file to write.
        """
        from regimezoo.reports.allocation import write_allocation  # a later layer

        write_allocation(self, path)

    def __repr__(self) -> str:
        return "\n\n".join(
            [*self._lines(), as_text(self.held()) if len(self.held()) else "Nothing is held."]
        )

    def _repr_html_(self) -> str:
        return html.card("\n".join(self._lines()), self.held())

    def _lines(self) -> list[str]:
        basis = [f"Model: {self.fit.model!r}"]
        basis += [answers.todays_regime(self.fit)] if len(self.fit.returns) else []
        limits = sentence("; ".join(self.constraints())) + "."
        return ["\n".join([self.title(), *basis]), self.risk_text(), limits, *self.trades_text()]


def _some(names: Collection[Hashable]) -> str:
    return listed(names) if len(names) <= _MOST_NAMED else counted(len(names), "asset")


def allocate(
    fit: Fit,
    objective: str = "mean-variance",
    horizon: int = 1,
    *,
    risk_aversion: float = 5.0,
    long_only: bool = False,
    cash: bool = False,
    bounds: Bounds | None = None,
    margin: float | None = None,
    spreads: Spreads = (),
    groups: Groups | None = None,
    current: ByLabel | None = None,
    cost: ByLabel = 0.0,
    max_turnover: float | None = None,
    riskless: float | Table = 0.0,
    rebalance: bool = False,
    level: float | None = None,
    confidence: float | None = None,
    seed: int = 0,
) -> Allocation:
    """Choose the weights to hold for `horizon` dates, as `regimezoo portfolio` does.

    Args:
        fit: a `Fit` of the assets' returns.
        objective: "mean-variance", "minimum-variance", "maximum-sharpe", "cara", "crra" or
            "shortfall".
        horizon: for how many periods the weights will be held.
        risk_aversion: the higher, the less risk is taken. It applies to decimal returns; 2 to 10 is
            usual.
        long_only: forbid short positions.
        cash: leave what is not invested in the riskless asset, as is always so with one series.
            It goes with "mean-variance", "cara" and "crra".
        bounds: `(lower, upper)` on each weight. Each side is a number, one per asset, or None.
        margin: the most that the absolute weights may add up to.
        spreads: the names of long-short factors, which count twice toward `margin`.
        groups: `{name: (assets, lower, upper)}`, limits on the sum of some assets' weights.
        current: the weights now held. Default: all cash.
        cost: the share of each amount traded that is lost, such as 0.001; or one per asset. It is
            weighed against the return over `horizon`.
        max_turnover: the most that the absolute trades may add up to.
        riskless: a period's return, in the data's units and form; or a Series such as
            `read_riskless` gives, of which the last date's is used.
        rebalance: with "crra", trade at every date until the horizon; see `rebalancing`.
        level, confidence: of the value at risk, and of the objective "shortfall".
        seed: of the random numbers. The same seed gives the same result.

    Returns:
        An `Allocation`: the `weights`, their `outlook` and, given `current`, the `trades`.

    Examples:
        >>> import regimezoo as rz
        >>> fit = rz.fit(rz.models.MultivariateSwitching(), rz.datasets.markets())
        >>> chosen = rz.portfolio.allocate(fit, horizon=4, long_only=True, bounds=(0, 0.6))
        >>> chosen.weights.index.tolist(), round(float(chosen.weights.sum()), 6)
        (['SP500', 'NASDAQ', 'WTI'], 1.0)
    """
    if not isinstance(fit, Fit):
        raise InputError(f"allocate takes a Fit, not {type(fit).__name__}")
    require_returns(fit.units, "portfolio")
    objective = objective.replace("_", "-") if isinstance(objective, str) else objective
    check_objective(objective, cash=cash, rebalance=rebalance)
    require_count("horizon", horizon)
    if not isinstance(riskless, Real | str):
        riskless = by_date(riskless, fit.sample, len(fit.sample.dates) - 1, "riskless")[-1]
    require_finite("riskless", riskless)
    riskless, assets = float(riskless), fit.sample.assets  # type: ignore[arg-type]
    holdings, costs = terms.weights_held(current, assets), terms.costs_by_asset(cost, assets)
    weighed = costs if costs.any() else None
    mandate = Mandate(
        risk_aversion, long_only, cash, bounds, margin, spreads, groups, max_turnover, weighed
    )
    if rebalance and (costs.any() or max_turnover is not None):
        raise InputError(
            "rebalance takes trading to be free and unlimited; leave it out to use cost or "
            "max_turnover"
        )
    stopped = warned_of_unquoted(fit.sample)
    tail = tail_level(level, confidence, usual=fit.level)
    scale = UNITS[fit.units]
    held = 1 if rebalance else horizon
    fit.warn_unless_converged()
    distribution, plan = fit.forecast(held, compound=True, seed=seed), None
    rate = scale * (
        (1 + (to_simple(riskless, fit.units) if fit.log else riskless) / scale) ** held - 1
    )
    today: dict[str, Any] = {"bounds": terms.excluding(bounds, assets, stopped)}
    today |= {} if rebalance else {"current": holdings}
    choice, limits = mandate.choice(len(assets)) | today, mandate.limits() | today
    try:
        if rebalance:
            plan = rebalancing(fit, horizon, riskless=riskless, seed=seed, **choice)
            weights = plan.weights
        elif objective in ("cara", "crra"):
            weights = expected_utility(
                distribution, utility=objective, riskless=rate, seed=seed, **choice
            )
        elif objective == "mean-variance":
            weights = quadratic.mean_variance(distribution, riskless=rate, **choice)
        elif objective == "maximum-sharpe":
            weights = quadratic.maximum_sharpe(distribution, riskless=rate, **limits)
        elif objective == "shortfall":
            weights = minimum_shortfall(distribution, tail, **limits)
        else:
            weights = quadratic.minimum_variance(distribution, **mandate.least_variance() | today)
    except InputError as error:
        if not stopped.any():
            raise
        gone = _some(assets[stopped])
        raise InputError(f"{error}. The bounds allow nothing in {gone}: no longer quoted") from None
    if current is not None and np.abs(weights - holdings).max() < NEGLIGIBLE:
        weights = pd.Series(holdings, assets, name="weight")
    rest, traded = 1 - weights.sum(), weights - holdings
    trades = pd.DataFrame(
        {"current": holdings, "trade": traded, "cost": scale * costs * abs(traded)}
    )
    sure = rest * rate - trades["cost"].sum()
    if len(weights) > 1 and np.isfinite(
        distribution.scenarios_behind(distribution.portfolio(weights))
    ):
        # The weights suit the paths that chose them, so others judge them.
        distribution = held_for_tail(fit, held, weights.to_numpy(), tail, FRESH_SEEDS - 1 - seed)[1]
    outlook = {
        "riskless_weight": round(rest, 8) + 0.0,
        "mean": weights @ distribution.mean + sure,
        "volatility": (weights @ distribution.cov @ weights) ** 0.5,
        "value_at_risk": distribution.value_at_risk(tail, weights) + sure,
        "expected_shortfall": distribution.expected_shortfall(tail, weights) + sure,
    }
    chosen = Allocation(
        weights, pd.Series(outlook), fit, objective, horizon, tail, mandate, riskless, plan
    )
    chosen = replace(chosen, unquoted=tuple(assets[stopped]))
    if current is None and weighed is None and max_turnover is None:
        return chosen
    outlook |= {"turnover": traded.abs().sum(), "cost": trades["cost"].sum()}
    return replace(chosen, outlook=pd.Series(outlook), trades=trades)


def check_objective(objective: str, *, cash: bool, rebalance: bool, flag: str = "") -> None:
    require_choice(f"{flag}objective", objective, OBJECTIVES)
    if cash and objective not in WEIGHING_RISK:
        raise InputError(f"{flag}cash goes with the objectives mean-variance, cara and crra")
    if rebalance and objective != "crra":
        raise InputError(f"{flag}rebalance goes with the objective crra")
