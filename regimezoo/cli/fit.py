"""`regimezoo fit` and `update`: today's regime, the estimates and next period's risk."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from regimezoo._files import atomic_path
from regimezoo._options import require_choice
from regimezoo.cli.fitting import Choice, Running
from regimezoo.cli.inputs import Source
from regimezoo.cli.outputs import Output, Tail
from regimezoo.errors import InputError

if TYPE_CHECKING:
    from regimezoo.results.fit import Fit

_FIGURE_TYPES = (".png", ".svg", ".pdf")


def fit(
    source: Source,
    choice: Choice,
    output: Output,
    running: Running,
    tail: Tail,
    figure: Annotated[Path, Option(help="Where to write the picture.")] = Path("regimes.png"),
    save: Annotated[Path | None, Option(help="Save the fit, for the other commands.")] = None,
) -> None:
    """Fit a model; print today's regime, the estimates and next period's value at risk.

    --export writes the regime probabilities by date.

    \b
    Examples:
      regimezoo fit
      regimezoo fit prices.csv --regimes 2 --save fit.nc --report fit.html
      regimezoo fit returns.csv --kind returns --column MKT --json
      regimezoo fit portfolios.csv --factor MKT --factor SMB --set mispricing=0.02
    """
    level = tail.probability()
    require_choice("the ending of --figure", figure.suffix.lower(), _FIGURE_TYPES)
    output.check(source.files, figure=figure, save=save)
    result = choice.fit(source, running)
    if save is not None:
        result.save(save)
    with atomic_path(figure) as picture:
        result.plot()[0].figure.savefig(picture, dpi=120)
    source.tell_decisions()
    _present(result, level, output, {"figure": str(figure)})


def update(
    saved: Annotated[Path, Argument(help="A fit that --save wrote.", metavar="FIT")],
    source: Source,
    output: Output,
    running: Running,
    tail: Tail,
    save: Annotated[
        Path | None, Option(help="Where to save the new fit. Default: over FIT.")
    ] = None,
) -> None:
    """Take new dates into a saved fit, and say whether the regime has changed.

    The file may repeat dates that the fit has seen. It is read at the fit's frequency.

    \b
    Examples:
      regimezoo update fit.nc prices.csv
      regimezoo update fit.nc prices.csv --save today.nc --json
    """
    level = tail.probability()
    if not source.files:
        raise InputError("update needs a file with the new dates, after the saved fit")
    save = save or saved
    output.check([*source.files, *[saved] * (save.resolve() != saved.resolve())], save=save)

    import regimezoo as rz

    running.prepare()
    earlier = rz.load(saved)
    if source.periods_per_year not in (None, earlier.periods_per_year):
        raise InputError("--periods-per-year is kept from the saved fit; fit afresh to change it")
    result = earlier.update(source.read(like=earlier.sample), progress=running.progress)
    result.save(save)
    source.tell_decisions()
    _present(result, level, output, {"saved": str(save)}, regime_change=result.regime_change)


def _present(
    result: "Fit", level: float, output: Output, files: dict[str, str], **more: Any
) -> None:
    from regimezoo.data.frames import date_text
    from regimezoo.results import answers

    today, forecast = result.probabilities("filtered").iloc[-1], result.forecast()
    answer = {
        "model": repr(result.model),
        "method": result.method,
        "units": result.units,
        "log": result.log,
        "periods_per_year": result.periods_per_year,
        "date": date_text(today.name),
        "regime": today.idxmax(),
        "probabilities": today.to_dict(),
        "markets": result.probabilities("filtered", by="market").iloc[-1].to_dict(),
        "estimates": {n: v.tolist() for n, v in result.estimates.items() if not n.endswith("cov")},
        "assets": result.sample.assets.tolist(),
        "level": level,
        "value_at_risk": forecast.portfolio(None).quantile(level),
        "expected_shortfall": forecast.portfolio(None).tail_mean(level),
        "converged": result.converged,
        "problems": list(result.problems),
        "cautions": list(result.cautions),
    }
    holding = ", equally weighted" * (len(answer["assets"]) > 1)
    table = answers.regime_table(result).to_string(float_format="{:.3g}".format)
    paragraphs = [
        repr(result),
        answers.todays_regime(result),
        f"Estimates per period{holding}:\n{table}",
        answers.coming_risk(forecast, level),
        *(f"{name.capitalize()}: {path}" for name, path in files.items()),
    ]
    output.report_fit(result, level)
    output.show(answer | more | files, paragraphs, result.probabilities())
