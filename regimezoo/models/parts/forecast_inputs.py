"""The simulator of a model's parts, at each parameter draw."""

from collections.abc import Hashable
from typing import Any, Protocol

import jax
import numpy as np
from jaxtyping import Array

from regimezoo._backend.interpreter import interpreted
from regimezoo._utils.types import Parameters
from regimezoo.data.sample import Sample
from regimezoo.distributions.skewed_regimes import SkewedRegimes
from regimezoo.errors import InputError
from regimezoo.models.forecasting.request import Request, coming_regressors, last_returns
from regimezoo.models.forecasting.scales import ConstantScale, VolatilityScale
from regimezoo.models.forecasting.simulator import RegimePaths, Scale, Simulator
from regimezoo.models.parts.assembly import Assembly, regressors_of


class Assembled(Hashable, Protocol):
    """A model, which unlike its parts can key a program in the cache."""

    @property
    def assembly(self) -> Assembly: ...

    @property
    def regime_of_state(self) -> np.ndarray: ...


def simulator_of(
    model: Assembled,
    draws: Parameters,
    state: np.ndarray | None,
    today: np.ndarray,
    sample: Sample,
    request: Request,
) -> Simulator:
    """`state` is each draw's recursion state after the last date, if there are any dates."""
    parts, regimes = model.assembly, model.regime_of_state
    if sample.exog is None and regressors_of(parts.parts):
        raise InputError("a forecast with regressors needs the returns and exog of the past too")
    lags, future = parts.mean.lags if parts.mean else 0, coming_regressors(sample, request)
    recent, exog = last_returns(sample, lags), np.zeros((lags + 1, 0))
    if future is not None and sample.exog is not None:
        exog = np.vstack([sample.exog.to_numpy()[len(sample.exog) - lags :], future])
    factors, emission, level, mean = interpreted(_of_one_draw).each(model, draws, exog)
    histories = parts.states if parts.states.shape[1] > 1 else None
    scale: Scale
    if parts.scale:
        scale = parts.scale.paths(emission, level if state is None else state, future)
    elif isinstance(emission, SkewedRegimes):
        means, volatility, shock = jax.tree.map(
            lambda array: array[:, regimes], emission.standardised()
        )
        scale = VolatilityScale(means, volatility, shock, np.arange(len(regimes)))
    else:
        scale = ConstantScale(emission, None if histories is None else regimes)
    chain = RegimePaths(today, factors, request.horizon, regimes, histories)
    return Simulator(chain, scale, mean and mean._replace(recent=recent))


def _of_one_draw(model: Assembled, values: Parameters, exog: Array) -> tuple[Any, ...]:
    parts, mean = model.assembly, model.assembly.mean
    factors = parts.chain.factors(values, exog[mean.lags if mean else 0 :])
    if not parts.scale:
        return factors, parts.shocks(values), None, mean and mean.paths(values, exog)
    emission = parts.scale.emission(values, None, parts.neighbours)
    return factors, emission, emission.level, mean and mean.shared_paths(values, exog)
