"""Choosing the most exact forecast that a simulator's pieces allow."""

from regimezoo.models.forecasting import linear, simulated
from regimezoo.models.forecasting.correlations import CorrelatedScale
from regimezoo.models.forecasting.request import Prediction, Request
from regimezoo.models.forecasting.scales import ConstantScale, VolatilityScale
from regimezoo.models.forecasting.simulator import Simulator


def predict(simulator: Simulator, request: Request) -> Prediction:
    match scale := simulator.scale:
        case ConstantScale():
            return linear.predict(simulator, scale, request)
        case VolatilityScale():
            return simulated.one_series(simulator, scale, request)
    assert isinstance(scale, CorrelatedScale)
    return simulated.many_series(simulator, scale, request)
