"""`regimezoo risk`: how much could I lose?"""

import csv
import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from regimezoo.cli import outputs
from regimezoo.cli.fitting import Choice, Running
from regimezoo.cli.inputs import Source
from regimezoo.errors import InputError

_HELD = "as in SPY=0.6,TLT=0.4, or a CSV file of names and numbers"


def risk(
    source: Source,
    choice: Choice,
    output: outputs.Output,
    running: Running,
    weights: Annotated[list[str] | None, Option(help=f"Shares, {_HELD}. Default: equal.")] = None,
    positions: Annotated[list[str] | None, Option(help="Amounts of money, given likewise.")] = None,
    value: Annotated[
        float | None, Option(help="The portfolio's value, for figures in money.")
    ] = None,
    confidence: Annotated[
        list[float] | None, Option(help="May be repeated. Default: 0.95, 0.975 and 0.99.")
    ] = None,
    horizon: Annotated[list[int] | None, Option(help="May be repeated. Default: 1 and 10.")] = None,
    backtest: Annotated[
        int, Option(metavar="DATES", help="How many of the last dates to test on; 0 for none.")
    ] = 500,
) -> None:
    """Value at risk and expected shortfall, with contributions, stresses and a backtest.

    Daily data stay daily. The default model is the league's best: the pool of garch and
    multifractal for one series, and correlation for several. --export writes the first table.

    \b
    Examples:
      regimezoo risk prices.csv --value 1000000 --report risk.html
      regimezoo risk funds.csv --positions SPY=600000,TLT=-150000 --json
      regimezoo risk fit.nc --weights weights.csv --confidence 0.99 --backtest 0
    """
    files = [
        Path(text) for text in (*(weights or ()), *(positions or ())) if Path(text[:250]).is_file()
    ]
    output.check([*(source.files or ()), *files])
    book = {
        "weights": _amounts(weights, "--weights"),
        "positions": _amounts(positions, "--positions"),
    }

    import regimezoo as rz
    from regimezoo.inference.engine import choose_engine

    options: dict = {"value": value, "backtest": backtest, "seed": running.seed}
    options |= {"confidence": confidence} if confidence else {}
    options |= {"horizons": horizon} if horizon else {}
    if source.saved_fits():
        data = choice.fit(source, running)
    else:
        source = replace(source, frequency="" if source.frequency == "auto" else source.frequency)
        data = source.read()
        options |= source.meaning(data)
        running.prepare()
        if choice != Choice():
            named = book["weights"] or book["positions"]
            count = sum(map(bool, named.values())) if named else data.shape[1]
            options["model"] = choice.build(count, "garch" if count == 1 else "correlation")
            options["method"] = choose_engine(options["model"], choice.method, draws=choice.draws)
    assessment = rz.risk(data, **book, **options, progress=running.progress)
    answer = {"models": [repr(fit.model) for fit in assessment.fits.values()]} | outputs.described(
        assessment.sample
    )
    answer |= {
        "units": "percent",
        "value": assessment.holdings.value,
        "weights": assessment.weights.to_dict(),
        "table": assessment.table,
        "errors": assessment.errors,
        "infinite_shortfall": bool(assessment.table["expected_shortfall"].eq(-math.inf).any()),
        "contributions": assessment.contributions,
        "stress": assessment.stress if output.as_json else None,
        "verdict": assessment.verdict,
        "scores": assessment.scores,
        "converged": all(fit.converged for fit in assessment.fits.values()),
    }
    source.tell_decisions()
    if output.report is not None:
        from regimezoo.reports.risk import write_risk

        write_risk(assessment, output.report, outputs.WARNINGS)
    output.show(answer, [repr(assessment)], assessment.table)


def _amounts(texts: list[str] | None, flag: str) -> dict[str, float] | None:
    amounts: dict[str, float] = {}
    for text in texts or ():
        for name, number in (
            _from_file(Path(text)) if Path(text[:250]).is_file() else _pairs(text, flag)
        ):
            if name in amounts:
                raise InputError(f"{flag} names {name!r} twice")
            try:
                amounts[name] = float(number.removesuffix("%")) / (
                    100 if number.endswith("%") else 1
                )
            except ValueError:
                raise InputError(
                    f"{flag} has {number!r} for {name!r}; write a plain number, such as 1500.5"
                ) from None
    if texts and not amounts:
        raise InputError(f"{flag} names no asset")
    return amounts or None


def _pairs(text: str, flag: str) -> list[tuple[str, str]]:
    pairs = [part.rpartition("=") for part in text.split(",")]
    if not all(name for name, _, _ in pairs):
        raise InputError(f"{flag} takes numbers by name, {_HELD}; {text!r} is neither")
    return [(name.strip(), number.strip()) for name, _, number in pairs]


def _from_file(path: Path) -> list[tuple[str, str]]:
    """The first two columns, under any heading, as `regimezoo portfolio --export` writes them."""
    content = path.read_bytes()
    wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    lines = content.decode("utf-16" if wide else "utf-8-sig", "replace").splitlines()
    separator = next((mark for mark in "\t;" if lines and mark in lines[0]), ",")
    rows = [
        [cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator) if any(row)
    ]
    if any(len(row) < 2 or len(row) != len(rows[0]) for row in rows):
        raise InputError(f"{path} must have a name and one number on each line")
    headed = rows and not any(character.isdigit() for character in rows[0][1])
    return [(row[0].removeprefix("'"), row[1]) for row in rows[bool(headed) :]]
