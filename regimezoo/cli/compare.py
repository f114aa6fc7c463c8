"""`regimezoo compare`: which model should I believe?"""

import sys
from typing import Annotated, Any

from typer import Option

from regimezoo.cli import inputs
from regimezoo.cli.cache import enable_cache


def compare(
    files: inputs.Files = None,
    by: Annotated[str, Option(help="loo, lfo, evidence, aic, bic or hq.")] = "loo",
    kind: inputs.Kind = "auto",
    columns: inputs.Columns = None,
    frequency: inputs.Frequency = "auto",
    units: inputs.Units = None,
    reading: inputs.Reading = None,
    seed: inputs.Seed = 0,
    as_json: inputs.Json = False,
    cache: inputs.Cache = True,
) -> None:
    """Fit a set of models, with and without regimes, and rank them.

    \b
    Examples:
      regimezoo compare prices.csv
      regimezoo compare prices.csv --by evidence --json
    """
    returns = inputs.read(files, kind, columns, frequency, units, reading)

    import regimezoo as rz
    from regimezoo._options import require_choice
    from regimezoo.analysis.comparison import CRITERIA
    from regimezoo.data.export import to_json

    require_choice("--by", by, CRITERIA)
    if cache:
        enable_cache()
    fits, failures = {}, {}
    for name, model in _candidates(returns.shape[1]).items():
        try:
            fits[name] = rz.fit(model, returns, seed=seed, units=returns.attrs.get("units", units))
        except (rz.InputError, rz.FitError) as error:
            failures[name] = error
    if not fits:
        raise next(iter(failures.values()))
    for name, failure in failures.items():
        print(f"warning: left out {name}: {failure}", file=sys.stderr)
    table = rz.compare(fits, by)
    inputs.report_decisions(returns)
    print(to_json(table) if as_json else table.to_string(float_format="{:.2f}".format))


def _candidates(assets: int) -> dict[str, Any]:
    from regimezoo.models import BullBear, MultivariateSwitching

    if assets == 1:
        return {
            "one regime": BullBear(1),
            "one regime, fat tails": BullBear(1, variance="mixture", components=2),
            "two regimes": BullBear(2),
            "four regimes": BullBear(4),
        }
    return {
        f"{name}, {errors}": MultivariateSwitching(regimes, errors)
        for name, regimes in {"one regime": 1, "two regimes": 2}.items()
        for errors in ("normal", "student")
    }
