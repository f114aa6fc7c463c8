"""One-step-ahead residuals at a fit's estimates, and tests of them."""

import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

from regimezoo._backend.runtime import double_precision, to_numpy
from regimezoo._utils.options import require_choice, require_count
from regimezoo._utils.types import Parameters
from regimezoo.analysis import series_tests
from regimezoo.analysis.series_tests import calibrated
from regimezoo.distributions.skewed_t import SkewedT
from regimezoo.errors import DataWarning, InputError
from regimezoo.results.fit import Fit
from regimezoo.results.one_step import one_step_distributions
from regimezoo.results.posterior import pooled

KINDS = ("standardised", "raw", "uniform", "normal", "smoothed")


def residuals(fit: Fit, kind: str = "standardised") -> pd.DataFrame:
    """The residuals of a fit.

    Args:
        fit: a `Fit`, from `regimezoo.fit`.
        kind: the "raw" return less its predicted mean; that over its predicted volatility
            ("standardised"); its predicted distribution function ("uniform"); the normal quantile
            of that ("normal"); or the return less its mean under "smoothed" probabilities.

    Returns:
        A DataFrame by date and asset, with NaN where a return is missing or only conditioned on.
    """
    require_choice("kind", kind, KINDS)
    if not len(fit.returns):
        raise InputError("this fit has no returns, so no residuals")
    values = _residuals_at(fit, fit.model.free(fit.estimates), kind)
    return pd.DataFrame(values, fit.sample.dates, fit.sample.assets)


@double_precision
def _residuals_at(fit: Fit, parameters: Parameters, kind: str) -> np.ndarray:
    arrays = one_step_distributions(fit.model, kind == "smoothed", parameters, fit.data)
    weights, means, scales, tails, skews = to_numpy(arrays)
    gaps = fit.data.values - means
    errors = (weights * gaps).sum(0)
    if kind == "standardised":
        variances = scales**2 * (1 if tails is None else tails / (tails - 2))
        errors = errors / np.sqrt((weights * (variances + (gaps - errors) ** 2)).sum(0))
    elif kind in ("uniform", "normal"):
        tails = np.array(np.inf) if tails is None else tails
        errors, above = (
            (
                weights
                * SkewedT.of(tails, None if skews is None else sign * skews).cdf(
                    sign * gaps / scales
                )
            ).sum(0)
            for sign in (1, -1)
        )
        if kind == "normal":
            errors = np.sign(above - errors) * special.ndtri(
                np.maximum(np.minimum(errors, above), 1e-300)
            )
    return np.where(fit.data.observed, errors, np.nan)[: len(fit.returns)]


def residual_tests(fit: Fit, *, lags: int = 12) -> pd.DataFrame:
    """By asset: Ljung-Box on levels and squares, Engle's ARCH test, and Jarque-Bera.

    They apply to the "normal" residuals, which are independent standard normals if the model is
    right. Raw one-step errors are not normal even then. The ARCH test's p-value is that of its F
    form. Estimation leaves residuals a little too regular, so the tests err toward passing a model.

    Args:
        fit: a `Fit`, from `regimezoo.fit`.
        lags: of the Ljung-Box and ARCH tests.

    Returns:
        The `statistic` and `p_value`, by (asset, test).
    """
    table, rows = residuals(fit, "normal"), {}
    require_count("lags", lags, maximum=int(table.count().min() - 2) // 2)
    for name, column in table.items():
        values = column.dropna().to_numpy()
        rows[name, "ljung_box"] = calibrated(series_tests.ljung_box, values, lags)
        rows[name, "ljung_box_squares"] = calibrated(series_tests.ljung_box_squares, values, lags)
        rows[name, "arch"] = series_tests.arch_test(values, lags)
        rows[name, "jarque_bera"] = calibrated(series_tests.jarque_bera, values)
    index = pd.MultiIndex.from_tuples(rows, names=["asset", "test"])
    return pd.DataFrame(list(rows.values()), index, ["statistic", "p_value"])


def kolmogorov_smirnov_check(fit: Fit, *, draws: int = 200) -> pd.DataFrame:
    """Kolmogorov-Smirnov statistics of the residuals, under each posterior draw.

    The residuals are the "uniform" ones, which for one normal distribution is Qian's test of
    standardised returns. A model is in doubt where most draws pass the critical value. That value
    suits posterior draws and given parameters. At maximum likelihood estimates it is far too high,
    and a warning says so.

    Args:
        fit: a `Fit`, from `regimezoo.fit`.
        draws: how many posterior draws to use.

    Returns:
        The statistics by draw and asset. `attrs["critical_value"]` lists each asset's 1% critical
        value.
    """
    require_count("draws", draws)
    if not len(fit.returns):
        raise InputError("this fit has no returns, so no residuals")
    if fit.method == "em":
        warnings.warn(
            "the Kolmogorov-Smirnov critical value is too high for maximum likelihood estimates, "
            "so a wrong model may pass; use residual_tests, or a fit with posterior draws",
            DataWarning,
            stacklevel=2,
        )
    chosen = pooled(fit.model.free(fit.draws_or_point), draws)
    rows = []
    for values in zip(*chosen.values(), strict=True):
        uniform = _residuals_at(fit, dict(zip(chosen, values, strict=True)), "uniform").T
        rows.append([stats.kstest(u[~np.isnan(u)], "uniform", method="asymp")[0] for u in uniform])
    table = pd.DataFrame(rows, columns=fit.sample.assets).rename_axis("draw")
    table.attrs["critical_value"] = stats.kstwo.isf(0.01, fit.data.observed.sum(0)).tolist()
    return table
