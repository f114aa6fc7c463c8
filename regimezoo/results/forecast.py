"""The predictive law of future returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regimezoo import _html
from regimezoo._options import require_count, require_probability
from regimezoo.data.sample import aligned
from regimezoo.distributions.mixture import Mixture, ScalarMixture
from regimezoo.errors import InputError
from regimezoo.results.answers import coming_risk

_MAX_SAMPLED_VALUES = 500_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Regime, parameter and shock uncertainty together, in the data's units.

    Attributes:
        mean: expected return by asset.
        cov: covariance of the returns.
        probabilities: of each regime, `horizon` dates ahead.
        cumulative: whether the returns are summed over the horizon, or those of its last date.
        units: "percent" or "decimal".
    """

    mean: pd.Series
    cov: pd.DataFrame
    probabilities: pd.Series
    mixture: Mixture
    horizon: int
    cumulative: bool
    units: str
    log: bool | None = None  # log or simple returns, where known

    @property
    def volatility(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.cov)), index=self.mean.index, name="volatility")

    def sample(self, n: int, seed: int = 0) -> pd.DataFrame:
        """`n` independent draws, one column per asset."""
        require_count("n", n, maximum=_MAX_SAMPLED_VALUES // len(self.mean))
        require_count("seed", seed, minimum=0)
        draws = self.mixture.sample(n, np.random.default_rng(seed))
        return pd.DataFrame(draws, columns=self.mean.index)

    def log_density(self, y: Any) -> Any:
        """Log density of one vector of returns (a float) or of each row of several (an array).

        Missing entries are integrated out.
        """
        assets = self.mean.index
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
        densities = np.zeros(len(rows))
        patterns, which = np.unique(~np.isnan(rows), axis=0, return_inverse=True)
        for index, pattern in enumerate(patterns):
            if pattern.any():
                seen = np.flatnonzero(pattern)
                law = self.mixture if pattern.all() else self.mixture.marginal(seen)
                densities[which == index] = law.log_density(rows[which == index][:, seen])
        return float(densities[0]) if values.ndim == 1 else densities

    def value_at_risk(self, level: float = 0.05, weights: Any = None) -> float:
        """The return that the portfolio falls below with probability `level`; usually negative.

        `weights` is an array, or a Series or dict by asset. The default weights assets equally.
        """
        require_probability("level", level)
        return self._portfolio(weights).quantile(level)

    def expected_shortfall(self, level: float = 0.05, weights: Any = None) -> float:
        """The portfolio's mean return given that it falls below `value_at_risk(level)`."""
        require_probability("level", level)
        return self._portfolio(weights).tail_mean(level)

    def moments(self, weights: Any = None) -> pd.Series:
        """The portfolio's mean, volatility, skewness and kurtosis (3 for a normal law)."""
        names = ["mean", "volatility", "skewness", "kurtosis"]
        return pd.Series(self._portfolio(weights).moments(), names)

    def summary(self, level: float = 0.05) -> pd.DataFrame:
        """By asset: mean, volatility, chance of a gain, value at risk and expected shortfall."""
        require_probability("level", level)
        laws = [
            self.mixture.marginal(np.array([i])).project(np.ones(1)) for i in range(len(self.mean))
        ]
        risks = [(1 - law.cdf(0), law.quantile(level), law.tail_mean(level)) for law in laws]
        table = pd.DataFrame(
            risks, self.mean.index, ["gain", "value_at_risk", "expected_shortfall"]
        )
        return pd.concat([self.mean.rename("mean"), self.volatility, table], axis=1).rename_axis(
            "asset"
        )

    def _portfolio(self, weights: Any) -> ScalarMixture:
        if weights is None:
            weights = np.full(len(self.mean), 1 / len(self.mean))
        return self.mixture.project(aligned(weights, self.mean.index, "weights"))

    def _repr_html_(self) -> str:
        regimes = ", ".join(f"{name} {chance:.0%}" for name, chance in self.probabilities.items())
        text = f"{repr(self).splitlines()[0]}\nRegime by then: {regimes}\n{coming_risk(self, 0.05)}"
        return _html.card(text, pd.concat([self.mean, self.volatility], axis=1))

    def __repr__(self) -> str:
        what = "summed over the next" if self.cumulative else "in"
        table = pd.concat([self.mean, self.volatility], axis=1).to_string(
            max_rows=20, float_format="{:.4g}".format
        )
        return f"Forecast of {self.units} returns {what} {self.horizon} period(s)\n{table}"
