"""`regimezoo impulse`: what does a shock do?"""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from regimezoo._utils.options import require_choice, require_count, require_coverage
from regimezoo._utils.words import counted, listed
from regimezoo.cli import outputs
from regimezoo.cli.fitting import Choice, Running
from regimezoo.cli.inputs import Source
from regimezoo.cli.regressors import Regressors


def impulse(
    source: Source,
    regressors: Regressors,
    choice: Choice,
    output: outputs.Output,
    running: Running,
    horizon: Annotated[int, Option(help="How many periods ahead.")] = 12,
    identification: Annotated[
        str,
        Option(help="cholesky, by the columns' order; or heteroskedasticity, by the regimes."),
    ] = "cholesky",
    cumulative: Annotated[bool, Option("--cumulative", help="Add the responses up.")] = False,
    interval: Annotated[float, Option(help="What the bands cover.")] = 0.9,
    figure: Annotated[
        Path | None, Option(help="Draw the responses, allowing for switches.")
    ] = None,
) -> None:
    """Impulse responses and variance decompositions of a switching VAR, with one lag by default.

    By default, shocks are made independent in the order of the columns. --export writes the
    responses.

    \b
    Examples:
      regimezoo impulse macro.csv --kind other --set lags=2 --report shocks.html
      regimezoo impulse macro.csv --kind other --identification heteroskedasticity
      regimezoo impulse fit.nc --horizon 20 --figure responses.png --json
    """
    require_count("--horizon", horizon)
    require_choice("--identification", identification, ("cholesky", "heteroskedasticity"))
    require_coverage("--interval", interval)
    if figure is not None:
        outputs.require_figure(figure)
    output.check(source.files, figure=figure)
    if not source.saved_fits() and choice.model in (None, "var"):
        choice = replace(choice, model="var", settings=["lags=1", *(choice.settings or ())])
    fit = choice.fit(source, running, regressors)

    from regimezoo import analysis, plots
    from regimezoo._utils.tables import as_text

    bands: dict[str, Any] = {"interval": interval, "seed": running.seed}
    chosen: dict[str, Any] = bands | {"identification": identification}
    responses = analysis.impulse_responses(fit, horizon, cumulative=cumulative, **chosen)
    with warnings.catch_warnings(action="ignore"):  # the responses have given them all
        shares = analysis.variance_decomposition(fit, horizon, **chosen)
        shocks = None if identification == "cholesky" else analysis.structural_shocks(fit, **bands)
    ahead, assets = counted(horizon, fit.sample.period), fit.sample.assets
    how = (
        f"ordered {listed(assets)}" if shocks is None else "identified by the change in volatility"
    )
    description = [
        f"{'Cumulative responses' if cumulative else 'Responses'} of "
        f"{fit.sample.title} over {ahead}",
        "Each shock is of one standard deviation in the regime that it strikes in"
        + (f", and they are {how}." if len(assets) > 1 else "."),
        *([f"The bands cover {100 * interval:g}%."] if "lower" in responses else []),
    ]
    answer = {"model": repr(fit.model), "method": fit.method} | outputs.described(fit.sample)
    answer |= {"horizon": horizon, "cumulative": cumulative, "interval": interval, "order": assets}
    answer |= {"responses": responses, "variance_shares": shares, "converged": fit.converged}
    answer["identification"] = identification
    if shocks is not None:
        answer |= {
            name: getattr(shocks, name) for name in ("impact", "relative_variances", "tests")
        }
        answer |= {"identified": not shocks.problems}
    source.tell_decisions()
    regressors.tell_decisions()
    if figure is not None:
        outputs.save_figure(plots.impulse_responses(responses), figure)
    if output.report is not None:
        from regimezoo.reports.fit import write_responses

        write_responses(
            fit, responses, shares, output.report, description, outputs.WARNINGS, shocks
        )
    steps = sorted({0, 1, horizon // 3, 2 * horizon // 3, horizon})
    moves = responses["estimate"].xs("switches").unstack("horizon", sort=False)[steps]
    last = 100 * shares["estimate"].xs("switches").xs(horizon, level="horizon")
    paragraphs = [
        "\n".join([description[0], f"Model: {fit.model!r}", description[1]]),
        *([] if shocks is None else [repr(shocks)]),
        f"By regime, shock and response, allowing for switches:\n{as_text(moves, titled=False)}",
        f"Percent of the forecast variance {ahead} ahead, by regime and series, from each shock:\n"
        + as_text(last.unstack("shock", sort=False), titled=False),
    ]
    output.show(answer, paragraphs, responses)
