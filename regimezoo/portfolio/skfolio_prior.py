"""Our forecast as a prior estimator for skfolio's optimisers."""

import warnings
from typing import Any, Self

import numpy as np

from regimezoo._utils.options import require_count
from regimezoo._utils.types import Table
from regimezoo.data.delisting import warned_of_unquoted
from regimezoo.data.units import UNITS, form_text
from regimezoo.distributions.scenarios import centred_on
from regimezoo.errors import DataWarning, InputError
from regimezoo.inference import fitting
from regimezoo.inference.engine import Engine
from regimezoo.models.model import Model, require_model
from regimezoo.portfolio.quadratic import decimal_moments

try:
    from skfolio.prior import BasePrior, ReturnDistribution
    from sklearn.utils.validation import validate_data
except ImportError as error:
    raise ImportError('SkfolioPrior needs skfolio: pip install "regimezoo[skfolio]"') from error


class SkfolioPrior(BasePrior):
    """A scikit-learn estimator to pass as the `prior_estimator` of a skfolio optimiser.

    It fits `model`, and hands on the mean, covariance and scenarios of the forecast.

    Args:
        model: any model of the assets' returns.
        method: the engine, as in `regimezoo.fit`.
        horizon: over how many periods the forecast's returns are compounded.
        scenarios: how many to draw from the forecast.
        units: "decimal" or "percent", where the returns' size leaves that in doubt.
        seed: of the fit and the scenarios.

    Attributes:
        fit_: the `Fit`, with the regime probabilities.
        forecast_: its `Forecast`.
        return_distribution_: what skfolio reads.
    """

    def __init__(
        self,
        model: Model,
        method: str | Engine | None = None,
        *,
        horizon: int = 1,
        scenarios: int = 5000,
        units: str | None = None,
        seed: int = 0,
    ) -> None:
        self.model = model
        self.method = method
        self.horizon = horizon
        self.scenarios = scenarios
        self.units = units
        self.seed = seed

    def fit(self, X: Table, y: Table | None = None, **fit_params: Any) -> Self:
        """Fit the model, and set `return_distribution_` in decimal simple returns.

        Args:
            X: decimal simple returns by date and asset, as skfolio takes them.
            y: a benchmark's returns. skfolio pairs them with the scenarios row by row, so those are
                then the rows of `X`, weighted so that each regime has its forecast probability.
            fit_params: none are taken.

        Returns:
            This estimator.
        """
        require_model(self.model)
        require_count("scenarios", self.scenarios, minimum=100)
        if fit_params:
            raise InputError(f"SkfolioPrior.fit has no option {next(iter(fit_params))!r}")
        if y is not None and self.horizon != 1:
            raise InputError("a benchmark's returns are of one period each, so need horizon=1")
        rows = validate_data(self, X, ensure_all_finite="allow-nan")
        self.fit_ = fitting.fit(self.model, X, self.method, units=self.units, seed=self.seed)
        if self.fit_.units != "decimal" or self.fit_.log:
            warnings.warn(
                f"these are {form_text(self.fit_.units, self.fit_.log)}, but skfolio measures "
                "performance on decimal simple ones; pass read_returns(..., log=False) / 100",
                DataWarning,
                stacklevel=2,
            )
        self.forecast_ = self.fit_.forecast(self.horizon, compound=True, seed=self.seed)
        mean, cov = decimal_moments(self.forecast_)
        scenarios = self._scenarios(mean) if y is None else np.nan_to_num(rows)
        weights = None if y is None else self._weights_of_dates()
        if (stopped := warned_of_unquoted(self.fit_.sample)).any():  # skfolio's mark for them
            mean, scenarios = (np.where(stopped, np.nan, array) for array in (mean, scenarios))
            cov = np.where(stopped | stopped[:, None], np.nan, cov)
        self.return_distribution_ = ReturnDistribution(mean, cov, scenarios, sample_weight=weights)
        return self

    def _scenarios(self, mean: np.ndarray) -> np.ndarray:
        draws = self.forecast_.sample(self.scenarios, self.seed).to_numpy()
        return centred_on(draws / UNITS[self.fit_.units], mean, 1.0)

    def _weights_of_dates(self) -> np.ndarray:
        smoothed = self.fit_.probabilities()
        shares = smoothed / smoothed.sum().clip(lower=1e-12)
        weights = (shares @ self.forecast_.probabilities).to_numpy()
        return weights / weights.sum()
