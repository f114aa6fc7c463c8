"""The scale: a volatility that follows a recursion on the residuals, so that it has a state."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, PyTree
from numpyro.distributions import constraints

from regimezoo._utils.types import AnyArray, Parameters
from regimezoo.data.sample import Sample
from regimezoo.distributions.emissions import StatefulEmission
from regimezoo.distributions.heteroskedastic import Columns, Heteroskedastic
from regimezoo.distributions.observations import Observations
from regimezoo.distributions.recursion import GarchRecursion, OwnRecursion, Recursion, Rules
from regimezoo.distributions.streaming import Streamed
from regimezoo.distributions.unit_shock import UnitShock
from regimezoo.errors import InputError
from regimezoo.models.forecasting.scales import VolatilityScale
from regimezoo.models.forecasting.simulator import Scale
from regimezoo.models.parts.means import ConstantMean, Regression
from regimezoo.models.parts.parameters import Parameter
from regimezoo.models.parts.part import Part, filled
from regimezoo.models.parts.realized import Realized, with_realized
from regimezoo.models.parts.transitions import Transitions
from regimezoo.models.parts.volatility_cautions import scarce_measures, stale_prices


class Neighbours(NamedTuple):
    """The parts beside a scale."""

    chain: Transitions
    regression: Regression | None  # if it has lags or regressors
    others: Sequence[Part]


class StatefulScale(Part):
    """It builds the emission around its neighbours, and `fills` the long-run covariances."""

    def arrange(
        self, values: AnyArray, exog: AnyArray, neighbours: Neighbours
    ) -> tuple[AnyArray, AnyArray]:
        """As `Model.arrange`."""
        return values, exog

    def emission(
        self, values: Parameters, data: Observations | None, neighbours: Neighbours
    ) -> StatefulEmission:
        raise NotImplementedError

    def streamed_rows(self, data: Observations, neighbours: Neighbours) -> PyTree | None:
        """What `streamed` reads of each date; None if it cannot."""
        return None

    def streamed(self, values: Parameters, neighbours: Neighbours) -> Streamed:
        raise NotImplementedError

    def paths(self, emission: Any, state: np.ndarray, exog: np.ndarray | None) -> Scale:
        """For the simulator, from each draw's emission and state, and the coming regressors."""
        raise NotImplementedError

    def realized_part(self) -> Part | None:
        """The part that lets it read a realized measure, if it can."""
        return None

    def doubts(self, sample: Sample) -> tuple[str, ...]:
        """What in these returns would mislead the recursions."""
        return stale_prices(sample) + scarce_measures(sample)


class Volatility(StatefulScale):
    """The scale of one series, by a recursion of your own on its residuals.

    A subclass declares `parameters` and writes three JAX functions of their `values`:
    `first_state`, `next_state` and `volatility`. The likelihood, updates and forecasts follow. The
    state is an array of any shape, and never depends on which regime was drawn, so the likelihood
    stays exact. A missing return leaves it as it is.
    """

    presample: int = 0  # how many first returns only feed the recursion

    def first_state(self, values: Parameters) -> Array:
        """The state that enters the first date.

        Args:
            values: the parameters, by name.

        Returns:
            An array. The volatility that it gives is the one in the estimates.
        """
        raise InputError(f"{type(self).__name__} needs a method first_state(values)")

    def next_state(self, values: Parameters, state: Array, residual: Array) -> Array:
        """Step the recursion over one date.

        Args:
            values: the parameters, by name.
            state: the one that entered that date.
            residual: that date's return less its mean.

        Returns:
            The state that enters the next date, of the same shape.
        """
        raise InputError(
            f"{type(self).__name__} needs a method next_state(values, state, residual)"
        )

    def volatility(self, values: Parameters, state: Array) -> Array:
        """Read the volatility from a state.

        Args:
            values: the parameters, by name.
            state: the one that enters a date.

        Returns:
            The return's standard deviation in each regime.
        """
        raise InputError(f"{type(self).__name__} needs a method volatility(values, state)")

    @property
    def one_series(self) -> bool:
        return True

    def recursion(self, values: Parameters) -> Recursion:
        values = jax.tree.map(jnp.asarray, values)
        first = jnp.asarray(self.first_state(values), float)
        if (moved := jnp.shape(self.next_state(values, first, jnp.zeros(())))) != first.shape:
            raise InputError(
                f"{type(self).__name__}.next_state gives shape {moved}, but its first_state has "
                f"shape {first.shape}"
            )
        return OwnRecursion(
            Rules(self.volatility, self.next_state, first.shape), values, first.ravel()
        )

    def fills(self, values: Parameters) -> dict[str, Array]:
        recursion = self.recursion(values)
        return {"scales": recursion.volatility(recursion.level)[:, None, None] ** 2}

    def layout(self, neighbours: Neighbours) -> Columns:
        mean = neighbours.regression
        return Columns() if mean is None else Columns(mean.lags, tuple(mean.columns))

    def volatility_slopes(self, values: Parameters) -> tuple[Array, Array] | None:
        return None

    def arrange(
        self, values: AnyArray, exog: AnyArray, neighbours: Neighbours
    ) -> tuple[AnyArray, AnyArray]:
        xp, mean = np if isinstance(values, np.ndarray) else jnp, neighbours.regression
        scored = ~xp.isnan(values if mean is None else mean.arrange(values, exog)[0])
        scored = scored & (xp.cumsum(~xp.isnan(values), 0) > self.presample)
        return xp.where(scored, values, np.nan), self.layout(neighbours).arrange(
            values, exog, scored
        )

    def emission(
        self, values: Parameters, data: Observations | None, neighbours: Neighbours
    ) -> Heteroskedastic:
        chain, mean, others = neighbours
        slots, slopes = filled(others, values), None
        if mean is None:
            means = slots.get("means", jnp.zeros((1, 1)))[:, 0]
        else:
            coefficients = mean.coefficients(values)[..., 0]
            means, slopes = coefficients[:, 0], coefficients[0, 1:]
        shapes = slots.get("degrees_of_freedom"), slots.get("skews")
        means, shock = jax.tree.map(
            lambda array: jnp.broadcast_to(array, (chain.regimes,)), (means, UnitShock(*shapes))
        )
        known = [part for part in (mean, *others) if isinstance(part, ConstantMean | Regression)]
        alike = not known[0].switches if known else "means" not in slots
        centre = means[0] if alike else chain.long_run(values) @ means
        means, shock = jax.tree.map(chain.by_distribution, (means, shock))
        recursion = self.recursion(values)
        if isinstance(recursion, OwnRecursion):
            count = recursion.volatility(recursion.level).size
            if count not in (1, chain.regimes):
                raise InputError(
                    f"{type(self).__name__}.volatility gives {count} values, but there are "
                    f"{chain.regimes} regimes"
                )
        elif any(isinstance(part, Realized) for part in others):
            assert isinstance(recursion, GarchRecursion)
            recursion = with_realized(recursion, values)
        return Heteroskedastic(
            recursion,
            centre,
            means,
            chain.volatility_multiples(values),
            shock,
            chain.distribution_of_state,
            shock.density(),
            self.layout(neighbours),
            slopes,
            self.volatility_slopes(values),
            None if data is None else data.exog,
        )

    def streamed_rows(self, data: Observations, neighbours: Neighbours) -> PyTree | None:
        """A user's functions know nothing of a batch axis."""
        built_in = type(self).__module__.startswith("regimezoo.")
        return self.layout(neighbours).rows(data) if built_in else None

    def streamed(self, values: Parameters, neighbours: Neighbours) -> Streamed:
        return self.emission(values, None, neighbours)

    def paths(self, emission: Heteroskedastic, state: np.ndarray, exog: np.ndarray | None) -> Scale:
        return VolatilityScale.of(emission, state, exog)


class SteadyVolatility(Volatility):
    """One volatility for all dates, as a recursion that never moves."""

    parameters = (Parameter("scale", (), constraints.positive, units=1, prior=dist.LogNormal()),)
    symmetric = True

    def recursion(self, values: Parameters) -> Recursion:
        return GarchRecursion("tgarch", jnp.atleast_1d(values["scale"]), *[jnp.zeros(1)] * 5)
