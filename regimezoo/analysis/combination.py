"""One forecast from several models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from regimezoo._utils.types import Numbers, Table
from regimezoo.analysis.comparison import compare
from regimezoo.data.sample import ByLabel, aligned
from regimezoo.distributions.holding import Holding, pooled_moments
from regimezoo.distributions.mixture import Mixture
from regimezoo.models.parts.values import probability_rows
from regimezoo.results.fit import Fit, require_same_data
from regimezoo.results.forecast import Forecast


def combine(
    fits: Mapping[str, Fit] | Sequence[Fit],
    weights: str | ByLabel = "loo",
    *,
    horizon: int = 1,
    cumulative: bool = False,
    start: str | Mapping[str, float] | pd.Series | Numbers | None = None,
    compound: bool = False,
    exog: Table | None = None,
    seed: int = 0,
    paths: int | None = None,
) -> Forecast:
    """Average the forecasts of several models.

    Args:
        fits: a dict of fits by name, or a list, whose fits are named "model 1", "model 2" and so
            on.
        weights: a criterion of `regimezoo.compare`, or the weights themselves.
        horizon, cumulative, start, compound, exog, seed, paths: as in `Fit.forecast`.

    Returns:
        A `Forecast` of the mixture. Its `probabilities` are by model and regime.
    """
    if not isinstance(fits, Mapping):
        fits = {f"model {number}": fit for number, fit in enumerate(fits, 1)}
    if isinstance(weights, str):
        weights = compare(fits, weights)["weight"]
    require_same_data(fits, same_dates=False)
    vector = aligned(weights, pd.Index(list(fits)), "weights")
    shares = probability_rows({"weights": vector}, "weights", vector.shape)
    # One fit may know whether these same returns are log returns where another was not told.
    log = next((fit.log for fit in fits.values() if fit.log is not None), None)
    alike = [
        f if f.log == log else replace(f, sample=replace(f.sample, log=log)) for f in fits.values()
    ]
    options = {
        "horizon": horizon,
        "cumulative": cumulative,
        "start": start,
        "compound": compound,
        "exog": exog,
        "paths": paths,
    }
    return _combined(dict(zip(fits, alike, strict=True)), shares, options, seed)


def _combined(
    fits: Mapping[str, Fit], shares: np.ndarray, options: dict[str, Any], seed: int
) -> Forecast:
    seeded: dict[str, Any] = {**options, "seed": seed}
    parts = {name: fit.forecast(**seeded) for name, fit in fits.items()}
    return replace(mixed(parts, shares), reseeded=partial(_combined, fits, shares, options))


def mixed(forecasts: Mapping[str, Forecast], shares: np.ndarray) -> Forecast:
    parts = list(forecasts.values())
    moments = [(part.mean.to_numpy(), part.cov.to_numpy()) for part in parts]
    (mean, cov), first = pooled_moments(moments, shares), parts[0]
    regimes = [part.probabilities * share for part, share in zip(parts, shares, strict=True)]
    return replace(
        first,
        mean=pd.Series(mean, first.mean.index, name="mean"),
        cov=pd.DataFrame(cov, first.cov.index, first.cov.columns),
        probabilities=pd.concat(regimes, keys=list(forecasts), names=["model", "regime"]),
        mixture=_pooled(parts, shares.tolist()),
        compounding=partial(_pooled, parts, shares.tolist(), compound=True),
        location_gap=sum(p.location_gap * share for p, share in zip(parts, shares, strict=True)),
        paths=_paths_behind(parts, shares),
        reseeded=None,
    )


def _paths_behind(parts: list[Forecast], shares: np.ndarray) -> int:
    """A tail may come from one part alone, and lies less far out in that one."""
    counts = [p.paths / share for p, share in zip(parts, shares, strict=True) if p.paths and share]
    return round(min(counts, default=0))


def _pooled(
    parts: list[Forecast], shares: list[float], compound: bool = False
) -> Mixture | Holding:
    distributions: list[Any] = [(part.held if compound else part).mixture for part in parts]
    return type(distributions[0]).pooled(distributions, shares)
