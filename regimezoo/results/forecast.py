"""The predictive distribution of future returns."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from regimezoo._utils import html
from regimezoo._utils.options import require_count, require_finite, require_probability, tail_level
from regimezoo._utils.types import Numbers, Table
from regimezoo.data.frames import as_pandas
from regimezoo.data.sample import ByLabel, Sample, aligned
from regimezoo.data.units import OTHER, UNITS, require_returns
from regimezoo.distributions.holding import HeldAsset, HeldPortfolio, Holding
from regimezoo.distributions.mixture import Mixture, ScalarMixture
from regimezoo.errors import ConvergenceWarning, DataWarning, FitError, InputError
from regimezoo.models.forecasting.compounding import compounded
from regimezoo.models.forecasting.request import Prediction, Request
from regimezoo.results.answers import coming_regime, coming_risk, forecast_title

_MAX_SAMPLED_VALUES, _RESEEDS = 500_000_000, 10
_FEWEST_BEYOND = 20  # scenarios, for a figure without a warning

DistributionType = TypeVar("DistributionType", bound=ScalarMixture | HeldPortfolio)


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The predictive distribution of returns, in the data's units. Made by `Fit.forecast`.

    It allows for uncertainty about the regime, the parameters and the shocks.

    Attributes:
        mean: expected return by asset.
        cov: covariance of the returns.
        probabilities: of each regime, `horizon` dates ahead.
        cumulative: whether the returns cover the whole horizon, or only its last date.
        units: "percent" or "decimal".
        log: whether they are log returns; None, where that is not known, counts as simple.
        periods_per_year: of the data, where known.
        compound: whether they are the simple returns from holding, rather than a sum.
        paths: how many simulated paths its tails rest on, if any.
        series: what the data are called.
        assumption: what was supposed in place of the filtered regime, if anything.
        horizon: how many periods ahead it looks.
    """

    mean: pd.Series
    cov: pd.DataFrame
    probabilities: pd.Series
    mixture: Mixture | Holding
    horizon: int
    cumulative: bool
    units: str
    log: bool | None = None
    periods_per_year: float | None = None
    compound: bool = False
    compounding: Callable[[], Mixture | Holding] | None = None  # makes the distribution of `held`
    # The log growth that decisions add to `held`, to agree with a fit of simple returns.
    location_gap: np.ndarray | float = 0.0
    paths: int = 0
    reseeded: Callable[[int], Forecast] | None = None
    series: str = ""
    assumption: str = ""

    @classmethod
    def of(
        cls, prediction: Prediction, request: Request, sample: Sample, regimes: tuple[str, ...]
    ) -> Forecast:
        _require_finite(prediction.mean, prediction.cov, request.horizon)
        return cls(
            pd.Series(prediction.mean, sample.assets, name="mean"),
            pd.DataFrame(prediction.cov, sample.assets, sample.assets),
            pd.Series(prediction.probabilities, regimes, name="probability"),
            prediction.mixture,
            request.horizon,
            request.cumulative,
            sample.units,
            sample.log,
            sample.periods_per_year,
            compounding=partial(
                compounded, prediction, request, bool(sample.log), UNITS[sample.units]
            ),
            paths=prediction.paths,
            series=sample.title,
        )

    @property
    def periods(self) -> int:
        """How many dates the returns cover."""
        return self.horizon if self.cumulative else 1

    @cached_property
    def held(self) -> Forecast:
        """The `Forecast` of the simple returns from holding over the same dates."""
        require_returns(self.units, "return from holding")
        if self.compound or (not self.log and self.periods == 1):
            return replace(self, log=False, compound=True)
        if self.compounding is not None:
            distribution = self.compounding()
        else:
            assert isinstance(self.mixture, Mixture)
            moments = self.mean.to_numpy(), self.cov.to_numpy(), self.probabilities.to_numpy()
            summed, request = Prediction(*moments, self.mixture), Request(self.periods, True)
            distribution = compounded(summed, request, bool(self.log), UNITS[self.units])
        mean, cov = distribution.moments()
        _require_finite(mean, cov, self.horizon)
        return replace(
            self,
            mean=pd.Series(mean, self.mean.index, name="mean"),
            cov=pd.DataFrame(cov, self.cov.index, self.cov.columns),
            mixture=distribution,
            log=False,
            compound=True,
        )

    @property
    def volatility(self) -> pd.Series:
        """The standard deviation of each asset's return."""
        return pd.Series(np.sqrt(np.diag(self.cov)), index=self.mean.index, name="volatility")

    def sample(self, n: int, seed: int = 0) -> pd.DataFrame:
        """Draw scenarios from the forecast.

        Args:
            n: how many independent draws.
            seed: of the random numbers. The same seed gives the same result.

        Returns:
            A DataFrame with a row for each draw and a column for each asset.

        Examples:
            >>> import regimezoo as rz
            >>> fit = rz.fit(rz.models.BullBear(2), rz.datasets.sp500())
            >>> fit.forecast().sample(1000).shape
            (1000, 1)
        """
        require_count("n", n, maximum=_MAX_SAMPLED_VALUES // len(self.mean))
        require_count("seed", seed, minimum=0)
        draws = self.mixture.sample(n, np.random.default_rng(seed))
        return pd.DataFrame(draws, columns=self.mean.index)

    def log_density(self, y: Table | Numbers) -> Any:
        """The log predictive density of an outcome, which is its log score.

        Args:
            y: one return for each asset, or several such rows. Missing entries are integrated out.

        Returns:
            A float, or an array with one for each row.
        """
        assets, y = self.mean.index, as_pandas(y)
        if isinstance(y, pd.DataFrame | pd.Series) and len(assets) > 1:
            absent = assets.difference(y.axes[-1])
            if len(absent):
                raise InputError(f"y has no value for {absent.tolist()[0]!r}")
            y = y[assets]
        values = np.asarray(y, dtype=float)
        if len(assets) == 1 and values.shape[-1:] != (1,):
            values = values[..., None]
        if values.shape[-1:] != (len(assets),) or values.ndim > 2 or np.isinf(values).any():
            raise InputError(f"y must hold finite returns of {len(assets)} assets in each row")
        rows = np.atleast_2d(values)
        densities, patterns = np.zeros(len(rows)), ~np.isnan(rows[:1])
        which: np.ndarray = np.zeros(len(rows), int)
        if np.isnan(rows).any():
            patterns, which = np.unique(~np.isnan(rows), axis=0, return_inverse=True)
        for index, pattern in enumerate(patterns):
            if pattern.any():
                seen = np.flatnonzero(pattern)
                distribution = self.mixture if pattern.all() else self.mixture.marginal(seen)
                densities[which == index] = distribution.log_density(rows[which == index][:, seen])
        return float(densities[0]) if values.ndim == 1 else densities

    def value_at_risk(
        self,
        level: float | None = None,
        weights: ByLabel | None = None,
        *,
        confidence: float | None = None,
    ) -> float:
        """The return that the portfolio falls below with probability `level`.

        Args:
            level: the tail probability, 0.05 by default.
            weights: the portfolio, as an array, or a Series or dict by asset. Default: equal
                weights. A short position is negative, such as `[-1]` for one series.
            confidence: in place of `level`, one minus it, such as 0.99.

        Returns:
            That return, in the data's units. A loss is negative.

        Examples:
            >>> import regimezoo as rz
            >>> forecast = rz.fit(rz.models.BullBear(2), rz.datasets.sp500()).forecast()
            >>> forecast.value_at_risk(confidence=0.99) < forecast.value_at_risk(0.05) < 0
            True
        """
        require_returns(self.units, "value at risk; use quantile")
        return self.quantile(tail_level(level, confidence), weights)

    def expected_shortfall(
        self,
        level: float | None = None,
        weights: ByLabel | None = None,
        *,
        confidence: float | None = None,
    ) -> float:
        """The portfolio's mean return given that it falls below its value at risk.

        Args:
            level: the tail probability, 0.05 by default.
            weights: the portfolio, as an array, or a Series or dict by asset. Default: equal
                weights.
            confidence: in place of `level`, one minus it, such as 0.99.

        Returns:
            That return, in the data's units. A loss is negative. A short position's may be minus
            infinity, with a warning.

        Examples:
            >>> import regimezoo as rz
            >>> forecast = rz.fit(rz.models.BullBear(2), rz.datasets.sp500()).forecast()
            >>> forecast.expected_shortfall(0.025) < forecast.value_at_risk(0.025)
            True
        """
        require_returns(self.units, "expected shortfall")
        level = tail_level(level, confidence)
        shortfall = self.supported(self.portfolio(weights), level).tail_mean(level)
        if np.isinf(shortfall):
            warnings.warn(infinite_shortfall(self.horizon), DataWarning, stacklevel=2)
        return shortfall

    def quantile(self, level: float, weights: ByLabel | None = None) -> float:
        """A quantile of the series, or of their weighted sum.

        Args:
            level: a probability, such as 0.5 for the median.
            weights: the portfolio, as an array, or a Series or dict by asset. Default: equal
                weights.

        Returns:
            The value that the outcome falls below with that probability.
        """
        require_probability("level", level)
        return self.supported(self.portfolio(weights), level).quantile(level)

    def cdf(self, value: float, weights: ByLabel | None = None) -> float:
        """The probability that the series, or their weighted sum, falls below `value`.

        Args:
            value: in the data's units, such as -20 for a loss of 20%.
            weights: the portfolio, as an array, or a Series or dict by asset. Default: equal
                weights.

        Returns:
            That probability. It is the inverse of `quantile`.
        """
        require_finite("value", value)
        return self.portfolio(weights).cdf(value)

    def moments(self, weights: ByLabel | None = None) -> pd.Series:
        """The first four moments of a portfolio's return.

        Args:
            weights: the portfolio, as an array, or a Series or dict by asset. Default: equal
                weights.

        Returns:
            A Series of the `mean`, `volatility`, `skewness` and `kurtosis`, which is 3 for a normal
            distribution.
        """
        names = ["mean", "volatility", "skewness", "kurtosis"]
        return pd.Series(self.portfolio(weights).moments(), names)

    def summary(
        self, level: float | None = None, *, confidence: float | None = None
    ) -> pd.DataFrame:
        """The forecast of each asset on its own.

        Args:
            level: the tail probability, 0.05 by default.
            confidence: in place of `level`, one minus it, such as 0.99.

        Returns:
            By asset, the `mean`, `volatility`, probability of a `gain`, `value_at_risk` and
            `expected_shortfall`. A series that is not a return has `lower` and `upper` in place of
            the last three: its quantiles at `level` and 1 - `level`.
        """
        level = tail_level(level, confidence)
        distributions: Iterable[ScalarMixture | HeldPortfolio] = map(
            self.mixture.project, np.eye(len(self.mean))
        )
        if isinstance(
            distribution := self.mixture, Mixture
        ):  # each projection would read every matrix
            distributions = (
                distribution.marginal(np.array([i])).project(np.ones(1))
                for i in range(len(self.mean))
            )
        distributions = (self.supported(distribution, level) for distribution in distributions)
        if self.units == OTHER:
            names = ["lower", "upper"]
            rows = [
                [distribution.quantile(level), distribution.quantile(1 - level)]
                for distribution in distributions
            ]
        else:
            names = ["gain", "value_at_risk", "expected_shortfall"]
            rows = [
                [
                    1 - distribution.cdf(0),
                    distribution.quantile(level),
                    distribution.tail_mean(level),
                ]
                for distribution in distributions
            ]
        table = pd.DataFrame(rows, self.mean.index, names)
        return pd.concat([self.mean.rename("mean"), self.volatility, table], axis=1).rename_axis(
            "asset"
        )

    def simulation_error(
        self,
        level: float | None = None,
        weights: ByLabel | None = None,
        *,
        confidence: float | None = None,
    ) -> pd.Series:
        """The Monte Carlo standard error of a portfolio's figures, from ten other seeds.

        It is zero where the forecast is exact given the draws. More `paths` make it smaller.

        Args:
            level: the tail probability, 0.05 by default.
            weights: the portfolio, as an array, or a Series or dict by asset. Default: equal
                weights.
            confidence: in place of `level`, one minus it, such as 0.99.

        Returns:
            The errors of the `mean`, `volatility`, `value_at_risk` and `expected_shortfall`.
        """
        level, rows = tail_level(level, confidence), []
        for seed in range(1, 1 + _RESEEDS):
            other = self.afresh(seed)
            portfolio = aligned(
                self._equal if weights is None else weights, self.mean.index, "weights"
            )
            distribution = other.portfolio(portfolio)
            moments = portfolio @ other.mean, np.sqrt(portfolio @ other.cov @ portfolio)
            rows.append([*moments, distribution.quantile(level), distribution.tail_mean(level)])
        names = ["mean", "volatility", "value_at_risk", "expected_shortfall"]
        finite = np.isfinite(rows).all(0)
        errors = np.std(np.where(finite, rows, 0) - np.where(finite, rows[0], 0), 0, ddof=1)
        return pd.Series(np.where(finite, errors, np.inf), names, name="error")

    # What the later layers build on.

    def afresh(self, seed: int) -> Forecast:
        """The same forecast from other simulations, where it can make them."""
        other = self.reseeded(seed) if self.reseeded else self
        return other.held if self.compound else other

    def scenarios_behind(self, distribution: ScalarMixture | HeldPortfolio) -> float:
        """How many independent ones a portfolio's figures are read from; infinite if exact."""
        count = self.paths or math.inf
        if isinstance(distribution, HeldPortfolio) and not isinstance(distribution, HeldAsset):
            return min(count, distribution.holding.scenario_count)
        return count

    def supported(self, distribution: DistributionType, level: float) -> DistributionType:
        """`distribution`, unless too few scenarios lie beyond that level."""
        count, tail = self.scenarios_behind(distribution), min(level, 1 - level)
        if count * tail < _FEWEST_BEYOND - 1e-6:
            fault = (
                f"{count:,} scenarios put {count * tail:.2g} in a tail of {100 * tail:g}%; ask "
                f"for a nearer tail, or forecast with paths={round(5 * _FEWEST_BEYOND / tail):,}"
            )
            if count * tail < 1 - 1e-6:
                raise InputError(f"there is no figure so far out: {fault}")
            warnings.warn(f"the figure is rough: {fault}", ConvergenceWarning, stacklevel=4)
        return distribution

    @property
    def _equal(self) -> np.ndarray:
        return np.full(len(self.mean), 1 / len(self.mean))

    def portfolio(self, weights: ByLabel | None) -> ScalarMixture | HeldPortfolio:
        if weights is None:
            return self._equally_weighted
        return self.mixture.project(aligned(weights, self.mean.index, "weights"))

    @cached_property
    def _equally_weighted(self) -> ScalarMixture | HeldPortfolio:
        return self.mixture.project(self._equal)

    def _repr_html_(self) -> str:
        text = "\n".join([forecast_title(self), coming_regime(self), coming_risk(self, 0.05)])
        return html.card(text, pd.concat([self.mean, self.volatility], axis=1))

    def __repr__(self) -> str:
        table = pd.concat([self.mean, self.volatility], axis=1).to_string(
            max_rows=20, float_format="{:.4g}".format
        )
        source = (
            f"\nFrom {self.paths:,} simulated paths; see .simulation_error()" if self.paths else ""
        )
        return f"{forecast_title(self)}\n{table}{source}"


def infinite_shortfall(horizon: int) -> str:
    return (
        f"the expected shortfall at horizon {horizon} is infinite: a short can lose without limit, "
        "and this model's rises are too heavy-tailed to have a mean; rely on the value at risk"
    )


def _require_finite(mean: np.ndarray, cov: np.ndarray, horizon: int) -> None:
    if not (np.isfinite(mean).all() and np.isfinite(cov).all()):
        raise FitError(f"the forecast overflows at horizon {horizon}; try a shorter one")
