"""`regimezoo risk`: how much could I lose?"""

import math
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from regimezoo._backend.helper_process import helper_for
from regimezoo.cli import outputs
from regimezoo.cli.fitting import Choice, Running
from regimezoo.cli.inputs import Source
from regimezoo.cli.positions import Held

if TYPE_CHECKING:
    import pandas as pd

    from regimezoo.risk_management.result import Risk


def risk(
    source: Source,
    choice: Choice,
    output: outputs.Output,
    running: Running,
    held: Held,
    confidence: Annotated[
        list[float] | None, Option(help="May be repeated. Default: 0.95, 0.975 and 0.99.")
    ] = None,
    horizon: Annotated[list[int] | None, Option(help="May be repeated. Default: 1 and 10.")] = None,
    backtest: Annotated[
        int, Option(metavar="DATES", help="How many of the last dates to test on; 0 for none.")
    ] = 500,
    save: Annotated[
        Path | None, Option(help="Save the book and its fits, for regimezoo update.")
    ] = None,
) -> None:
    """Value at risk and expected shortfall, with contributions, stresses and a backtest.

    Daily data stay daily, and any highs and lows are used. The default model is the league's best:
    for one series the pool of garch and multifractal; for several, half correlation and half that
    pool on the book's own return. --export writes the first table.

    \b
    Examples:
      regimezoo risk prices.csv --value 1000000 --report risk.html
      regimezoo risk funds.csv --positions SPY=600000,TLT=-150000 --limit 20000 --save book.rz
      regimezoo risk fit.nc --weights weights.csv --confidence 0.99 --backtest 0
    """
    output.check([*(source.files or ()), *held.files], save=save)
    held.read()
    options: dict = {"backtest": backtest, "seed": running.seed}
    options |= {"confidence": confidence} if confidence else {}
    options |= {"horizons": horizon} if horizon else {}
    with helper_for("arch") if backtest else nullcontext():
        source, assessment = _assessed(source, choice, running, held, options, saving=bool(save))
        answer = answer_of(assessment) | {
            "stress": assessment.stress if output.as_json else None,
            "verdict": assessment.verdict,
            "scores": assessment.scores,
        }
    if save is not None:
        book = assessment.book._replace(reading=source.lasting_options(assessment.sample.assets))
        assessment.copy_with(book=book).save(save)
    present(assessment, answer, [repr(assessment)], source, output, save)


def _assessed(
    source: Source, choice: Choice, running: Running, held: Held, options: dict, *, saving: bool
) -> tuple[Source, "Risk"]:
    """With the source as it was read."""
    import regimezoo as rz
    from regimezoo.inference.engine import choose_engine
    from regimezoo.models.composed import takes_realized

    if source.saved_fits():
        options |= held.options(source, None)
        data = choice.fit(source, running)
    else:
        source = replace(source, frequency="" if source.frequency == "auto" else source.frequency)
        source.held = held.names
        data = source.read()
        data = under_its_name(data, held.names) if saving or held.names else data
        options |= source.meaning(data) | held.options(source, data)
        running.prepare()
        if choice != Choice():
            count = len(held.names or data.columns)
            options["model"] = choice.build(count, "garch" if count == 1 else "correlation")
            options["method"] = choose_engine(options["model"], choice.method, draws=choice.draws)
        usual = "model" not in options or takes_realized(options["model"])
        options["realized"] = source.read_ranges(data, usual=usual)
    return source, rz.risk(data, **options, progress=running.progress)


def under_its_name(returns: "pd.DataFrame", wanted: list[str] | None) -> "pd.DataFrame":
    """A single column that says only "Close" takes its file's name, unless it is `wanted` so."""
    if returns.shape[1] > 1 or returns.columns[0] in (wanted or ()):
        return returns
    return returns.rename(columns=returns.attrs.get("names", {}))


def answer_of(assessment: "Risk") -> dict[str, Any]:
    fits = assessment.fits.values()
    return {
        "models": [repr(fit.model) for fit in fits],
        **outputs.described(assessment.sample),
        "units": "percent",
        "ranges": assessment.sample.realized is not None,
        "value": assessment.holdings.value,
        "weights": assessment.weights.to_dict(),
        "table": assessment.table,
        "errors": assessment.errors,
        "infinite_shortfall": bool(assessment.table["expected_shortfall"].eq(-math.inf).any()),
        "contributions": assessment.contributions,
        "limit": assessment.limit,
        "over_limit": assessment.over_limit,
        "converged": all(fit.converged for fit in fits),
    }


def present(
    assessment: "Risk",
    answer: dict[str, Any],
    paragraphs: list[str],
    source: Source,
    output: outputs.Output,
    saved: Path | None,
) -> None:
    source.tell_decisions()
    if output.report is not None:
        from regimezoo.reports.risk import write_risk

        write_risk(assessment, output.report, outputs.WARNINGS)
    if saved is not None:
        answer, paragraphs = answer | {"saved": str(saved)}, [*paragraphs, f"Saved: {saved}"]
    output.show(answer, paragraphs, assessment.table)
