"""One-step-ahead residuals at a fit's estimates, and tests of them."""

from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import special, stats

from regimezoo import chain
from regimezoo._options import require_choice, require_count
from regimezoo._runtime import double_precision, to_numpy
from regimezoo.errors import InputError
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import pooled

KINDS = ("standardised", "raw", "uniform", "normal", "smoothed")


def residuals(fit: Fit, kind: str = "standardised") -> pd.DataFrame:
    """Date x asset residuals; NaN where a return is missing or only conditioned on.

    Args:
        kind: the "raw" return less its predicted mean; that over its predicted volatility
            ("standardised"); its predicted distribution function ("uniform"); the normal quantile
            of that ("normal"); or the return less its mean under "smoothed" probabilities.
    """
    require_choice("kind", kind, KINDS)
    if not len(fit.returns):
        raise InputError("this fit has no returns, so no residuals")
    found = _residuals_at(fit, fit.model.free(fit.estimates), kind)
    return pd.DataFrame(found, fit.sample.dates, fit.sample.assets)


@double_precision
def _residuals_at(fit: Fit, parameters: Any, kind: str) -> np.ndarray:
    arrays = _one_step_laws(fit.model, kind == "smoothed", parameters, fit.data)
    weights, means, scales, tails = to_numpy(arrays)  # each broadcasts to (cell, date, asset)
    gaps = fit.data.values - means
    found = (weights * gaps).sum(0)
    if kind == "standardised":
        variances = scales**2 * (1 if tails is None else tails / (tails - 2))
        found = found / np.sqrt((weights * (variances + (gaps - found) ** 2)).sum(0))
    elif kind in ("uniform", "normal"):
        cdf = special.ndtr if tails is None else partial(special.stdtr, tails)
        found, above = ((weights * cdf(sign * gaps / scales)).sum(0) for sign in (1, -1))
        if kind == "normal":
            found = np.sign(above - found) * special.ndtri(
                np.maximum(np.minimum(found, above), 1e-300)
            )
    return np.where(fit.data.observed, found, np.nan)[: len(fit.returns)]


def residual_tests(fit: Fit, *, lags: int = 12) -> pd.DataFrame:
    """By asset: Ljung-Box on levels and squares, Engle's ARCH test, and Jarque-Bera.

    They apply to the "normal" residuals, which are independent standard normals if the model is
    right. Raw one-step errors are not normal even then.
    """
    from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch

    table, rows = residuals(fit, "normal"), {}
    require_count("lags", lags, maximum=int(table.count().min() - 2) // 2)
    for name, column in table.items():
        values = column.dropna().to_numpy()
        rows[name, "ljung_box"] = acorr_ljungbox(values, [lags]).iloc[0].tolist()
        rows[name, "ljung_box_squares"] = acorr_ljungbox(values**2, [lags]).iloc[0].tolist()
        rows[name, "arch"] = list(het_arch(values, nlags=lags))[:2]
        rows[name, "jarque_bera"] = list(stats.jarque_bera(values))
    index = pd.MultiIndex.from_tuples(rows, names=["asset", "test"])
    return pd.DataFrame(list(rows.values()), index, ["statistic", "p_value"])


def kolmogorov_smirnov_check(fit: Fit, *, draws: int = 200) -> pd.DataFrame:
    """Draw x asset Kolmogorov-Smirnov statistics of the residuals under each posterior draw.

    The residuals are the "uniform" ones, which for one normal law is Qian's test of standardised
    returns. `attrs["critical_value"]` lists each asset's 1% critical value; a model is in doubt
    where most draws pass it.
    """
    require_count("draws", draws)
    if not len(fit.returns):
        raise InputError("this fit has no returns, so no residuals")
    chosen = pooled(fit.model.free(fit.draws_or_point), draws)
    rows = []
    for values in zip(*chosen.values(), strict=True):
        uniform = _residuals_at(fit, dict(zip(chosen, values, strict=True)), "uniform").T
        rows.append([stats.kstest(u[~np.isnan(u)], "uniform", method="asymp")[0] for u in uniform])
    table = pd.DataFrame(rows, columns=fit.sample.assets).rename_axis("draw")
    table.attrs["critical_value"] = stats.kstwo.isf(0.01, fit.data.observed.sum(0)).tolist()
    return table


@partial(jax.jit, static_argnums=(0, 1))
def _one_step_laws(model: Any, smoothed: bool, parameters: Any, data: Any) -> Any:
    arrays = model.chain_arrays(parameters, data)
    states = chain.smooth(*arrays) if smoothed else chain.forward(*arrays).predicted
    shares, means, scales, tails = model.emission(parameters, data).marginals(data)
    weights = (states[..., None] * shares).reshape(len(states), -1).T[..., None]
    return weights, means, scales, tails
