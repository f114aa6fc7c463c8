"""A portfolio's risk, supposing that today's regime is known."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import pandas as pd

from regimezoo.inference.progress import counting
from regimezoo.models.forecasting.request import Request
from regimezoo.results.fit import Fit
from regimezoo.risk_management import tables
from regimezoo.risk_management.forecasts import weights_in
from regimezoo.risk_management.holdings import Holdings


@dataclass(frozen=True, eq=False)
class Stresses:
    """Each regime and horizon takes a forecast of its own, so none is made until it is wanted."""

    fits: dict[str, Fit]
    holdings: Holdings
    confidences: Sequence[float]
    requests: dict[int, dict[str, Request]]  # by horizon and model
    progress: bool = False
    _simulated: dict[tuple[str, str, int], pd.DataFrame] = field(default_factory=dict, init=False)

    @cached_property
    def table(self) -> pd.DataFrame:
        return self.at(list(self.requests))

    def at(self, horizons: Sequence[int]) -> pd.DataFrame:
        """By model, regime, horizon and confidence."""
        chances = {
            (name, regime, horizon): chance
            for horizon, (name, fit) in product(horizons, self.fits.items())
            for regime, chance in zip(
                fit.model.regime_names, fit.todays_probabilities(None), strict=True
            )
        }
        if missing := [case for case in chances if case not in self._simulated]:
            with counting("Stresses", len(missing), "forecast", self.progress) as finished:
                for name, regime, horizon in missing:
                    block = self._supposing(self.fits[name], self.requests[horizon][name], regime)
                    block.insert(0, "probability", chances[name, regime, horizon])
                    self._simulated[name, regime, horizon] = block
                    finished()
        blocks = {case: self._simulated[case] for case in chances}
        units = next(iter(self.fits.values())).sample.units
        return tables.joined(blocks, ["model", "regime", "horizon"], units, self.holdings.value)

    def _supposing(self, fit: Fit, request: Request, regime: str) -> pd.DataFrame:
        forecast = fit.forecast_for(request, regime).held
        own = forecast.portfolio(weights_in(len(forecast.mean), self.holdings.weights.to_numpy()))
        return tables.measures(forecast.supported(own, 1 - max(self.confidences)), self.confidences)
