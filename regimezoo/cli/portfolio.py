"""`regimezoo portfolio`: what should I hold?"""

from typing import Annotated, Any

from typer import Option

from regimezoo._options import require_choice, require_count, require_positive
from regimezoo.cli.fitting import Choice, Running
from regimezoo.cli.inputs import Source
from regimezoo.cli.outputs import Output, Tail
from regimezoo.errors import InputError

OBJECTIVES = ("mean-variance", "minimum-variance", "maximum-sharpe", "cara", "crra", "shortfall")
RiskAversion = Annotated[float, Option(help="Applies to decimal returns.")]
LongOnly = Annotated[bool, Option("--long-only", help="Allow no short sales.")]


def portfolio(
    source: Source,
    choice: Choice,
    output: Output,
    running: Running,
    tail: Tail,
    objective: Annotated[str, Option(help=", ".join(OBJECTIVES) + ".")] = "mean-variance",
    risk_aversion: RiskAversion = 5.0,
    horizon: Annotated[int, Option(help="How many periods the portfolio is held.")] = 1,
    cash: Annotated[
        bool, Option("--cash", help="Allow the riskless asset, as with one series.")
    ] = False,
    riskless: Annotated[float, Option(help="Its return per period, in the data's units.")] = 0.0,
    long_only: LongOnly = False,
    max_weight: Annotated[float | None, Option(help="The largest weight, long or short.")] = None,
    margin: Annotated[
        float | None, Option(help="The most that absolute weights add up to.")
    ] = None,
    spreads: Annotated[
        list[str] | None, Option("--spread", help="A long-short factor, counted twice by --margin.")
    ] = None,
) -> None:
    """Choose portfolio weights, from a saved fit or from a new one.

    \b
    Examples:
      regimezoo portfolio fit.nc --risk-aversion 10 --long-only
      regimezoo portfolio prices.csv --objective shortfall --max-weight 0.4 --export weights.csv
      regimezoo portfolio fit.nc --cash --margin 5 --spread SMB --spread HML
    """
    require_choice("--objective", objective, OBJECTIVES)
    require_positive("--risk-aversion", risk_aversion)
    require_count("--horizon", horizon)
    level = tail.probability()
    weighs_risk = objective in ("mean-variance", "cara", "crra")
    if cash and not weighs_risk:
        raise InputError("--cash goes with the objectives mean-variance, cara and crra")
    output.check(source.files)
    fit = choice.fit(source, running)
    fit.warn_unless_converged()
    law = fit.forecast(horizon, compound=True, seed=running.seed)

    from regimezoo import portfolio as choose
    from regimezoo.backtesting.accounting import simple_returns
    from regimezoo.data.units import UNITS

    each_date = simple_returns(riskless, fit.sample)
    rate = UNITS[law.units] * ((1 + each_date) ** horizon - 1)

    options: dict[str, Any] = {"long_only": long_only, "margin": margin, "spreads": spreads or ()}
    options["bounds"] = None if max_weight is None else (-max_weight, max_weight)
    if weighs_risk:
        options |= {
            "risk_aversion": risk_aversion,
            "budget": None if cash or len(law.mean) == 1 else 1,
        }
    if weighs_risk or objective == "maximum-sharpe":
        options["riskless"] = rate
    if objective in ("cara", "crra"):
        weights = choose.expected_utility(law, utility=objective, seed=running.seed, **options)
    elif objective == "shortfall":
        weights = choose.minimum_shortfall(law, level, **options)
    else:
        weights = getattr(choose, objective.replace("-", "_"))(law, **options)

    table, rest = weights.round(8).add(0.0).rename_axis("asset").to_frame(), 1 - weights.sum()
    interest = rest * rate
    outlook = {
        "riskless_weight": round(rest, 8) + 0.0,
        "mean": weights @ law.mean + interest,
        "volatility": (weights @ law.cov @ weights) ** 0.5,
        "value_at_risk": law.value_at_risk(level, weights) + interest,
        "expected_shortfall": law.expected_shortfall(level, weights) + interest,
    }
    answer = {"model": repr(fit.model), "objective": objective, "units": law.units, "level": level}
    answer |= {"weights": weights.to_dict(), "converged": fit.converged} | outlook
    title = (
        f"Weights by {objective} for {horizon} period(s), with simple returns in {law.units} units"
    )
    lines = "\n".join(f"{name.replace('_', ' ')}: {value:.4g}" for name, value in outlook.items())
    source.tell_decisions()
    output.report_fit(fit, level, (title, table))
    output.show(answer, [title, table, lines], table)
