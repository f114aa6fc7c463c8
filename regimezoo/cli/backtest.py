"""`regimezoo backtest`: how would it have done?"""

import textwrap
from pathlib import Path
from typing import Annotated

from typer import Option

from regimezoo.cli import outputs
from regimezoo.cli.cluster import Scheduler, workers_at
from regimezoo.cli.fitting import Choice, Running
from regimezoo.cli.inputs import Source
from regimezoo.cli.portfolio import OBJECTIVES, Investor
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
            help="equal, buy_and_hold, threshold, proportional, mean_variance, minimum_variance, "
            "maximum_sharpe, expected_utility or minimum_shortfall; may be repeated.",
        ),
    ] = None,
    refit_every: Annotated[
        int | None, Option(help=f"Dates between fits. Default: {_DEFAULT_REFITS} fits in all.")
    ] = None,
    window: Annotated[int | None, Option(help="Dates that each fit sees. Default: all.")] = None,
    horizon: Annotated[int, Option(help="How many periods each portfolio is held.")] = 1,
    cost: Annotated[float, Option(help="The share of each trade that is lost, as in 0.001.")] = 0.0,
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
      regimezoo backtest prices.csv --checkpoint run.jsonl --scheduler tcp://127.0.0.1:8786
    """
    level = tail.probability()
    output.check(source.files, checkpoint=checkpoint)
    returns, exog = regressors.read(source)

    import regimezoo as rz
    from regimezoo._utils.words import period_name
    from regimezoo.backtesting.schedule import start_position
    from regimezoo.backtesting.scores import MAIN_COLUMNS
    from regimezoo.portfolio.allocation import check_objective

    for objective in objectives or ():
        check_objective(objective.replace("_", "-"), cash=False, rebalance=False, flag="--")
    named = [*(strategies or ["equal"]), *(objectives or ())] if strategies or objectives else []
    running.prepare()
    first = start_position(returns.index, 2 * len(returns) // 3 if start is None else start)
    if refit_every is None:
        refit_every = -(-(len(returns) - first) // _DEFAULT_REFITS)
    with workers_at(scheduler) as executor:
        result = rz.backtest(
            choice.build(returns.shape[1], None if exog is None else "var"),
            returns,
            first,
            list(dict.fromkeys(name.replace("-", "_") for name in named)) or None,
            choice.method,
            refit_every,
            running.seed,
            window=window,
            exog=exog,
            realized=source.read_ranges(returns),
            horizon=horizon,
            delay=delay,
            cost=cost,
            level=level,
            rivals=rivals,
            draws=choice.draws,
            checkpoint=checkpoint,
            executor=executor,
            progress=running.progress,
            **investor.options(returns.columns),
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
        "cost": cost,
        "delay": delay,
        "level": level,
        "verdict": result.verdict(),
        "risk_verdict": result.risk_verdict(),
        "against_equal": gaps,
        "summary": summary,
        "scores": scores,
        "failures": result.failures,
    }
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
    paragraphs = [
        textwrap.fill(result.verdict(), 100),
        repr(result),
        summary[_SHOWN].join(gaps[["sharpe_gap", "p_value"]]),
        "\n".join(["Of equal weights:", *result.risk_verdict()]),
        scores[MAIN_COLUMNS],
        *notes,
    ]
    output.show(answer, paragraphs, result.forecasts.join(result.returns.add_prefix("return ")))
