"""What is asked of a forecast, and what a model answers."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from jaxtyping import Float

from regimezoo._utils.types import Table
from regimezoo._utils.words import counted
from regimezoo.data.frames import as_frame, as_pandas, date_text
from regimezoo.data.sample import Sample
from regimezoo.distributions.mixture import Mixture
from regimezoo.errors import InputError


class Request(NamedTuple):
    """What to forecast."""

    horizon: int = 1
    cumulative: bool = False
    exog: Table | None = None  # the future regressors, as the user gave them
    seed: int = 0
    paths: int | None = None  # to simulate, in place of the model's own choice
    parts: int = 1  # the simulations are those of one in so many parts of a whole forecast
    checked: bool = True  # whether to warn of moments that a few paths rule

    def path_count(self, usual: float, fewest: int = 1) -> int:
        return max((self.paths or int(usual)) // self.parts, fewest)


class Process(Protocol):
    """The coming returns date by date, for what their sum does not tell."""

    def returns(self, count: int, random: np.random.Generator) -> Iterator[np.ndarray]:
        """For each date up to the horizon, the (path, asset) returns of `count` paths."""


class StoredPaths(NamedTuple):
    """Simulated once, and drawn from again as often as asked."""

    values: Float[np.ndarray, "path date asset"]

    def returns(self, count: int, random: np.random.Generator) -> Iterator[np.ndarray]:
        rows = np.resize(random.permutation(len(self.values)), count)
        return (date[rows] for date in self.values.swapaxes(0, 1))


class Prediction(NamedTuple):
    mean: Float[np.ndarray, " asset"]
    cov: Float[np.ndarray, "asset asset"]
    probabilities: Float[np.ndarray, " regime"]  # at the horizon
    mixture: Mixture
    process: Process | None = None
    paths: int = 0  # how many simulated paths the distribution rests on


def coming_regressors(sample: Sample, request: Request) -> Float[np.ndarray, "date x"] | None:
    if sample.exog is None:
        if request.exog is not None:
            raise InputError("this fit has no regressors, so its forecast takes no exog")
        return None
    names, needed = sample.exog.columns.tolist(), counted(request.horizon, "future row")
    if request.exog is None:
        raise InputError(f"this fit has regressors; pass {needed} of {names} as exog")
    future = as_frame(request.exog, "exog", "x")
    if isinstance(as_pandas(request.exog), pd.DataFrame):
        if absent := [name for name in names if name not in future.columns]:
            raise InputError(f"exog has no column {absent[0]!r}")
        future = future[names]
    if future.shape != (request.horizon, len(names)) or future.isna().to_numpy().any():
        raise InputError(
            f"exog must hold {needed} of {names} without gaps; it has shape {future.shape}"
        )
    dated = isinstance(sample.dates, pd.DatetimeIndex | pd.PeriodIndex)
    if dated and future.index.dtype == sample.dates.dtype and len(sample.dates) > 1:
        last, first = sample.dates[-1], future.index[0]
        if not last < first <= last + 1 * max(sample.dates[1:] - sample.dates[:-1]):
            raise InputError(
                f"exog starts at {date_text(first)}, not on the date after {date_text(last)}"
            )
    return future.to_numpy()


def paths_behind(mixture: Mixture) -> int:
    """Sums of Student t shocks get their tails from the paths; normal ones have them exactly."""
    return len(mixture.weights) if np.isfinite(mixture.summed_tail) else 0


def last_returns(sample: Sample, lags: int) -> Float[np.ndarray, " lagged"]:
    """Newest first, with each date's assets together."""
    recent = sample.values[::-1][:lags]
    if len(recent) < lags or np.isnan(recent).any():
        raise InputError(f"a forecast needs the last {lags} returns of every asset, without gaps")
    return recent.ravel()
