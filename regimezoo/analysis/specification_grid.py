"""Fitting a grid of switching VARs and tabulating them (Guidolin and Ria, Table 2)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import pandas as pd

from regimezoo._backend.programs import make_room_to_compile
from regimezoo._backend.runtime import double_precision
from regimezoo._utils.options import require_count
from regimezoo._utils.types import Table
from regimezoo.analysis.criteria import information_criteria
from regimezoo.analysis.regime_tests import davies_bound
from regimezoo.data.sample import as_sample
from regimezoo.inference.engines.em import EM
from regimezoo.inference.executors import Workers, attempt, reason, run_tasks
from regimezoo.inference.progress import counting, wants_progress
from regimezoo.models.model import Problem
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
    returns: Table,
    regimes: Sequence[int] = (1, 2, 3),
    lags: Sequence[int] = (0, 1),
    switching: Sequence[Sequence[str]] = FAMILIES,
    *,
    exog: Table | None = None,
    log: bool | None = None,
    common_dates: bool = True,
    starts: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    executor: Workers | None = None,
) -> pd.DataFrame:
    """Fit a grid of `SwitchingVAR` models by maximum likelihood, to choose among them.

    Each model also starts from the best one that it nests, so that it is never the worse of the
    two.

    Args:
        returns: a DataFrame, Series or array, oldest first, with NaN where missing.
        regimes: the numbers of regimes to try.
        lags: the lag orders to try.
        switching: the choices of `SwitchingVAR`'s `switching` to try.
        exog: regressors on the same dates, for a model that takes them.
        log: whether these are log returns. Default: as `read_returns` noted, else simple.
        common_dates: condition all on the longest lag's presample, so that their likelihoods
            compare.
        starts: random starts for each model, as in `inference.EM`.
        seed: of the random numbers. The same seed gives the same result.
        progress: show a bar on standard error. Default: in a terminal or a notebook.
        executor: a Dask `Client`, or any `concurrent.futures.Executor`, to spread the models over.

    Returns:
        A row for each model, with its `Fit` in the column "fit". Criteria are per date. "lr" and
        "davies_p" test against one regime with the same lags. A model that fails keeps its row,
        with the reason under "problem".
    """
    sample, engine = as_sample(returns, exog=exog, log=log), EM(starts=starts)
    models = {}
    for count, order, parts in product(sorted(regimes), sorted(lags), sorted(switching, key=len)):
        if count == 1 or order or "lags" not in parts:
            model = SwitchingVAR(
                count, order, parts if count > 1 else (), presample=max(lags) * common_dates
            )
            letters = "".join(_LETTERS[part] for part in model.switching)
            models[f"MS{letters}({count},{order})" if count > 1 else f"VAR({order})"] = model
    rows: dict[str, dict[str, Any]] = {}
    problems = {name: attempt(model.problem, sample) for name, model in models.items()}
    for name in [name for name, problem in problems.items() if isinstance(problem, Exception)]:
        rows[name] = {"problem": reason(problems.pop(name))}
    below = {
        name: [other for other in list(problems)[:place] if _nests(problem, problems[other])]
        for place, (name, problem) in enumerate(problems.items())
    }

    def nested(name: str) -> list[Fit]:
        return [rows[other]["fit"] for other in below[name] if not rows[other]["problem"]]

    with counting("Fitting", len(problems), "specification", wants_progress(progress)) as finished:
        while ready := [n for n in problems if n not in rows and rows.keys() >= set(below[n])]:
            tasks = [(problems[name], _best_start(problems[name], nested(name))) for name in ready]
            for place, fit in run_tasks(partial(_fit, engine, seed), tasks, executor):
                name = ready[place]
                linear = [other for other in nested(name) if len(other.model.regime_names) == 1]
                rows[name] = _row(fit, linear) if isinstance(fit, Fit) else {"problem": reason(fit)}
                finished()
    return pd.DataFrame([rows[n] for n in models], pd.Index(list(models), name="model"), _COLUMNS)


def specification_from_varma(ar: int, ma: int) -> SwitchingVAR:
    """Krolzig's guess: k switching intercepts and p lags look like VARMA(k + p - 1, k - 1).

    Args:
        ar, ma: the orders of a VARMA model that suits the data.

    Returns:
        The `SwitchingVAR` that those orders suggest.
    """
    require_count("ma", ma, minimum=0)
    require_count("ar", ar, minimum=ma)
    return SwitchingVAR(ma + 1, ar - ma, ("intercept",))


def _nests(larger: Problem, smaller: Problem) -> bool:
    same_dates = larger.data.present.sum() == smaller.data.present.sum()
    return same_dates and nests(larger.model, smaller.model)


def _best_start(problem: Problem, nested: list[Fit]) -> Posterior | None:
    best = max(nested, key=lambda fit: fit.log_likelihood, default=None)
    return None if best is None else Posterior("given", embed(best.estimates, problem.model))


@double_precision
def _fit(engine: EM, seed: int, task: tuple[Problem, Posterior | None]) -> Fit:
    problem, start = task
    make_room_to_compile(problem.model)
    posterior = engine.run(problem, seed, start, False)
    return Fit(problem.model, problem.sample, problem.prior, posterior, seed)


def _row(fit: Fit, linear: list[Fit]) -> dict[str, Any]:
    row = information_criteria(fit).to_dict() | {"problem": "; ".join(fit.problems), "fit": fit}
    row |= {name: row[name] / row["dates"] for name in ("aic", "bic", "hq")}
    if linear and fit.converged and len(fit.model.regime_names) > 1:
        row["lr"], _, row["davies_p"] = davies_bound(linear[-1], fit)
    return row
