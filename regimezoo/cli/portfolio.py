"""`regimezoo portfolio`: what should I hold?"""

import warnings
from collections.abc import Collection
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from regimezoo._utils.options import require_count, require_positive
from regimezoo.cli import outputs
from regimezoo.cli.fitting import Choice, Running
from regimezoo.cli.inputs import Source

OBJECTIVES = "mean-variance, minimum-variance, maximum-sharpe, cara, crra or shortfall"
_LIKELY_PERCENT = 5


@dataclass
class Investor:
    risk_aversion: Annotated[float, Option(help="Applies to decimal returns.")] = 5.0
    cash: Annotated[
        bool, Option("--cash", help="Allow the riskless asset, as with one series.")
    ] = False
    riskless: Annotated[float, Option(help="Its return per period, in the data's units.")] = 0.0
    long_only: Annotated[bool, Option("--long-only", help="Allow no short sales.")] = False
    max_weight: Annotated[float | None, Option(help="The largest weight, long or short.")] = None
    margin: Annotated[float | None, Option(help="The most that absolute weights add up to.")] = None
    spreads: Annotated[
        list[str] | None, Option("--spread", help="A long-short factor, counted twice by --margin.")
    ] = None

    def __post_init__(self) -> None:
        require_positive("--risk-aversion", self.risk_aversion)
        if self.max_weight is not None:
            require_positive("--max-weight", self.max_weight)

    def options(self, assets: Collection[object]) -> dict[str, Any]:
        """Those of `allocate` and `backtest`."""
        if (self.max_weight or 0) >= _LIKELY_PERCENT:
            warnings.warn("--max-weight is a share of wealth: 0.4 is 40%", stacklevel=1)
        if "RF" in assets and len(assets) > 1:
            message = "the column RF is taken as a risky asset; choose the others with --column"
            warnings.warn(message, stacklevel=1)
        same = ("risk_aversion", "cash", "riskless", "long_only", "margin")
        bounds = None if self.max_weight is None else (-self.max_weight, self.max_weight)
        return {n: getattr(self, n) for n in same} | {
            "bounds": bounds,
            "spreads": self.spreads or (),
        }


def portfolio(
    source: Source,
    choice: Choice,
    output: outputs.Output,
    running: Running,
    tail: outputs.Tail,
    investor: Investor,
    objective: Annotated[str, Option(help=f"{OBJECTIVES}.")] = "mean-variance",
    horizon: Annotated[int, Option(help="How many periods the portfolio is held.")] = 1,
    rebalance: Annotated[
        bool, Option("--rebalance", help="With crra, trade in every period until the horizon.")
    ] = False,
) -> None:
    """Choose portfolio weights, from a saved fit or from a new one.

    \b
    Examples:
      regimezoo portfolio fit.nc --risk-aversion 10 --long-only
      regimezoo portfolio prices.csv --objective shortfall --max-weight 0.4 --export weights.csv
      regimezoo portfolio fit.nc --cash --margin 5 --spread SMB --spread HML
      regimezoo portfolio fit.nc --objective crra --horizon 60 --rebalance --cash
    """
    from regimezoo.portfolio.allocation import allocate, check_objective

    objective = objective.replace("_", "-")
    check_objective(objective, cash=investor.cash, rebalance=rebalance, flag="--")
    require_count("--horizon", horizon)
    tail.probability()
    output.check(source.files)
    fit = choice.fit(source, running)
    level, options = tail.probability(fit.level), investor.options(fit.sample.assets)
    allocation = allocate(
        fit, objective, horizon, rebalance=rebalance, level=level, seed=running.seed, **options
    )
    answer = {"model": repr(fit.model), "objective": objective} | outputs.described(fit.sample)
    answer |= {"horizon": horizon, "level": level, "constraints": allocation.constraints()}
    answer |= {
        "weights": allocation.weights.to_dict(),
        "converged": fit.converged,
        **allocation.outlook,
    }
    if allocation.plan is not None:
        answer["hedging"] = allocation.plan.hedging.to_dict()
    source.tell_decisions()
    if output.report is not None:
        from regimezoo.reports.allocation import write_allocation

        write_allocation(allocation, output.report, outputs.WARNINGS)
    output.show(answer, [repr(allocation)], allocation.table)
