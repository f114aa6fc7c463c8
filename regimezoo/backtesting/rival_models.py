"""The rivals that are fitted: GJR-GARCH from `arch`, and DCC on its margins."""

from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Float

from regimezoo._backend import helper_process
from regimezoo._backend.runtime import double_precision
from regimezoo.backtesting import arch_calls
from regimezoo.distributions.correlation import Correlated, Dynamic, to_correlation
from regimezoo.distributions.heteroskedastic import Heteroskedastic
from regimezoo.distributions.observations import observe, padded_length
from regimezoo.distributions.recursion import GarchRecursion
from regimezoo.distributions.unit_shock import UnitShock
from regimezoo.models.correlation import first_steps
from regimezoo.models.forecasting import predicting
from regimezoo.models.forecasting.correlations import CorrelatedScale
from regimezoo.models.forecasting.request import Prediction, Request
from regimezoo.models.forecasting.scales import VolatilityScale
from regimezoo.models.forecasting.simulator import RegimePaths, Scale, Simulator

_ONE_STATE = np.ones((1, 1, 1))

Returns = Float[np.ndarray, "date asset"]
DistributionType = TypeVar("DistributionType", Heteroskedastic, Correlated)


class NextDate(NamedTuple):
    """A normal or Student t distribution of the next returns. One series may have a skew."""

    mean: Float[np.ndarray, " asset"]
    cov: Float[np.ndarray, "asset asset"]
    degrees_of_freedom: float = np.inf
    skew: float = 0.0


class Garch(NamedTuple):
    """`arch`'s estimates, and the state of the recursion entering the next date."""

    recursion: GarchRecursion
    mean: np.ndarray
    shock: UnitShock
    state: np.ndarray
    shocks: Returns

    @classmethod
    def fitted(cls, returns: Returns, errors: str, kind: str = "gjr") -> "Garch":
        """Each column on its own, over the dates that it has."""
        power, rows, shocks = 1 if kind == "tgarch" else 2, [], returns.copy()
        for column, seen, own in zip(returns.T, ~np.isnan(returns.T), shocks.T, strict=True):
            unit = column[seen].std()
            found = helper_process.call(
                arch_calls.asymmetric_garch, column[seen] / unit, power, errors
            )
            mean, omega, *rest = found.parameters
            last = (unit * found.last_volatility) ** power, unit * found.last_residual
            rows.append([*last, unit * mean, unit**power * omega, *rest])
            own[seen] = found.shocks
        state, residual, mean, omega, alpha, gamma, beta, *shape = np.array(rows).T
        halves = [np.full(len(mean), half) for half in UnitShock().losses()]
        recursion = GarchRecursion(kind, omega, alpha, gamma, beta, *halves)
        return cls(recursion, mean, UnitShock(*shape), recursion.step(state, residual, np), shocks)

    def after(self, returns: Float[np.ndarray, " asset"]) -> "Garch":
        distribution, residuals = self.recursion, returns - self.mean
        expected = distribution.omega + distribution.persistence * self.state
        moved = np.where(np.isnan(returns), expected, distribution.step(self.state, residuals, np))
        return self._replace(state=moved)

    def next_date(self) -> NextDate:
        variance = self.recursion.volatility(self.state, np)[None] ** 2
        return NextDate(self.mean, variance, *(one.item() for one in self.shock if one is not None))

    def predict(self, request: Request) -> Prediction:
        distribution = Heteroskedastic(
            self.recursion, self.mean[0], self.mean, np.ones(1), self.shock, (0,)
        )
        return _predict(VolatilityScale.of(_one_draw(distribution), self.state[None]), request)


class Correlations(NamedTuple):
    """Engle's DCC with Student t shocks, on margins of GJR-GARCH with Student t shocks."""

    margins: Garch
    distribution: Dynamic
    degrees_of_freedom: float
    state: Float[np.ndarray, "asset asset"]

    @classmethod
    @double_precision
    def fitted(cls, returns: Returns, pad_to: int | None = None) -> "Correlations":
        margins, ones = Garch.fitted(returns, "t"), np.ones(1)
        shocks = observe(margins.shocks, pad_to=pad_to or padded_length(len(returns)))
        target = first_steps.target_of(shocks)
        news, decay, tails = first_steps.dynamics(shocks, target, student=True)
        distribution = Dynamic(target, news, decay, np.ones(len(target)), ones, ones)
        return cls(margins, distribution, tails, first_steps.last_state(shocks, distribution))

    def after(self, returns: Float[np.ndarray, " asset"]) -> "Correlations":
        shocks = (returns - self.margins.mean) / np.sqrt(self.margins.state)
        target, news, decay = self.distribution[:3]
        outer = target if np.isnan(shocks).any() else np.outer(shocks, shocks)
        state = (1 - news - decay) * target + news * outer + decay * self.state
        return self._replace(margins=self.margins.after(returns), state=state)

    def next_date(self) -> NextDate:
        cov = to_correlation(self.state) * np.sqrt(np.outer(*2 * [self.margins.state]))
        return NextDate(self.margins.mean, cov, self.degrees_of_freedom)

    def predict(self, request: Request) -> Prediction:
        margins, tails = self.margins, np.array([self.degrees_of_freedom])
        distribution = _one_draw(
            Correlated(margins.recursion, margins.mean, self.distribution, tails)
        )
        return _predict(
            CorrelatedScale(distribution, np.append(margins.state, self.state)[None]), request
        )


def _predict(scale: Scale, request: Request) -> Prediction:
    chain = RegimePaths.of(_ONE_STATE, _ONE_STATE[0], request.horizon)
    return predicting.predict(Simulator(chain, scale), request)


def _one_draw(distribution: DistributionType) -> DistributionType:
    return jax.tree.map(lambda array: np.asarray(array)[None], distribution)
