"""A portfolio's risk, supposing that today's regime is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import pandas as pd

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

    @cached_property
    def table(self) -> pd.DataFrame:
        return self.at(list(self.requests))

    def at(self, horizons: Sequence[int]) -> pd.DataFrame:
        """By model, regime, horizon and confidence."""
        shares, blocks = self.holdings.weights.to_numpy(), {}
        for horizon, (name, fit) in product(horizons, self.fits.items()):
            today = zip(fit.model.regime_names, fit.todays_probabilities(None), strict=True)
            for regime, chance in today:
                supposed = fit.forecast_for(self.requests[horizon][name], regime).held
                own = supposed.portfolio(weights_in(len(supposed.mean), shares))
                own = supposed.supported(own, 1 - max(self.confidences))
                block = tables.measures(own, self.confidences)
                block.insert(0, "probability", chance)
                blocks[name, regime, horizon] = block
        units = next(iter(self.fits.values())).sample.units
        return tables.joined(blocks, ["model", "regime", "horizon"], units, self.holdings.value)
