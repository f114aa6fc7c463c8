"""`regimezoo forecast`: what comes next?"""

from typing import Annotated

from typer import Option

from regimezoo._options import require_count
from regimezoo.cli.fitting import Choice, Running
from regimezoo.cli.inputs import Source
from regimezoo.cli.outputs import Output, Tail


def forecast(
    source: Source,
    choice: Choice,
    output: Output,
    running: Running,
    tail: Tail,
    horizon: Annotated[int, Option(help="How many periods ahead.")] = 1,
    cumulative: Annotated[bool, Option("--cumulative", help="Sum the returns until then.")] = False,
    compound: Annotated[
        bool, Option("--compound", help="The simple return from holding until then.")
    ] = False,
    start: Annotated[str | None, Option(help="Suppose that today's regime is this one.")] = None,
) -> None:
    """Forecast returns, regimes and risk, from a saved fit or from a new one.

    \b
    Examples:
      regimezoo forecast fit.nc --horizon 4 --compound
      regimezoo forecast fit.nc --start bear --confidence 0.99
      regimezoo forecast prices.csv --model mixture --export forecast.csv
    """
    require_count("--horizon", horizon)
    level = tail.probability()
    output.check(source.files)
    fit = choice.fit(source, running)
    fit.warn_unless_converged()
    law = fit.forecast(horizon, cumulative, start, compound=compound, seed=running.seed)

    from regimezoo.results.answers import coming_risk

    table = law.summary(level)
    answer = {
        "model": repr(fit.model),
        "horizon": horizon,
        "cumulative": law.cumulative,
        "compound": compound,
        "units": law.units,
        "log": law.log,
        "periods_per_year": law.periods_per_year,
        "probabilities": law.probabilities.to_dict(),
        "assets": table,
        "level": level,
        "value_at_risk": law.value_at_risk(level),
        "expected_shortfall": law.expected_shortfall(level),
        "converged": fit.converged,
    }
    title, risk = repr(law).splitlines()[0], coming_risk(law, level)
    regimes = ", ".join(f"{name} {chance:.0%}" for name, chance in law.probabilities.items())
    source.tell_decisions()
    output.report_fit(fit, level, (title, table))
    output.show(answer, [title, table, f"Regime by then: {regimes}", risk], table)
