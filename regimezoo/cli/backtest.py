"""`regimezoo backtest`: how would it have done?"""

import textwrap
from pathlib import Path
from typing import Annotated

from typer import Option

from regimezoo.cli import outputs
from regimezoo.cli.cluster import Scheduler, workers_at
from regimezoo.cli.fitting import Choice, Running
from regimezoo.cli.inputs import Source
from regimezoo.cli.portfolio import LongOnly, RiskAversion

_DEFAULT_REFITS = 12


def backtest(
    source: Source,
    choice: Choice,
    output: outputs.Output,
    running: Running,
    tail: outputs.Tail,
    start: Annotated[
        str | None, Option(help="The first date to forecast. Default: the last third.")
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
    riskless: Annotated[float, Option(help="The riskless return, in the data's units.")] = 0.0,
    cost: Annotated[float, Option(help="The share of each trade that is lost, as in 0.001.")] = 0.0,
    risk_aversion: RiskAversion = 5.0,
    long_only: LongOnly = False,
    rivals: Annotated[bool, Option(help="Also score GJR-GARCH, EWMA, history and DCC.")] = True,
    checkpoint: Annotated[Path | None, Option(help="Keep finished work here, and resume.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Forecast and invest through history, using only what was known at each date.

    --export writes each date's forecast and each strategy's return.

    \b
    Examples:
      regimezoo backtest prices.csv --regimes 2 --start 2007 --report backtest.html
      regimezoo backtest regions.csv --model var --refit-every 1 --long-only --cost 0.001
      regimezoo backtest prices.csv --checkpoint run.jsonl --scheduler tcp://127.0.0.1:8786
    """
    level = tail.probability()
    output.check(source.files, checkpoint=checkpoint)
    returns = source.read()

    import regimezoo as rz
    from regimezoo.backtesting.recursive import start_position

    running.prepare()
    first = start_position(returns.index, 2 * len(returns) // 3 if start is None else start)
    if refit_every is None:
        refit_every = -(-(len(returns) - first) // _DEFAULT_REFITS)
    with workers_at(scheduler) as executor:
        result = rz.backtest(
            choice.build(returns.shape[1]),
            returns,
            first,
            strategies and [name.replace("-", "_") for name in strategies],
            choice.method,
            refit_every,
            running.seed,
            window=window,
            horizon=horizon,
            riskless=riskless,
            cost=cost,
            level=level,
            risk_aversion=risk_aversion,
            long_only=long_only,
            rivals=rivals,
            draws=choice.draws,
            checkpoint=checkpoint,
            executor=executor,
            progress=running.progress,
            **source.meaning(returns),
        )
    summary, scores = result.summary(), result.scores()
    answer = {
        "units": result.units,
        "periods_per_year": result.periods_per_year,
        "refit_every": refit_every,
        "summary": summary,
        "scores": scores,
    }
    source.tell_decisions()
    if output.report is not None:
        from regimezoo.reports.pages import write_backtest

        write_backtest(result, output.report, outputs.WARNINGS)
    notes = [
        textwrap.fill(f"Note on {name}: {note}", 100)
        for name, note in scores["note"].items()
        if note
    ]
    output.show(
        answer | {"failures": result.failures},
        [
            f"{result!r}\nRefitted every {refit_every} date(s)",
            summary,
            scores.drop(columns="note").T,
            *notes,
        ],
        result.forecasts.join(result.returns.add_prefix("return ")),
    )
