"""`regimezoo compare`: which model should I believe?"""

import warnings
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from regimezoo._utils.options import require_choice
from regimezoo._utils.words import counted
from regimezoo.cli import outputs
from regimezoo.cli.fitting import MODELS, Factors, Running, flags_of
from regimezoo.cli.inputs import Source
from regimezoo.cli.outputs import Output
from regimezoo.errors import FitError, InputError
from regimezoo.inference.progress import counting, wants_progress

if TYPE_CHECKING:
    from regimezoo.models.model import Model

_CRITERIA = ("loo", "lfo", "evidence", "aic", "bic", "hq")
_LAGGED = "var with lags"
_FEW_ASSETS, _MANY_DATES = 10, 250


def compare(
    source: Source,
    output: Output,
    running: Running,
    by: Annotated[str, Option(help=", ".join(_CRITERIA) + ".")] = "loo",
    families: Annotated[
        list[str] | None,
        Option("--model", help=f"{', '.join(MODELS)}; may be repeated. Default: all that suit."),
    ] = None,
    factors: Factors = None,
) -> None:
    """Rank a set of models, with and without regimes, or rank saved fits.

    \b
    Examples:
      regimezoo compare prices.csv
      regimezoo compare prices.csv --model bull-bear --by evidence --json
      regimezoo compare two.nc four.nc --report best.html
    """
    require_choice("--by", by, _CRITERIA)
    for family in families or ():
        require_choice("--model", family, MODELS)
    output.check(source.files)
    saved = source.saved_fits()
    returns = None if saved else source.read()

    import pandas as pd

    import regimezoo as rz
    from regimezoo.analysis.comparison import close_to_best, verdict
    from regimezoo.models.composed import takes_realized
    from regimezoo.models.protocols import held
    from regimezoo.results.answers import sample_text

    running.prepare()
    fits = {str(path): rz.load(path) for path in saved}
    failures: dict[str, Exception] = {}
    if returns is not None:
        candidates = _candidates(families or _usual(returns.shape, source, factors), factors)
        ranges = source.read_ranges(returns)
        with counting(
            "Fitting", len(candidates), "model", wants_progress(running.progress)
        ) as finished:
            for name, model in candidates.items():
                sampled = by in ("loo", "evidence") and model.engines[0] == "em"
                options: dict[str, Any] = source.meaning(returns) | {"progress": running.progress}
                options |= {"realized": ranges} if takes_realized(model) else {}
                try:
                    if by == "evidence" and held(model):
                        raise InputError("it is fitted in steps, and so has no evidence")
                    fits[name] = rz.fit(
                        model, returns, "gibbs" if sampled else None, seed=running.seed, **options
                    )
                except (InputError, FitError) as error:
                    failures[name] = error
                finished()
    if not fits:
        raise next(iter(failures.values()))
    for name, failure in failures.items():
        warnings.warn(f"left out {name}: {failure}", stacklevel=1)
    table = rz.compare(fits, by)
    best, flags = fits[table.index[0]], {name: flags_of(fit) for name, fit in fits.items()}
    table = table.assign(as_good_as_best=close_to_best(table), flags=pd.Series(flags))
    source.tell_decisions()
    if output.report is not None:
        from regimezoo.reports.fit import write_comparison

        write_comparison(table, best, output.report, outputs.WARNINGS)
    refits = [f"  {name}: {flags[name]}" for name in table.index if flags[name]]
    paragraphs = [
        sample_text(best.sample),
        table.drop(columns=["flags", "as_good_as_best", "se", "given"], errors="ignore"),
        *(
            ["\n".join(["To refit one, add its flags to regimezoo fit on the same data:", *refits])]
            if refits
            else []
        ),
        verdict(table),
    ]
    output.show(
        table.assign(series=best.sample.title, period=best.sample.period), paragraphs, table
    )


def _usual(shape: tuple[int, int], source: Source, factors: list[str] | None) -> list[str]:
    dates, assets = shape
    if source.usual_model:
        return [_LAGGED]
    families = ["bull-bear" if assets == 1 else "multivariate"]
    families += ["mixture", "var"] * (assets <= _FEW_ASSETS) + ["factor"] * bool(factors)
    if dates >= max(_MANY_DATES, 2 * assets):
        families += ["garch", "multifractal"] if assets == 1 else ["correlation"]
    return families


def _candidates(families: list[str], factors: list[str] | None) -> "dict[str, Model]":
    from regimezoo import models

    if ("factor" in families) != bool(factors):
        raise InputError("--model factor and --factor NAME go together")
    counts = {"one regime": 1, "two regimes": 2}
    offered: dict[str, dict[str, Any]] = {
        "bull-bear": {
            "one regime": models.BullBear(1),
            "one regime, fat tails": models.BullBear(1, variance="mixture", components=2),
            "two regimes": models.BullBear(2),
            "four regimes": models.BullBear(4),
        },
        "multivariate": {
            f"{name}, {errors}": models.MultivariateSwitching(regimes, errors)
            for name, regimes in counts.items()
            for errors in ("normal", "student")
        },
        "mixture": {"two regimes of two components": models.MixtureSwitching(2, 2, "component")},
        "var": {"three regimes, unrestricted": models.SwitchingVAR(3)},
        _LAGGED: {
            f"{name}, {counted(lags, 'lag')}": models.SwitchingVAR(regimes, lags, presample=2)
            for name, regimes in counts.items()
            for lags in (1, 2)
        },
        "garch": {
            f"{name}, GARCH": models.SwitchingGARCH(regimes, presample=0)
            for name, regimes in counts.items()
        },
        "multifractal": {"multifractal": models.Multifractal()},
        "correlation": {
            "one regime, DCC": models.SwitchingCorrelation(1),
            "three regimes, DCC": models.SwitchingCorrelation(),
        },
        "factor": {
            f"{name}, factors": models.FactorSwitching(factors, regimes=regimes)
            for name, regimes in counts.items()
            if factors
        },
    }
    return {name: model for family in families for name, model in offered[family].items()}
