"""Ranking fits of the same returns."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from regimezoo._utils.options import require_choice
from regimezoo._utils.words import counted, figure, listed
from regimezoo.analysis import common_dates
from regimezoo.analysis.criteria import criteria_of
from regimezoo.analysis.cross_validation import leave_future_out, leave_one_out, leave_one_term_out
from regimezoo.errors import ConvergenceWarning, InputError
from regimezoo.inference.evidence.marginal_likelihood import evidence
from regimezoo.inference.pareto import RELIABLE_SHAPE
from regimezoo.models.model import require_uncut
from regimezoo.results.fit import Fit, require_same_data

CRITERIA = ("loo", "lfo", "evidence", "aic", "bic", "hq")
_BARE_MENTION = 1.0
_READINGS = ("not worth more than a bare mention", "positive", "strong", "very strong")


class BayesFactor(NamedTuple):
    log: float  # positive in favour of the first fit
    se: float
    reading: str


def bayes_factor(
    first: Fit, second: Fit, *, method: str | None = None, draws: int = 10_000, seed: int = 0
) -> BayesFactor:
    """The Bayes factor of one fit against another: the ratio of their marginal likelihoods.

    Args:
        first, second: two fits of the same returns.
        method, draws, seed: as in `regimezoo.evidence`.

    Returns:
        A named tuple: its `log`, which is positive in favour of `first`, the Monte Carlo error
        `se`, and Kass and Raftery's `reading` of its size.
    """
    require_same_data({"first": first, "second": second}, same_dates=False)
    one, other = _evidences([first, second], {"method": method, "draws": draws, "seed": seed})
    log = float(one[0] - other[0])
    return BayesFactor(log, float(np.hypot(one[1], other[1])), _reading(log))


def compare(
    fits: Mapping[str, Fit],
    by: str = "loo",
    *,
    method: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    dates: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Rank fits of the same returns.

    Every criterion is over the dates that all the fits score, so their lags may differ. A GARCH
    volatility sees only the past, so where any fit has one, "loo" scores every fit's dates given
    the earlier ones, and the column "given" says so.

    Args:
        fits: a dict of fits by name.
        by: "loo" (leave-one-out cross-validation), "lfo" (leave-future-out), "evidence" (the
            marginal likelihood), "aic", "bic" or "hq" (Hannan-Quinn).
        method, draws, seed: for "evidence", as in `regimezoo.evidence`.
        dates, progress: for "lfo", as in `analysis.leave_future_out`.

    Returns:
        A row for each fit, best first, with the criterion in the column named `by`. "difference" is
        the distance behind the best. "weight" is by stacking for "loo" and "lfo", the posterior
        probability under equal priors for "evidence", and exp(-difference / 2), normalised, for the
        others. `analysis.verdict` puts the table into words.

    Examples:
        >>> import regimezoo as rz
        >>> returns = rz.datasets.sp500()
        >>> fits = {f"{k} regimes": rz.fit(rz.models.BullBear(k), returns) for k in (1, 2)}
        >>> rz.compare(fits).index[0]
        '2 regimes'
    """
    given = {"method": method, "draws": draws, "seed": seed, "dates": dates, "progress": progress}
    options = {name: value for name, value in given.items() if value is not None}
    require_choice("by", by, CRITERIA)
    if not isinstance(fits, Mapping) or not fits:
        raise InputError("fits must be a dict of fits by name")
    if options and by not in ("lfo", "evidence"):
        raise InputError(f"by={by!r} has no option {next(iter(options))!r}")
    require_same_data(fits, same_dates=False)
    if by in ("loo", "lfo"):
        table = _by_prediction(fits, by, options)
    elif by == "evidence":
        table = pd.DataFrame(_evidences(fits.values(), options), list(fits), [by, "se"])
        behind = table[by].max() - table[by]
        readings = [_reading(gap) if gap else "" for gap in behind]
        table = table.assign(difference=behind, weight=softmax(-behind), against=readings)
    else:
        table = _criteria(fits)
        behind = table[by] - table[by].min()
        table = table[[by, "log_likelihood", "parameters"]].assign(
            difference=behind, weight=softmax(-behind / 2)
        )
    table["converged"] = [fit.converged for fit in fits.values()]
    return table.sort_values("difference", kind="stable").rename_axis("model")


def close_to_best(table: pd.DataFrame) -> pd.Series:
    """Which rows of `compare`'s table the data cannot tell from the best."""
    by, gaps = table.columns[0], table["difference"]
    if by in ("loo", "lfo"):
        return gaps <= 2 * table["difference_se"]
    if by == "evidence":
        return gaps <= _BARE_MENTION + 2 * np.hypot(table["se"], table["se"].iloc[0])
    return gaps <= 2 * _BARE_MENTION


def verdict(table: pd.DataFrame) -> str:
    """What `compare`'s table shows, in words that respect its standard errors.

    A model is as good as the best if it is within two standard errors ("loo" and "lfo"), one log
    point and two errors ("evidence"), or two points ("aic", "bic" and "hq").

    Args:
        table: from `regimezoo.compare`.

    Returns:
        A sentence or two.
    """
    if not isinstance(table, pd.DataFrame) or "difference" not in table:
        raise InputError("verdict reads the table that regimezoo.compare returns")
    by, (best, *others) = table.columns[0], (repr(name) for name in table.index)
    close = [repr(name) for name in table.index[close_to_best(table)][1:]]
    if not others:
        return f"There is only {best}, so nothing to compare."
    if close:
        text = f"No clear winner by {by}: {best} is first, but the data cannot tell it from "
        text += f"{listed(close)}. Prefer the simplest of these, or combine them."
    else:
        gap, error = table["difference"].iloc[1], table.get("difference_se")
        margin = "" if error is None else f", with a standard error of {figure(error.iloc[1])}"
        text = f"{best} is best by {by}: it leads {others[0]} by {figure(gap)}{margin}."
    if unsettled := [repr(name) for name in table.index[~table["converged"]]]:
        text += f" {listed(unsettled)} did not converge, so may rank otherwise."
    return text


def stacking_weights(log_scores: np.ndarray) -> np.ndarray:
    """The mixture of (date, model) predictive densities with the best log score, by EM."""
    densities = softmax(log_scores, axis=1)
    weights = np.full(log_scores.shape[1], 1 / log_scores.shape[1])
    for _ in range(20_000):
        growth = (densities / (densities @ weights)[:, None]).mean(0)
        if len(densities) * (growth.max() - 1) < 1e-4:  # bounds the score still to be gained
            break
        weights = weights * growth
    return weights / weights.sum()


def _evidences(fits: Collection[Fit], options: dict[str, Any]) -> list[tuple[float, float]]:
    """Each with its standard error."""
    dates, pairs = common_dates.scored_by_all(fits), []
    for fit in fits:
        own, (shift, error) = evidence(fit, **options), common_dates.evidence_shift(fit, dates)
        pairs.append((own.log + shift, float(np.hypot(own.se, error))))
    return pairs


def _criteria(fits: Mapping[str, Fit]) -> pd.DataFrame:
    dates, columns = common_dates.scored_by_all(fits.values()), {}
    for name, fit in fits.items():
        require_uncut(fit.model, "information criteria")
        observations = int(np.isfinite(fit.sample.values[dates]).sum())
        log_likelihood = common_dates.log_likelihood_on(fit, dates)
        columns[name] = criteria_of(fit, log_likelihood, int(dates.sum()), observations)
    return pd.DataFrame(columns).T


def _by_prediction(fits: Mapping[str, Fit], by: str, options: dict[str, Any]) -> pd.DataFrame:
    """Over the dates that every fit scores."""
    one_sided = by == "loo" and any(fit.model.stateful for fit in fits.values())
    score = leave_one_term_out if one_sided else leave_one_out
    tables = [
        score(fit) if by == "loo" else leave_future_out(fit, **options) for fit in fits.values()
    ]
    scores = pd.concat([table["log_score"] for table in tables], axis=1, keys=list(fits)).dropna()
    gaps = scores.rsub(scores[scores.sum().idxmax()], axis=0)
    unreliable = [int((table["pareto_k"] > RELIABLE_SHAPE).sum()) for table in tables]
    for name, count in zip(fits, unreliable, strict=True):
        if count:
            message = (
                f"Pareto k passes 0.7 on {counted(count, 'date')} of {name!r}; consider by='lfo'"
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return pd.DataFrame(
        {
            by: scores.sum(),
            "se": scores.std() * np.sqrt(len(scores)),
            "difference": gaps.sum(),
            "difference_se": gaps.std() * np.sqrt(len(scores)),
            "weight": stacking_weights(scores.to_numpy()),
            "unreliable_dates": unreliable,
        }
        | ({"given": "earlier dates"} if one_sided else {})
    )


def _reading(log_factor: float) -> str:
    return _READINGS[np.searchsorted([1, 3, 5], abs(log_factor), side="right")]
