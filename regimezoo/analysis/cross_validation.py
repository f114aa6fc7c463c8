"""Out-of-sample log densities by date: leave-one-out and leave-future-out."""

import warnings

import numpy as np
import pandas as pd
from jaxtyping import Array, Float
from scipy.special import logsumexp

from regimezoo import chain
from regimezoo._utils.options import require_count
from regimezoo._utils.types import Parameters
from regimezoo._utils.words import counted
from regimezoo.distributions.observations import Observations
from regimezoo.errors import ConvergenceWarning, InputError
from regimezoo.inference.engine import engine_of
from regimezoo.inference.fitting import run_engine
from regimezoo.inference.pareto import RELIABLE_SHAPE, smooth_log_weights
from regimezoo.inference.progress import counting, wants_progress
from regimezoo.models.model import Model, require_uncut
from regimezoo.models.protocols import summarised
from regimezoo.results import averaging
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import pooled

_POINT_REFITS = 10


def leave_one_out(fit: Fit) -> pd.DataFrame:
    """Score each date given all the others, by Pareto-smoothed importance sampling.

    Args:
        fit: one with posterior draws.

    Returns:
        By date, the `log_score`, log p(y_t | all other y), and `pareto_k`, which should be under
        0.7.
    """
    return _importance_sampled(fit, averaging.leave_one_out)


def leave_one_term_out(fit: Fit) -> pd.DataFrame:
    """Likewise, but with the regime filtered from the earlier dates alone."""
    return _importance_sampled(fit, one_step_terms)


def _importance_sampled(fit: Fit, densities: averaging.PerDraw) -> pd.DataFrame:
    require_uncut(fit.model, "leave-one-out score")
    if not fit.draws:
        raise InputError(
            f"a fit by {fit.method!r} has no draws for leave-one-out; use 'lfo' or 'bic'"
        )
    scored = np.flatnonzero(fit.data.present)
    terms = averaging.over_draws(densities, fit.model, fit.parameter_draws, fit.data)[1]
    rows = []
    for column in terms.T[scored]:
        weights, shape = smooth_log_weights(-column)
        rows.append((logsumexp(weights + column), shape))
    return pd.DataFrame(rows, fit.sample.dates[scored], ["log_score", "pareto_k"])


def leave_future_out(
    fit: Fit, *, dates: int | None = None, progress: bool | None = None
) -> pd.DataFrame:
    """Score the last dates, each given only the earlier ones: log p(y_t | earlier y).

    Between refits the draws are reweighted by the dates since, until Pareto k passes 0.7 (Burkner,
    Gabry and Vehtari, 2020). A point estimate is refitted ten times instead.

    Args:
        fit: a `Fit`, from `regimezoo.fit`.
        dates: how many to score. Default: a fifth.
        progress: show a bar on standard error. Default: in a terminal or a notebook.

    Returns:
        By date, the `log_score`, the `pareto_k` of the weights, and whether there was a `refit`.
    """
    require_uncut(fit.model, "leave-future-out score")
    total = len(fit.returns)
    dates = total // 5 if dates is None else dates
    require_count("dates", dates, maximum=total - 1)
    if fit.method == "given":
        raise InputError(
            "leave-future-out refits the model, so it needs a fit made by regimezoo.fit"
        )
    engine = engine_of(fit)
    rows: dict[int, tuple[float, float, bool]] = {}
    date, earlier, doubtful = total - dates, None, 0
    with counting("Leave-future-out", dates, "date", wants_progress(progress)) as finished:
        while date < total:
            window, first = fit.sample.rows(0, date), date
            earlier = run_engine(
                fit.model, window, engine, fit.seed, earlier, pad_to=len(fit.data.values)
            )
            doubtful += not earlier.converged
            draws = pooled(fit.model.free(earlier.draws_or_point))
            data = summarised(fit.model, earlier.estimates, fit.data)
            terms = averaging.over_draws(one_step_terms, fit.model, draws, data)[1]
            for date in range(first, total + 1):
                weights, shape = smooth_log_weights(terms[:, first:date].sum(1))
                stale = (
                    shape > RELIABLE_SHAPE
                    if earlier.draws
                    else (date - first) * _POINT_REFITS >= dates
                )
                if stale or date == total:
                    break
                rows[date] = (logsumexp(weights + terms[:, date]), shape, date == first)
                finished()
    if doubtful:
        warnings.warn(
            f"{counted(doubtful, 'refit')} of {fit.model!r} did not converge; fit with more draws",
            ConvergenceWarning,
            stacklevel=2,
        )
    scored = [date for date in rows if fit.data.present[date]]
    return pd.DataFrame(
        [rows[date] for date in scored],
        fit.sample.dates[scored],
        ["log_score", "pareto_k", "refit"],
    )


def one_step_terms(
    model: Model, parameters: Parameters, data: Observations
) -> tuple[None, Float[Array, " date"]]:
    return None, chain.log_likelihood_terms(*model.chain_arrays(parameters, data))
