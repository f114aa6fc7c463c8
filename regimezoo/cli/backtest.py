"""`regimezoo backtest`: how would it have done?"""

import textwrap
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from regimezoo._utils.options import require_choice, require_positive
from regimezoo.cli import outputs
from regimezoo.cli.cluster import Scheduler, workers_at
from regimezoo.cli.fitting import Choice, Running
from regimezoo.cli.inputs import Source
from regimezoo.cli.investor import Investor
from regimezoo.cli.portfolio import OBJECTIVES
from regimezoo.cli.regressors import Regressors

_DEFAULT_REFITS = 12
_SHOWN = ["mean", "volatility", "sharpe", "max_drawdown", "turnover"]


def backtest(
    source: Source,
    regressors: Regressors,
    choice: Choice,
    output: outputs.Output,
    running: Running,
    tail: outputs.Tail,
    investor: Investor,
    start: Annotated[
        str | None, Option(help="The first date to forecast. Default: the last third.")
    ] = None,
    objectives: Annotated[
        list[str] | None,
        Option("--objective", help=f"{OBJECTIVES}, to run beside 1/N; may be repeated."),
    ] = None,
    strategies: Annotated[
        list[str] | None,
        Option(
            "--strategy",
            help="equal, buy_and_hold, threshold, proportional, volatility_target, mean_variance, "
            "minimum_variance, maximum_sharpe, expected_utility or minimum_shortfall; may be "
            "repeated.",
        ),
    ] = None,
    refit_every: Annotated[
        int | None, Option(help=f"Dates between fits. Default: {_DEFAULT_REFITS} fits in all.")
    ] = None,
    window: Annotated[int | None, Option(help="Dates that each fit sees. Default: all.")] = None,
    horizon: Annotated[int, Option(help="How many periods each portfolio is held.")] = 1,
    target_volatility: Annotated[
        float | None,
        Option(help="Adds volatility_target at this yearly figure, in the data's units."),
    ] = None,
    cost_aware: Annotated[
        bool, Option("--cost-aware", help="Let the optimisers weigh --cost before they trade.")
    ] = False,
    trades: Annotated[
        Path | None, Option(help="Write every trade and its cost as .csv or .json.")
    ] = None,
    delay: Annotated[int, Option(help="Periods from each decision to its trade.")] = 0,
    rivals: Annotated[bool, Option(help="Also score GJR-GARCH, EWMA, history and DCC.")] = True,
    checkpoint: Annotated[Path | None, Option(help="Keep finished work here, and resume.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Forecast and invest through history, using only what was known at each date.

    --export writes each date's forecast and each strategy's return. --json and --report have
    every measure and test.

    \b
    Examples:
      regimezoo backtest prices.csv --regimes 2 --start 2007 --report backtest.html
      regimezoo backtest regions.csv --objective crra --max-weight 0.4 --cost 0.001 --delay 1
      regimezoo backtest funds.csv --long-only --cost 0.001 --cost-aware --riskless DTB3.csv
      regimezoo backtest prices.csv --checkpoint run.jsonl --scheduler tcp://127.0.0.1:8786
    """
    level = tail.probability()
    if trades is not None:
        require_choice("the ending of --trades", trades.suffix.lower(), (".csv", ".json"))
    if target_volatility is not None:
        require_positive("--target-volatility", target_volatility)
    output.check([*(source.files or ()), *investor.files], checkpoint=checkpoint, trades=trades)
    returns, exog = regressors.read(source)

    import regimezoo as rz
    from regimezoo._utils.words import period_name
    from regimezoo.backtesting.schedule import start_position
    from regimezoo.backtesting.scores import MAIN_COLUMNS
    from regimezoo.portfolio.allocation import check_objective

    for objective in objectives or ():
        check_objective(objective.replace("_", "-"), cash=False, rebalance=False, flag="--")
    named = [*(strategies or ["equal"]), *(objectives or ())] if strategies or objectives else []
    rules: dict[str, Any] = {name.replace("-", "_"): name.replace("-", "_") for name in named}
    if target_volatility is not None:
        targeting = partial(rz.portfolio.volatility_target, target=target_volatility)
        rules = (rules or {"equal": "equal"}) | {"volatility_target": targeting}
    running.prepare()
    first = start_position(returns.index, 2 * len(returns) // 3 if start is None else start)
    if refit_every is None:
        refit_every = -(-(len(returns) - first) // _DEFAULT_REFITS)
    with workers_at(scheduler) as executor:
        result = rz.backtest(
            choice.build(returns.shape[1], None if exog is None else "var"),
            returns,
            first,
            rules or None,
            choice.method,
            refit_every,
            running.seed,
            window=window,
            exog=exog,
            realized=source.read_ranges(returns),
            horizon=horizon,
            delay=delay,
            cost_aware=cost_aware,
            level=level,
            rivals=rivals,
            draws=choice.draws,
            checkpoint=checkpoint,
            executor=executor,
            progress=running.progress,
            **investor.options(source, returns),
            **source.meaning(returns),
        )
    summary, scores, gaps = result.summary(), result.scores(), result.against_equal()
    assert result.terms is not None
    answer = {
        "model": result.terms.model,
        "series": result.terms.series,
        "period": period_name(result.periods_per_year),
        "units": result.units,
        "periods_per_year": result.periods_per_year,
        "refit_every": refit_every,
        "horizon": horizon,
        "cost": investor.costs,
        "cost_aware": cost_aware,
        "delay": delay,
        "level": level,
        "verdict": result.verdict(),
        "risk_verdict": result.risk_verdict(),
        "against_equal": gaps,
        "summary": summary,
        "trading": result.trading(),
        "scores": scores,
        "failures": result.failures,
    }
    if trades is not None:
        rz.data.write_table(result.trade_list(), trades)
    if investor.riskless is None and source.read_prices:
        source.note("the Sharpe ratios assume no interest; give a file of rates in --riskless")
    source.tell_decisions()
    regressors.tell_decisions()
    if output.report is not None:
        from regimezoo.reports.backtest import write_backtest

        write_backtest(result, output.report, outputs.WARNINGS)
    notes = [
        textwrap.fill(f"Note on {name}: {note}", 100)
        for name, note in scores["note"].items()
        if note
    ]
    paid = ["cost"] if investor.costs else []
    paragraphs = [
        textwrap.fill(result.verdict(), 100),
        repr(result),
        summary[_SHOWN].join([result.trading()[paid], gaps[["sharpe_gap", "p_value"]]]),
        "\n".join(["Of equal weights:", *result.risk_verdict()]),
        scores[MAIN_COLUMNS],
        *notes,
    ]
    output.show(answer, paragraphs, result.forecasts.join(result.returns.add_prefix("return ")))
