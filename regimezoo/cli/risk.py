"""`regimezoo risk`: how much could I lose? And its nightly `update`."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from regimezoo.cli import outputs
from regimezoo.cli.fitting import Choice, Running
from regimezoo.cli.inputs import Source
from regimezoo.cli.positions import Held

if TYPE_CHECKING:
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

    import regimezoo as rz
    from regimezoo.inference.engine import choose_engine
    from regimezoo.models.composed import takes_realized

    options: dict = {"backtest": backtest, "seed": running.seed}
    options |= {"confidence": confidence} if confidence else {}
    options |= {"horizons": horizon} if horizon else {}
    if source.saved_fits():
        options |= held.options(source, None)
        data = choice.fit(source, running)
    else:
        source = replace(source, frequency="" if source.frequency == "auto" else source.frequency)
        data = source.read()
        options |= source.meaning(data) | held.options(source, data)
        running.prepare()
        if choice != Choice():
            count = len(held.names or data.columns)
            options["model"] = choice.build(count, "garch" if count == 1 else "correlation")
            options["method"] = choose_engine(options["model"], choice.method, draws=choice.draws)
        usual = "model" not in options or takes_realized(options["model"])
        options["realized"] = source.read_ranges(data, usual=usual)
    assessment = rz.risk(data, **options, progress=running.progress)
    answer = _answer(assessment) | {
        "stress": assessment.stress if output.as_json else None,
        "verdict": assessment.verdict,
        "scores": assessment.scores,
    }
    if save is not None:
        assessment.save(save)
    _present(assessment, answer, [repr(assessment)], source, output, save)


def update_book(
    saved: Path,
    save: Path,
    source: Source,
    held: Held,
    output: outputs.Output,
    running: Running,
    accept_revisions: bool,
) -> None:
    held.read()

    import regimezoo as rz
    from regimezoo._utils.words import counted
    from regimezoo.data.frames import date_text
    from regimezoo.risk_management import ledger

    earlier = rz.load(saved)
    source.require_calendar_of(earlier.sample)
    returns = source.read(earlier.sample, others=held.names or ())
    result = earlier.update(
        returns,
        realized=source.read_ranges(returns, earlier.sample),
        accept_revisions=accept_revisions,
        progress=running.progress,
        **held.options(source, returns),
    )
    # A repeated night keeps the very tables of the one before.
    if result.table is not earlier.table or result.limit != earlier.limit or save != saved:
        result.save(save)
    count, last = result.book.new_nights, date_text(result.sample.dates[-1])
    heading = (
        result.title() if count else f"No new date: the last is still {last}.\n{result.title()}"
    )
    paragraphs: list[Any] = ["\n".join([heading, *result.news()])]
    if count > 1:
        caught_up = ledger.shown(result.nights[-count:], result.limit is not None)
        paragraphs.append(
            _headed(f"Caught up on {counted(count, result.sample.period)}", caught_up)
        )
    paragraphs += [_headed(*section) for section in result.sections(stress=False).items()]
    _present(result, _answer(result) | _night(result), paragraphs, source, output, save)


def _headed(heading: str, table: Any) -> str:
    from regimezoo._utils.tables import as_text

    return f"{heading}\n{as_text(table)}"


def _answer(assessment: "Risk") -> dict[str, Any]:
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


def _night(result: "Risk") -> dict[str, Any]:
    """The last one's row and the record so far; or nulls, where there has been none."""
    from regimezoo.risk_management import ledger

    today, record, nights = result.next_date, result.breaches, result.nights
    row: dict[str, Any] = dict.fromkeys(ledger.night(0.0, today, today, None)) | today.columns()
    if nights is not None:
        row |= nights[-1:].to_dict("records")[0]
    return row | {
        "over_limit": bool(result.over_limit),
        "change_money": None
        if nights is None
        else row["value_at_risk_money"] - row["previous_value_at_risk_money"],
        "confidence": max(result.confidences),
        "new_dates": result.book.new_nights,
        "breaches": record.breached if record else 0,
        "traffic_light": record and record.traffic_light,
        "nights": [] if nights is None else nights.rename_axis("date"),
    }


def _present(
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
