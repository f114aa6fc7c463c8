"""Tests of the number of regimes, where the likelihood ratio is not chi-squared."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special, stats

from regimezoo._utils.options import require_count
from regimezoo.analysis.hypothesis_tests import SUGGESTIVE, Test, chi_squared, likelihood_ratio
from regimezoo.analysis.one_step import residuals
from regimezoo.errors import ConvergenceWarning, DataWarning, FitError, InputError
from regimezoo.inference.engines.em import EM
from regimezoo.inference.fitting import run_engine
from regimezoo.inference.progress import counting, wants_progress
from regimezoo.results.averaging import replicate
from regimezoo.results.fit import Fit, require_same_data
from regimezoo.results.posterior import pooled

_LONGER_SEARCHES = (1, 3, 9)
_OVERSIZED = "rejects a true number of regimes too often; use bootstrap_test"


def davies_bound(fewer: Fit, more: Fit) -> Test:
    """Davies' (1987) upper bound on the p-value, for a likelihood with a single peak.

    It is P(chi2_q > LR) + 2 (LR / 2)^(q / 2) exp(-LR / 2) / Gamma(q / 2), where q counts the added
    parameters other than transitions, which the null leaves unidentified. With several assets there
    are many peaks and it is no bound, so a warning comes with a rejection that BIC does not back.

    Args:
        fewer: the maximum likelihood fit (`method="em"`) of the model with fewer regimes.
        more: that of the model with more regimes, to the same returns.

    Returns:
        A named tuple of the `statistic`, its `degrees_of_freedom` and the `p_value`.
    """
    statistic, added = likelihood_ratio(fewer, more)
    tested = max(added - _added_transitions(fewer, more), 1)
    half = statistic / 2
    excess = 2 * np.exp(special.xlogy(tested / 2, half) - half - special.gammaln(tested / 2))
    test = Test(statistic, tested, float(min(stats.chi2.sf(statistic, tested) + excess, 1)))
    _warn_unless_clear("Davies' bound", test, fewer, more)
    return test


def wolfe_test(fewer: Fit, more: Fit) -> Test:
    """Wolfe's (T - 3) / T times the ratio, against a chi-squared in the added transitions.

    It finds regimes where there are none, at any sample size, and always warns of that.

    Args:
        fewer: the maximum likelihood fit (`method="em"`) of the model with fewer regimes.
        more: that of the model with more regimes, to the same returns.

    Returns:
        A named tuple of the `statistic`, its `degrees_of_freedom` and the `p_value`.
    """
    dates = more.data.present.sum()
    test = chi_squared(
        likelihood_ratio(fewer, more)[0] * (dates - 3) / dates, _added_transitions(fewer, more)
    )
    warnings.warn(f"Wolfe's test {_OVERSIZED}", DataWarning, stacklevel=2)
    return test


def j_test(fewer: Fit, more: Fit, *, smoothed: bool = False) -> Test:
    """Davidson and MacKinnon's F test: do the larger model's means explain the smaller's errors?

    By default it uses one-step means, and warns of a rejection that BIC does not back, as they too
    were fitted to these returns.

    Args:
        fewer: the maximum likelihood fit (`method="em"`) of the model with fewer regimes.
        more: that of the model with more regimes, to the same returns.
        smoothed: use smoothed means, as Guidolin and Ria do. Those depend on the very returns they
            explain, and so reject a true null far too often, as a warning says.

    Returns:
        A named tuple of the `statistic`, its `degrees_of_freedom` and the `p_value`.
    """
    _added_transitions(fewer, more)
    require_same_data({"fewer": fewer, "more": more}, same_dates=True)
    errors, others = (
        residuals(fit, "smoothed" if smoothed else "raw").dropna().to_numpy()
        for fit in (fewer, more)
    )
    from statsmodels.multivariate.multivariate_ols import multivariate_stats

    errors, gains = errors - errors.mean(0), errors - others - (errors - others).mean(0)
    slopes, _, rank, _ = np.linalg.lstsq(gains, errors, rcond=1e-8)
    explained, freedom = (gains @ slopes).T @ (gains @ slopes), len(errors) - rank - 1
    if rank == 0:
        raise InputError("the two models predict the same means, so the J test has nothing to test")
    shares = np.sort(np.linalg.eigvals(np.linalg.solve(errors.T @ errors, explained)).real)
    wilks = multivariate_stats(shares, errors.shape[1], rank, freedom).loc["Wilks' lambda"]
    test = Test(float(wilks["F Value"]), int(wilks["Num DF"]), float(wilks["Pr > F"]))
    if smoothed:
        warnings.warn(f"the J test with smoothed means {_OVERSIZED}", DataWarning, stacklevel=2)
    else:
        _warn_unless_clear("the J test", test, fewer, more)
    return test


def bootstrap_test(
    fewer: Fit,
    more: Fit,
    *,
    replications: int = 199,
    starts: int = 20,
    seed: int = 0,
    progress: bool | None = None,
) -> Test:
    """Test the number of regimes by a parametric bootstrap of the likelihood ratio.

    Both models are refitted to series simulated from the smaller. The two may have the same number
    of regimes. A longer search finds higher maxima, so the ratio that is ranked comes from
    refitting the returns too with as many starts. The statistic is that of the fits as given.

    Args:
        fewer: the maximum likelihood fit (`method="em"`) of the model with fewer regimes.
        more: that of the model with more regimes, to the same returns.
        replications: how many series to simulate.
        starts: random starts for each refit.
        seed: of the random numbers. The same seed gives the same result.
        progress: show a bar on standard error. Default: in a terminal or a notebook.

    Returns:
        A named tuple of the `statistic`, its `degrees_of_freedom` and the `p_value`.
    """
    require_count("replications", replications, maximum=100_000)
    if fewer.sample.realized is not None or more.sample.realized is not None:
        raise InputError("the bootstrap simulates returns alone; test fits made without realized")
    statistic, added = likelihood_ratio(fewer, more)
    point, ratios = pooled(fewer.model.free(fewer.draws_or_point)), []
    observed = _refitted_ratio(fewer, more, fewer.returns, starts, seed + replications)
    if np.isnan(observed):
        message = f"no p-value: a refit to the returns failed with {starts} starts; raise starts"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return Test(statistic, added, np.nan)
    with counting("Bootstrap", replications, "replication", wants_progress(progress)) as finished:
        for number in range(replications):
            series = replicate(fewer.model, point, fewer.data, seed, number)[
                0, : len(fewer.returns)
            ]
            frame = fewer.returns.mask(fewer.data.observed[: len(series)], series)
            ratios.append(_refitted_ratio(fewer, more, frame, starts, seed + number))
            finished()
    kept = pd.Series(ratios).dropna()
    if len(kept) < replications:
        message = f"{replications - len(kept)} of {replications} refits failed and were left out"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    p_value = (1 + (kept >= observed).sum()) / (1 + len(kept)) if len(kept) else np.nan
    return Test(statistic, added, float(p_value))


def _refitted_ratio(fewer: Fit, more: Fit, frame: pd.DataFrame, starts: int, seed: int) -> float:
    """The likelihood ratio of the two models on other returns, or NaN if either fit fails."""
    small, large = (_refitted_height(fit, frame, starts, seed) for fit in (fewer, more))
    return 2 * (large - small)


def _refitted_height(fit: Fit, frame: pd.DataFrame, starts: int, seed: int) -> float:
    """A search that ends in a collapse is made longer: to drop that series would bias the test."""
    for multiple in _LONGER_SEARCHES:
        with suppress(FitError):
            engine = EM(starts=multiple * starts)
            refit = run_engine(fit.model, replace(fit.sample, frame=frame), engine, seed)
            if refit.converged:
                return refit.log_likelihood
    return np.nan


def _warn_unless_clear(name: str, test: Test, fewer: Fit, more: Fit) -> None:
    """Chance alone seldom gains as much likelihood as BIC charges for the added parameters."""
    added = more.model.parameter_count(more.sample) - fewer.model.parameter_count(fewer.sample)
    ratio = 2 * (more.log_likelihood - fewer.log_likelihood)
    if test.p_value < SUGGESTIVE and ratio < added * np.log(more.data.present.sum()):
        warnings.warn(f"on evidence this weak, {name} {_OVERSIZED}", DataWarning, stacklevel=3)


def _added_transitions(fewer: Fit, more: Fit) -> int:
    small, large = (len(fit.model.regime_names) for fit in (fewer, more))
    if large <= small:
        raise InputError("the second fit must have more regimes than the first")
    drivers = [len(getattr(fit.model, "transition_exog", ())) for fit in (fewer, more)]
    return large * (large - 1) * (1 + drivers[1]) - small * (small - 1) * (1 + drivers[0])
