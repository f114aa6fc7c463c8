"""Fitting a grid of switching VARs and tabulating them (Guidolin and Ria, Table 2)."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import pandas as pd

from regimezoo._runtime import double_precision
from regimezoo.analysis.criteria import information_criteria
from regimezoo.analysis.regime_tests import davies_bound
from regimezoo.data.sample import as_sample
from regimezoo.errors import FitError, InputError
from regimezoo.inference.em import EM
from regimezoo.inference.engine import progress_bar, wants_progress
from regimezoo.models.switching_var import SwitchingVAR
from regimezoo.models.switching_var.nesting import embed, nests
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import Posterior

FAMILIES = (
    ("intercept",),
    ("covariance",),
    ("intercept", "covariance"),
    ("intercept", "lags"),
    ("intercept", "lags", "covariance"),
)
_LETTERS = {"intercept": "I", "mean": "M", "lags": "A", "exog": "X", "covariance": "H"}
_COLUMNS = (
    "log_likelihood",
    "lr",
    "davies_p",
    "bic",
    "hq",
    "aic",
    "parameters",
    "dates",
    "saturation_ratio",
    "problem",
    "fit",
)


@double_precision
def specification_search(
    returns: Any,
    regimes: Sequence[int] = (1, 2, 3),
    lags: Sequence[int] = (0, 1),
    switching: Sequence[Sequence[str]] = FAMILIES,
    *,
    exog: Any = None,
    common_dates: bool = True,
    starts: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> pd.DataFrame:
    """One row per specification, with its `Fit` in the column "fit".

    Criteria are per date. "lr" and "davies_p" test against one regime with the same lags. A model
    that fails keeps its row, with the reason under "problem". Each model also starts from the best
    one that it nests, so that it is never the worse of the two. With `common_dates` all condition
    on the longest lag's presample, so that their likelihoods compare.
    """
    sample, engine = as_sample(returns, exog=exog), EM(starts=starts)
    models = {}
    for count, order, parts in product(sorted(regimes), sorted(lags), sorted(switching, key=len)):
        if count == 1 or order or "lags" not in parts:
            model = SwitchingVAR(
                count, order, parts if count > 1 else (), presample=max(lags) * common_dates
            )
            letters = "".join(_LETTERS[part] for part in model.switching)
            models[f"MS{letters}({count},{order})" if count > 1 else f"VAR({order})"] = model
    rows: dict[str, dict[str, Any]] = {}
    fits: list[Fit] = []
    with progress_bar(len(models), "Specifications", wants_progress(progress), "model") as bar:
        for name, model in models.items():
            try:
                problem = model.problem(sample)
                nested = [
                    fit
                    for fit in fits
                    if nests(problem.model, fit.model)
                    and fit.data.present.sum() == problem.data.present.sum()
                ]
                best = max(nested, key=lambda fit: fit.log_likelihood, default=None)
                start = (
                    None
                    if best is None
                    else Posterior("given", embed(best.estimates, problem.model))
                )
                fit = Fit(
                    problem.model,
                    sample,
                    problem.prior,
                    engine.run(problem, seed, start, False),
                    seed,
                )
                rows[name] = _row(
                    fit, [other for other in nested if len(other.model.regime_names) == 1]
                )
                fits += [fit] * fit.converged
            except (InputError, FitError) as error:
                rows[name] = {"problem": str(error)}
            bar.update()
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="model"), _COLUMNS)


def _row(fit: Fit, linear: list[Fit]) -> dict[str, Any]:
    row = information_criteria(fit).to_dict() | {"problem": "; ".join(fit.problems), "fit": fit}
    row |= {name: row[name] / row["dates"] for name in ("aic", "bic", "hq")}
    if linear and fit.converged and len(fit.model.regime_names) > 1:
        row["lr"], _, row["davies_p"] = davies_bound(linear[-1], fit)
    return row
