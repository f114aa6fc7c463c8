"""`regimezoo fit`: today's regime, the estimates and next period's risk."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from regimezoo._files import atomic_path
from regimezoo._options import require_choice, require_probability
from regimezoo.cli import inputs
from regimezoo.cli.cache import enable_cache
from regimezoo.errors import InputError

MODELS = {
    "bull-bear": "BullBear",
    "multivariate": "MultivariateSwitching",
    "var": "SwitchingVAR",
}
_FIGURE_TYPES = (".png", ".svg", ".pdf")


def fit(
    files: inputs.Files = None,
    model: Annotated[
        str | None,
        Option(help=f"{', '.join(MODELS)}. Default: bull-bear for one series, else multivariate."),
    ] = None,
    regimes: Annotated[int | None, Option(help="Default: 4 for bull-bear, else 2.")] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="An argument of the model, as in prior=paper."),
    ] = None,
    method: Annotated[str | None, Option(help="The engine. Default: the model's best.")] = None,
    level: Annotated[float, Option(help="Tail probability of the value at risk.")] = 0.05,
    figure: Annotated[Path, Option(help="Where to write the picture.")] = Path("regimes.png"),
    save: Annotated[Path | None, Option(help="Save the fit, for regimezoo.load.")] = None,
    kind: inputs.Kind = "auto",
    columns: inputs.Columns = None,
    frequency: inputs.Frequency = "auto",
    units: inputs.Units = None,
    reading: inputs.Reading = None,
    draws: inputs.Draws = None,
    seed: inputs.Seed = 0,
    as_json: inputs.Json = False,
    cache: inputs.Cache = True,
) -> None:
    """Fit a model; print today's regime, the estimates and next period's value at risk.

    \b
    Examples:
      regimezoo fit
      regimezoo fit prices.csv --regimes 2 --figure prices.png
      regimezoo fit returns.csv --kind returns --column MKT --json
    """
    require_probability("--level", level)
    require_choice("the ending of --figure", figure.suffix.lower(), _FIGURE_TYPES)
    if save is not None and any(save.resolve() == file.resolve() for file in files or ()):
        raise InputError(f"--save would overwrite the input {save}")
    returns = inputs.read(files, kind, columns, frequency, units, reading)

    import regimezoo as rz
    from regimezoo.data.export import to_json

    if cache:
        enable_cache()
    chosen = _model(model, regimes, settings, returns.shape[1])
    with ExitStack() as outputs:  # entered first, so that a bad path fails before the fit
        picture = outputs.enter_context(atomic_path(figure))
        saved = None if save is None else outputs.enter_context(atomic_path(save))
        units = returns.attrs.get("units", units)
        result = rz.fit(chosen, returns, method, draws=draws, seed=seed, units=units)
        result.plot()[0].figure.savefig(picture, dpi=120)
        if saved is not None:
            result.save(saved)
    inputs.report_decisions(returns)
    answer = _answer(result, level) | {"figure": str(figure)}
    print(to_json(answer) if as_json else _text(result, answer))


def _model(name: str | None, regimes: int | None, settings: list[str] | None, assets: int) -> Any:
    from dataclasses import fields

    from regimezoo import models

    name = name or ("bull-bear" if assets == 1 else "multivariate")
    require_choice("--model", name, MODELS)
    kind = getattr(models, MODELS[name])
    arguments = inputs.named_values(settings, [f.name for f in fields(kind) if f.repr], "--set")
    return kind(**arguments | ({} if regimes is None else {"regimes": regimes}))


def _answer(result: Any, level: float) -> dict[str, Any]:
    from regimezoo.data.sample import date_text

    today, forecast = result.probabilities("filtered").iloc[-1], result.forecast()
    return {
        "model": repr(result.model),
        "method": result.method,
        "units": result.units,
        "date": date_text(today.name),
        "regime": today.idxmax(),
        "probabilities": today.to_dict(),
        "markets": result.probabilities("filtered", by="market").iloc[-1].to_dict(),
        "estimates": {n: v.tolist() for n, v in result.estimates.items() if n != "cov"},
        "assets": result.sample.assets.tolist(),
        "level": level,
        "value_at_risk": forecast.value_at_risk(level),
        "expected_shortfall": forecast.expected_shortfall(level),
        "converged": result.converged,
        "problems": list(result.problems),
    }


def _text(result: Any, answer: dict[str, Any]) -> str:
    from regimezoo.analysis import regime_statistics

    table = (
        regime_statistics(result)["mean"]
        .unstack(sort=False)
        .rename_axis(None)
        .rename_axis(columns=None)
    )
    table = table[["mean", "volatility", "duration"]].assign(today=answer["probabilities"])
    regime, sign = answer["regime"], "%" if result.units == "percent" else ""
    today = f"Regime on {answer['date']}: {regime} (probability {table['today'][regime]:.0%})"
    if len(answer["markets"]) < len(table):
        today += f"; bull market probability {answer['markets']['bull']:.0%}"
    holding = "" if len(answer["assets"]) == 1 else ", equally weighted"
    return "\n\n".join(
        [
            repr(result),
            today,
            f"Estimates per period{holding}:\n{table.to_string(float_format='{:.3g}'.format)}",
            f"Next period's {100 * answer['level']:g}% value at risk (VaR){holding}: "
            f"{answer['value_at_risk']:.3g}{sign}; expected shortfall: "
            f"{answer['expected_shortfall']:.3g}{sign}",
            f"Figure: {answer['figure']}",
        ]
    )
