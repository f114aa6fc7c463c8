"""`regimezoo portfolio`: what should I hold?"""

from typing import Annotated

from typer import Option

from regimezoo._utils.options import require_count
from regimezoo.cli import outputs
from regimezoo.cli.fitting import Choice, Running
from regimezoo.cli.inputs import Source
from regimezoo.cli.investor import Investor

OBJECTIVES = "mean-variance, minimum-variance, maximum-sharpe, cara, crra or shortfall"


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
      regimezoo portfolio fit.nc --current weights.csv --cost 0.001 --max-turnover 0.2
      regimezoo portfolio prices.csv --group bonds=TLT,IEF:0.2:0.6 --cash --riskless DTB3.csv
      regimezoo portfolio fit.nc --cash --margin 5 --spread SMB --spread HML
      regimezoo portfolio fit.nc --objective crra --horizon 60 --rebalance --cash
    """
    from regimezoo.portfolio.allocation import allocate, check_objective

    objective = objective.replace("_", "-")
    check_objective(objective, cash=investor.cash, rebalance=rebalance, flag="--")
    require_count("--horizon", horizon)
    tail.probability()
    output.check([*(source.files or ()), *investor.files])
    fit = choice.fit(source, running)
    level, options = tail.probability(fit.level), investor.options(source, fit.returns)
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
    if allocation.trades is not None:
        answer["trades"] = allocation.trades["trade"].to_dict()
        answer["costs"] = allocation.trades["cost"].to_dict()
    source.tell_decisions()
    if output.report is not None:
        from regimezoo.reports.allocation import write_allocation

        write_allocation(allocation, output.report, outputs.WARNINGS)
    output.show(answer, [repr(allocation)], allocation.table)
