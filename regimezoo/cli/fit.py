"""`regimezoo fit` and `update`: today's regime, the estimates and the coming risk."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from regimezoo._utils.files import is_saved_book
from regimezoo._utils.options import require_choice
from regimezoo.cli import outputs
from regimezoo.cli.fitting import Choice, Running
from regimezoo.cli.inputs import Source
from regimezoo.cli.nightly import update_book
from regimezoo.cli.outputs import Output, Tail
from regimezoo.cli.positions import Held
from regimezoo.cli.regressors import Regressors
from regimezoo.errors import InputError

if TYPE_CHECKING:
    from regimezoo.results.fit import Fit
    from regimezoo.results.forecast import Forecast


def fit(
    source: Source,
    regressors: Regressors,
    choice: Choice,
    output: Output,
    running: Running,
    tail: Tail,
    figure: Annotated[
        Path | None,
        Option(help="The picture. Default: regimes.png, or regimes-2.png if that is another's."),
    ] = None,
    save: Annotated[Path | None, Option(help="Save the fit, for the other commands.")] = None,
    table: Annotated[
        Path | None, Option(help="Write a table for a paper, as .txt, .html or .tex.")
    ] = None,
) -> None:
    """Fit a model; print today's regime, the estimates and the coming value at risk.

    --export writes the regime probabilities by date.

    \b
    Examples:
      regimezoo fit
      regimezoo fit prices.csv --regimes 2 --save fit.nc --report fit.html
      regimezoo fit returns.csv --kind returns --column MKT --json
      regimezoo fit portfolios.csv --factor MKT --factor SMB --set mispricing=0.02
      regimezoo fit growth.csv --kind other --set lags=1 --table estimates.tex
      regimezoo fit prices.csv --model garch --exog vix.csv --set volatility_exog=VIX
    """
    tail.probability()
    figure = figure or outputs.spare_figure(Path("regimes.png"))
    outputs.require_figure(figure)
    if table is not None:
        require_choice("the ending of --table", table.suffix.lower(), (".txt", ".html", ".tex"))
    output.check(source.files, figure=figure, save=save, table=table)
    result = choice.fit(source, running, regressors)
    forecast = result.forecast(exog=regressors.ahead(result.sample, 1))
    level, files = tail.probability(result.level), {"figure": str(figure)}
    if save is not None:
        result.save(save, level=level)
        files["saved"] = str(save)
    outputs.save_figure(result.plot(), figure)
    if table is not None:
        from regimezoo.analysis import estimation_table

        estimation_table(result).save(table)
        files["table"] = str(table)
    source.tell_decisions()
    regressors.tell_decisions()
    _present(result, forecast, level, output, files)


def update(
    saved: Annotated[Path, Argument(help="A fit or a book that --save wrote.", metavar="FIT")],
    source: Source,
    regressors: Regressors,
    held: Held,
    output: Output,
    running: Running,
    tail: Tail,
    save: Annotated[
        Path | None, Option(help="Where to save the new fit or book. Default: over FIT.")
    ] = None,
    accept_revisions: Annotated[
        bool, Option("--accept-revisions", help="Take changed values of known dates, and refit.")
    ] = False,
) -> None:
    """Take new dates into a saved fit or book, and say what has changed.

    The file may repeat known dates, and need have no new one. It is read at the saved frequency.
    For a fit, "changed" in --json serves as an alert. For a book from regimezoo risk, "breached"
    and "over_limit" do. New positions replace the whole book at the last close.

    \b
    Examples:
      regimezoo update fit.nc prices.csv --save today.nc --json
      regimezoo update book.rz prices.csv --report tonight.html
      regimezoo update book.rz prices.csv --positions positions.csv --json
    """
    tail.probability()
    if not source.files:
        raise InputError("update needs a file with the new dates, after the saved fit")
    misplaced = source.files[0].suffix.lower() == ".nc" or is_saved_book(source.files[0])
    if saved.suffix.lower() != ".nc" and misplaced:
        raise InputError(f"the saved fit goes first: regimezoo update {source.files[0]} {saved}")
    save = save or saved
    inputs = [*source.files, *held.files, *[saved] * (save.resolve() != saved.resolve())]
    output.check(inputs, save=save)
    running.prepare()
    if is_saved_book(saved):
        if tail != Tail():
            raise InputError("a saved book keeps its confidences; save it afresh to change them")
        if regressors.exog:
            raise InputError("a saved book takes no --exog")
        update_book(saved, save, source, held, output, running, accept_revisions)
        return
    if held != Held():
        raise InputError(
            f"{saved} is not a saved book, so it holds no positions; make one with "
            "regimezoo risk --save"
        )

    import regimezoo as rz

    earlier = rz.load(saved)
    source.require_calendar_of(earlier.sample)
    returns, exog = regressors.read(source, earlier.sample)
    level = tail.probability(earlier.level)
    result = earlier.update(
        returns,
        exog=exog,
        realized=source.read_ranges(returns, earlier.sample),
        accept_revisions=accept_revisions,
        progress=running.progress,
    )
    forecast = result.forecast(exog=regressors.ahead(result.sample, 1))
    result.save(save, level=level)
    source.tell_decisions()
    regressors.tell_decisions()
    _present(result, forecast, level, output, {"saved": str(save)}, updated=True)


def _present(
    result: "Fit",
    forecast: "Forecast",
    level: float,
    output: Output,
    files: dict[str, str],
    *,
    updated: bool = False,
) -> None:
    from regimezoo._utils.tables import as_text
    from regimezoo.analysis import reasons
    from regimezoo.analysis.estimation_tables import estimation_table, suits_a_table
    from regimezoo.results import answers

    today = result.probabilities("filtered").iloc[-1]
    parts = reasons.parts_if_any(result)
    answer = {"model": repr(result.model), "method": result.method} | outputs.described(
        result.sample
    )
    answer |= {
        "log": result.log,
        "regime": answers.todays_call(result),
        "probabilities": today.to_dict(),
        "markets": result.probabilities("filtered", by="market").iloc[-1].to_dict(),
        "log_odds": None if parts is None else parts.to_dict(),
        "estimates": {n: v.tolist() for n, v in result.means.items() if not n.endswith("cov")},
        "assets": result.sample.assets.tolist(),
        **outputs.risk_of(forecast, level),
        "converged": result.converged,
        "problems": list(result.problems),
        "cautions": list(result.cautions),
    }
    paragraphs = [
        repr(result),
        "\n".join([*answers.today(result), *reasons.why(result)]),
        f"{answers.regime_caption(result)}:\n{as_text(answers.regime_table(result))}",
        answers.coming_risk(forecast, level),
        "\n".join(f"{name.capitalize()}: {path}" for name, path in files.items()),
    ]
    if updated:
        answer |= _change(result)
        paragraphs.insert(0, answers.change_of_call(result))
    elif suits_a_table(result) and not output.as_json:
        paragraphs.insert(3, estimation_table(result).to_text())
    if output.report is not None:
        from regimezoo.reports.fit import write_fit

        write_fit(result, output.report, level, outputs.WARNINGS)
    output.show(answer | files, paragraphs, result.probabilities())


def _change(result: "Fit") -> dict[str, Any]:
    details, dates = result.posterior.details, result.sample.dates
    before = zip(result.model.regime_names, details["previous_probabilities"], strict=True)
    return {
        "changed": result.changed,
        "previous_regime": result.previous_regime if result.identified else None,
        "previous_probabilities": dict(before),
        "previous_date": dates[-1 - int(details["new_dates"])],
        "new_dates": details["new_dates"],
        "revised_dates": dates[details["revised_rows"]],
        "regime_change": result.regime_change,
    }
