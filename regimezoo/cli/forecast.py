"""`regimezoo forecast`: what comes next?"""

from typing import Annotated

from typer import Option

from regimezoo._utils.options import require_count
from regimezoo.cli import outputs
from regimezoo.cli.fitting import Choice, Running
from regimezoo.cli.inputs import Source
from regimezoo.cli.outputs import Output, Tail
from regimezoo.cli.regressors import Regressors


def forecast(
    source: Source,
    regressors: Regressors,
    choice: Choice,
    output: Output,
    running: Running,
    tail: Tail,
    horizon: Annotated[int, Option(help="How many periods ahead.")] = 1,
    cumulative: Annotated[bool, Option("--cumulative", help="Sum the returns until then.")] = False,
    compound: Annotated[
        bool, Option("--compound", help="The simple return from holding until then.")
    ] = False,
    start: Annotated[
        str | None, Option(help="Suppose that today's regime is this: bear, or 1.")
    ] = None,
) -> None:
    """Forecast returns, regimes and risk, from a saved fit or from a new one.

    \b
    Examples:
      regimezoo forecast fit.nc --horizon 4 --compound
      regimezoo forecast fit.nc --start bear --confidence 0.99
      regimezoo forecast prices.csv --model mixture --export forecast.csv
    """
    require_count("--horizon", horizon)
    tail.probability()
    output.check(source.files)
    fit = choice.fit(source, running, regressors)
    fit.warn_unless_converged()
    if f"regime {start}" in fit.model.regime_names:
        start = f"regime {start}"
    exog = regressors.ahead(fit.sample, horizon)
    distribution = fit.forecast(
        horizon, cumulative, start, compound=compound, exog=exog, seed=running.seed
    )

    from regimezoo.results import answers

    level = tail.probability(fit.level)
    table = distribution.summary(level)
    answer = {"model": repr(fit.model)} | outputs.described(fit.sample)
    answer |= {
        "horizon": horizon,
        "cumulative": distribution.cumulative,
        "compound": compound,
        "log": distribution.log,
        "start": start,
        "assumption": distribution.assumption or None,
        "probabilities": distribution.probabilities.to_dict(),
        "assets": table,
        **outputs.risk_of(distribution, level),
        "converged": fit.converged,
    }
    source.tell_decisions()
    regressors.tell_decisions()
    if output.report is not None:
        from regimezoo.reports.fit import write_forecast

        write_forecast(fit, distribution, output.report, level, outputs.WARNINGS)
    shown = table.set_axis([fit.sample.title]) if len(table) == 1 else table
    lines = [answers.coming_regime(distribution), answers.coming_risk(distribution, level)]
    output.show(answer, [answers.forecast_title(distribution), shown, *lines], table)
