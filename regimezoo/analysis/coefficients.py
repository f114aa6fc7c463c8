"""A fit's free parameters by section, regime and term, with their uncertainty."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpyro.distributions import constraints
from scipy import special

from regimezoo.analysis.likelihood_inference import standard_errors
from regimezoo.models.composed import Composed
from regimezoo.results.fit import Fit
from regimezoo.results.summary import EDGE

SHARED = "all"


def coefficients_of(fit: Fit, kind: str, interval: float) -> pd.DataFrame:
    """Of a posterior: means, standard deviations and quantiles, with no tests."""
    errors, rows = {} if fit.draws else standard_errors(fit, kind), {}
    tails = (1 + np.array([-interval, interval])) / 2
    for name in fit.model.parameter_names:
        for cell, label, support in _entries(fit, name):
            if fit.draws:
                draws = fit.draws[name][(..., *cell)]
                ends = np.quantile(draws, tails)
                spread = (
                    [draws.std(ddof=1), np.nan, np.nan, *ends] if np.ptp(draws) else [np.nan] * 5
                )
                rows[label] = [draws.mean(), *spread]
            else:
                reach = special.ndtri(tails[1])
                rows[label] = _row(fit.estimates[name][cell], errors[name][cell], support, reach)
    table = pd.DataFrame(rows, ["estimate", "se", "z", "p_value", "lower", "upper"]).T
    sections = [*map(_equation, fit.sample.assets), *table.index.unique(0)]
    regimes = [*fit.model.regime_names, SHARED, *table.index.unique(1)]
    order = sorted(table.index, key=lambda row: (sections.index(row[0]), regimes.index(row[1])))
    return table.loc[order].rename_axis(["section", "regime", "term"])


def _equation(asset: object) -> str:
    return f"Equation for {asset}"


def _entries(fit: Fit, name: str) -> Iterator[tuple[tuple, tuple, str]]:
    """Each free entry's position, its (section, regime, term), and the range that it lies in."""
    values, axes = fit.estimates[name], fit.dimensions[name]
    declared = fit.model.declared[name] if isinstance(fit.model, Composed) else None
    support = declared.support if declared else constraints.real
    shared = (
        axes[:1] == ("regime",) and len(values) > 1 and np.allclose(values, values[0], 1e-12, 0)
    )
    for cell in np.ndindex(values.shape):
        at = dict(zip(axes, cell, strict=True))
        label = {a: fit.coordinates[a][n] for a, n in zip(axes, cell, strict=True)}
        fixed = declared is not None and not np.broadcast_to(declared.free, values.shape)[cell]
        symmetric = "other_asset" in at or (name.endswith("_cov") and values.ndim > 2)
        if fixed or (shared and cell[0]) or (symmetric and cell[-1] > cell[-2]):
            continue
        regime = SHARED if shared else str(label.get("regime", label.get("from", SHARED)))
        section = _equation(label["asset"]) if "asset" in at else "Regimes"
        bounds, term = "real" if support is constraints.real else "positive", name.replace("_", " ")
        if "other_asset" in at:
            if at["asset"] != at["other_asset"]:
                section, bounds = "Between equations", "real"
                term = re.sub("cov$", "covariance", term)
                term += f" of {label['other_asset']} and {label['asset']}"
            elif support is constraints.corr_matrix:
                continue
            else:
                term = (
                    re.sub("cov$", "variance", term) if name.endswith("cov") else f"squared {term}"
                )
        elif "to" in at:
            section = "Transitions"
            if "covariate" in at:
                term = f"to {label['to']}, {label['covariate']}"
            elif (
                at["to"] == (len(values) - 1 if at["from"] < len(values) - 1 else len(values) - 2)
                or len(values) == 1
            ):
                continue  # one move of each row follows from the others
            else:
                term = "stay" if at["to"] == at["from"] else f"to {label['to']}"
                bounds = "probability"
        elif "lag" in at:
            term = f"{label['lagged_asset']}, lag {label['lag']}"
        elif "volatility_regressor" in at:
            if declared and not declared.counted:
                continue  # the regressor's mean, which is not estimated
            section = _equation(fit.sample.assets[0])
            term = f"{label['volatility_regressor']}, in the volatility"
        elif "regressor" in at:
            term = str(label["regressor"])
            if term == "variance" or term.replace(" ", "_") in fit.estimates:
                term += " (regressor)"
        elif others := [str(label[axis]) for axis in axes if axis not in ("regime", "asset")]:
            term = f"{term}, {', '.join(others)}"
        if support is constraints.unit_interval:
            bounds = "probability"
        if name == "skew" or (bounds == "positive" and values[cell] <= 0):
            bounds = "real"
        yield cell, (section, regime, term), bounds


def _row(estimate: float, error: float, bounds: str, reach: float) -> list[float]:
    sides = np.array([-reach, reach]) * error
    if not error > 0 or (bounds == "probability" and not EDGE < estimate < 1 - EDGE):
        return [estimate, *[np.nan] * 5]
    if bounds == "real":
        z = estimate / error
        return [estimate, error, z, 2 * special.ndtr(-abs(z)), *(estimate + sides)]
    if bounds == "positive":
        ends = estimate * np.exp(np.minimum(sides / estimate, 20))
    else:
        ends = special.expit(special.logit(estimate) + sides / (estimate * (1 - estimate)))
    return [estimate, error, np.nan, np.nan, *ends]
