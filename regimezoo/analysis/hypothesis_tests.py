"""Likelihood ratio, Wald and Lagrange multiplier tests, at a fixed number of regimes."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from regimezoo._utils.types import AnyArray, Numbers, Parameters
from regimezoo.analysis.likelihood_inference import require_maximum
from regimezoo.errors import DataWarning, FitError, InputError
from regimezoo.models.switching_var import SwitchingVAR
from regimezoo.models.switching_var.nesting import embed, nests
from regimezoo.results.fit import Fit, require_same_data
from regimezoo.results.information import information_at

# In small samples these tests err toward rejecting, so only a p-value under this can mislead.
SUGGESTIVE = 0.1
# Dates per parameter for the chi-squared distribution, and for any use of the scores' outer
# product.
_AMPLE_DATES, _FEWEST_DATES = 30, 5


class Test(NamedTuple):
    statistic: float
    degrees_of_freedom: int
    p_value: float


def chi_squared(statistic: float | np.ndarray, degrees_of_freedom: int) -> Test:
    return Test(
        float(statistic), degrees_of_freedom, float(stats.chi2.sf(statistic, degrees_of_freedom))
    )


def likelihood_ratio(restricted: Fit, full: Fit) -> tuple[float, int]:
    """Twice the gain in log likelihood, and the number of parameters added."""
    require_maximum(restricted)
    require_maximum(full)
    require_same_data({"restricted": restricted, "full": full}, same_dates=True)
    added = full.model.parameter_count(full.sample) - restricted.model.parameter_count(
        restricted.sample
    )
    if added <= 0:
        raise InputError("the second fit must be of the larger model")
    statistic = 2 * (full.log_likelihood - restricted.log_likelihood)
    if statistic < -1e-4:
        raise FitError(
            "the larger model fits worse: it does not nest the other, or needs more starts"
        )
    return max(statistic, 0.0), added


def likelihood_ratio_test(restricted: Fit, full: Fit) -> Test:
    """The likelihood ratio test of a model against one that nests it, with as many regimes.

    Args:
        restricted, full: maximum likelihood fits of the smaller and the larger model.

    Returns:
        A named tuple of the `statistic`, its `degrees_of_freedom` and the `p_value`.
    """
    if len(restricted.model.regime_names) != len(full.model.regime_names):
        raise InputError(
            "the ratio is not chi-squared between numbers of regimes; use davies_bound or "
            "bootstrap_test"
        )
    test = chi_squared(*likelihood_ratio(restricted, full))
    return _if_supported(test, full, full.model.parameter_count(full.sample))


def wald_test(
    fit: Fit, restriction: Callable[[Parameters], AnyArray | Numbers], *, kind: str = "hessian"
) -> Test:
    """The Wald test of restrictions on the parameters.

    Args:
        fit: a maximum likelihood fit.
        restriction: a function of the estimates that is zero under the null, such as
            `lambda e: e["mean"][0] - e["mean"][1]`. Repeated restrictions, such as both halves of a
            covariance, count once.
        kind: the source of the standard errors, as in `standard_errors`.

    Returns:
        A named tuple of the `statistic`, its `degrees_of_freedom` and the `p_value`.
    """
    require_maximum(fit)
    estimates, information = fit.estimates, fit.information

    def along(coordinate: int, step: float) -> np.ndarray:
        moved = {
            n: v + step * information.jacobians[n][..., coordinate] for n, v in estimates.items()
        }
        return np.ravel(restriction(moved))

    slopes = (
        np.array([along(c, 1e-5) - along(c, -1e-5) for c in range(len(information.vector))]) / 2e-5
    )
    covariance = slopes.T @ information.covariance(kind) @ slopes
    sd = np.sqrt(np.diag(covariance))
    if not (live := sd > 0).any():
        raise InputError("the restriction involves nothing that this model leaves free")
    correlation = (covariance[live] / sd[live, None])[:, live] / sd[live]
    gap = along(0, 0)[live] / sd[live]
    rank = int(np.linalg.matrix_rank(correlation, rtol=1e-9, hermitian=True))
    test = chi_squared(gap @ np.linalg.pinv(correlation, rtol=1e-9, hermitian=True) @ gap, rank)
    parameters = fit.model.parameter_count(fit.sample)
    return _if_supported(test, fit, parameters, outer_product=kind != "hessian")


def lagrange_multiplier_test(restricted: Fit, full: SwitchingVAR) -> Test:
    """The Lagrange multiplier test, by the outer product of the scores.

    Args:
        restricted: a maximum likelihood fit.
        full: a larger `SwitchingVAR` that nests it, with as many regimes. It is not fitted.

    Returns:
        A named tuple of the `statistic`, its `degrees_of_freedom` and the `p_value`.
    """
    require_maximum(restricted)
    model, sample, prior, data = full.problem(restricted.sample)
    if not nests(model, restricted.model) or model.regime_names != restricted.model.regime_names:
        raise InputError(
            "the larger model must be a SwitchingVAR that nests the fit, with as many regimes"
        )
    if data.present.sum() != restricted.data.present.sum():
        raise InputError(f"the two score different dates; fit with presample={full.lags}")
    scores = information_at(model, embed(restricted.estimates, model), prior, data).scores
    explained = scores @ np.linalg.lstsq(scores, np.ones(len(scores)), rcond=1e-9)[0]
    parameters = model.parameter_count(sample)
    test = chi_squared(explained.sum(), parameters - restricted.model.parameter_count(sample))
    return _if_supported(test, restricted, parameters, outer_product=True)


def _if_supported(test: Test, fit: Fit, parameters: int, *, outer_product: bool = False) -> Test:
    """Warn of a p-value that rests on few dates, and withhold one that rests on far too few."""
    dates = int(fit.data.present.sum())
    shortage = f"{dates} dates are too few for {parameters} parameters"
    remedy = "use bootstrap_test on the restricted and the full fit"
    if outer_product and dates < _FEWEST_DATES * parameters:
        message = f"no p-value: {shortage} to estimate the scores' outer product; {remedy}"
        warnings.warn(message, DataWarning, stacklevel=3)
        return test._replace(p_value=np.nan)
    if dates < _AMPLE_DATES * parameters and test.p_value < SUGGESTIVE:
        message = f"the p-value may be too small: {shortage} to trust the chi-squared distribution"
        message += f"; {remedy}"
        warnings.warn(message, DataWarning, stacklevel=3)
    return test
