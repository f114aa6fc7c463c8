"""The distribution of one series whose volatility follows a recursion on its residuals."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from regimezoo._backend import vector_math
from regimezoo._utils.types import AnyArray, Key
from regimezoo.distributions.autoregression import shifted
from regimezoo.distributions.observations import ArrayOrTracer, Observations
from regimezoo.distributions.recursion import Drawn, Recursion
from regimezoo.distributions.unit_shock import ShockDensity, UnitShock, log_density

_LARGEST_EFFECT = 30.0  # of regressors, in logs; the zeros that pad a series may lie far from them


class Rows(NamedTuple):
    """What the density reads of each date."""

    returns: Float[ArrayOrTracer, "date 1"]  # scored or not
    seen: Bool[ArrayOrTracer, "date 1"]  # whether it has a residual for the recursion
    in_mean: Float[ArrayOrTracer, "date regressor"] | None  # the lags, then the regressors
    in_volatility: Float[ArrayOrTracer, "date regressor"] | None
    realized: Float[ArrayOrTracer, "date 1"] | None


class Columns(NamedTuple):
    """The layout of `data.exog`: the user's columns, then each lag, then two for unscored returns.

    Those two hold the return, and 1 if it feeds the recursion or -1 if it is only a lag.
    """

    lags: int = 0
    in_mean: tuple[int, ...] = ()
    in_volatility: tuple[int, ...] = ()

    def arrange(self, values: AnyArray, exog: AnyArray, scored: AnyArray) -> AnyArray:
        """`values` are all the returns, NaN where missing, and `scored` those that count."""
        xp = np if isinstance(values, np.ndarray) and isinstance(exog, np.ndarray) else jnp
        lagged = [shifted(values, lag + 1) for lag in range(self.lags)]
        complete = (xp.arange(len(values)) >= self.lags)[:, None]
        for column in lagged:
            complete = complete & ~xp.isnan(column)
        unscored = ~xp.isnan(values) & ~scored
        roles = unscored * xp.where(complete, 1.0, -1.0)
        return xp.hstack([exog, *map(xp.nan_to_num, lagged), xp.where(unscored, values, 0), roles])

    def rows(self, data: Observations) -> Rows:
        exog, returns = data.exog, data.values + data.exog[:, -2:-1]
        xp = np if isinstance(returns, np.ndarray) else jnp
        # Only the first dates' lags are read from `exog`, so that other returns bring their own.
        design = [
            xp.vstack([exog[:lag, lag - self.lags - 3, None], returns[:-lag]])
            for lag in range(1, self.lags + 1)
        ]
        design += [exog[:, column, None] for column in self.in_mean]
        return Rows(
            returns,
            data.observed | (exog[:, -1:] > 0),
            xp.hstack(design) if design else None,
            exog[:, np.array(self.in_volatility)] if self.in_volatility else None,
            data.realized,
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Heteroskedastic:
    """mean + regressors' effect + multiple x volatility x shock, for each distribution.

    There is one recursion for each distribution, or one for all. Each reads the returns less
    `centre` and less the regressors' effect, which no regime enters.
    """

    recursion: Recursion
    centre: Float[ArrayOrTracer, ""]
    means: Float[ArrayOrTracer, " distribution"]
    multiples: Float[ArrayOrTracer, " distribution"]
    shock: UnitShock
    distribution_of_state: tuple[int, ...] = field(metadata={"static": True})
    density: ShockDensity | None = None  # `shock.density()`, wherever returns are scored
    columns: Columns = field(default_factory=Columns, metadata={"static": True})
    slopes: ArrayOrTracer = None  # (regressor,) of `Rows.in_mean`, if there are any
    # The coefficients of `Rows.in_volatility`, and the values at which those have no effect.
    volatility_slopes: tuple[ArrayOrTracer, ArrayOrTracer] | None = None
    exog: Float[ArrayOrTracer, "date column"] | None = None  # of the data, for simulating

    @property
    def level(self) -> ArrayOrTracer:
        """The state before any date."""
        return self.recursion.level

    def effects(self, regressors: ArrayOrTracer) -> ArrayOrTracer:
        """On the volatility's intercept. Regressors run along the second axis, which is kept."""
        if self.volatility_slopes is None:
            return None
        slopes, origin = self.volatility_slopes
        total = (slopes * (regressors - origin)).sum(1, keepdims=True)
        return total.clip(-_LARGEST_EFFECT, _LARGEST_EFFECT)

    def first_state(self) -> Float[Array, "recursion member"]:
        return self.recursion.level

    def scored_block(
        self, rows: Rows, recursion_state: Array, count: Int[Array, ""]
    ) -> tuple[Float[Array, "date distribution member"], Float[Array, "recursion member"]]:
        rows = jax.tree.map(lambda array: array[..., None], rows)
        values, volatilities, states = self._run(rows, recursion_state)
        shocks = (values - self.means) * (1 / self.multiples) * (1 / volatilities)
        densities = log_density(self.density, shocks) - vector_math.log(volatilities)
        return densities - jnp.log(self.multiples), states[count]

    def last_state(self, data: Observations) -> Float[Array, " recursion"]:
        return self._run(self.columns.rows(data), data.recursion_state)[2][data.length]

    def volatilities(self, data: Observations) -> Float[Array, "date distribution"]:
        return self.multiples * self._run(self.columns.rows(data), data.recursion_state)[1]

    def log_densities(self, data: Observations) -> Float[Array, "date state"]:
        values, volatilities, _ = self._run(self.columns.rows(data), data.recursion_state)
        # With the dates last the work vectorises, and the barriers keep XLA from repeating it.
        own = jax.lax.optimization_barrier(volatilities.T)
        means, multiples, density = jax.tree.map(
            lambda array: array[:, None], (self.means, self.multiples, self.density)
        )
        shocks = (values.T - means) * (1 / multiples) / own
        densities = log_density(density, shocks) - vector_math.log(own) - jnp.log(multiples)
        return self._by_state(jax.lax.optimization_barrier(densities).T)

    def collapsed(self, data: Observations, floor: float) -> Bool[Array, ""]:
        """Whether a regime's usual variance is under that share of the residuals'."""
        values, volatilities, _ = self._run(self.columns.rows(data), data.recursion_state)
        weights = data.observed / data.observed.sum()
        logs = (jnp.log(self._scales(self.multiples * volatilities)) * weights).sum(0)
        variance = ((values - (values * weights).sum()) ** 2 * weights).sum()
        return (jnp.exp(2 * logs) < floor * variance).any()

    def sample(self, key: Key, regimes: Int[Array, " date"]) -> Float[Array, "date 1"]:
        assert self.exog is not None
        (distributions, shocks), exog = self._shocks(key, regimes), jnp.asarray(self.exog)
        lags, in_mean, in_volatility = self.columns
        slopes = jnp.zeros(0) if self.slopes is None else self.slopes
        shifts = exog[:, np.array(in_mean, int)] @ slopes[lags:]
        effects = self.effects(exog[:, np.array(in_volatility, int)])

        def step(states: tuple[Array, Array], date: tuple) -> tuple[tuple[Array, Array], Array]:
            (state, recent), (distribution, shock, noise, shift, effect, (given, role)) = (
                states,
                date,
            )
            shift, driven = shift + recent @ slopes[:lags], self.recursion.driven(state, effect)
            spreads = self.multiples * self.recursion.volatility(driven)
            value = jnp.where(
                role == 0, shift + (self.means + spreads * shock)[distribution], given
            )
            drawn = Drawn(shock[None], distribution[None], lambda _: noise)
            moved = self.recursion.simulated_step(driven, value - shift - self.centre, drawn)
            return (jnp.where(role < 0, state, moved), jnp.append(value, recent)[:lags]), value

        first = self.level, jnp.full(lags, self.centre / (1 - slopes[:lags].sum()))
        noises = jax.random.normal(jax.random.fold_in(key, 7), shocks.shape)
        by_date = distributions, shocks, noises, shifts, effects, exog[:, -2:]
        return jax.lax.scan(step, first, by_date)[1][:, None]

    def sample_given_past(
        self, key: Key, regimes: Int[Array, " date"], data: Observations
    ) -> Float[Array, "date 1"]:
        distributions, shocks = self._shocks(key, regimes)
        every = self._means(data) + self.volatilities(data) * shocks[:, None]
        return jnp.take_along_axis(every, distributions[:, None], 1)

    def marginals(self, data: Observations) -> tuple[Array, ...]:
        arrays = jax.tree.map(
            lambda array: self._by_state(jnp.atleast_2d(array)).T[..., None],
            (self._means(data), self._scales(self.volatilities(data)), *self.shock),
        )
        return jnp.ones((len(self.distribution_of_state), 1)), *arrays

    def portfolio_distributions(
        self, data: Observations, portfolio: Float[Array, "1"], chances: Float[Array, "date state"]
    ) -> tuple[tuple, Float[Array, "date 1"]]:
        weights = chances @ np.eye(len(self.means))[list(self.distribution_of_state)]
        scales = jnp.abs(portfolio) * self._scales(self.volatilities(data))
        means = self._means(data)
        tails, skew = self.shock
        skew = None if skew is None else skew * jnp.sign(portfolio)
        return (weights, portfolio * means, scales, tails, skew), (weights * means).sum(1)[:, None]

    def _run(self, rows: Rows, first: Array | None) -> tuple[Array, Array, Array]:
        """The returns less the regressors' effect, the volatilities, and the recursion's states."""
        values = rows.returns if self.slopes is None else rows.returns - self._shifts(rows)
        effects = self.effects(rows.in_volatility)
        states = self.recursion.states(
            values - self.centre, rows.seen, first, effects, rows.realized
        )
        volatilities = self.recursion.volatility(self.recursion.driven(states[:-1], effects))
        return values, volatilities, states

    def _shifts(self, rows: Rows) -> Float[Array, "date 1"]:
        return (self.slopes * rows.in_mean).sum(1, keepdims=True)

    def _means(self, data: Observations) -> Float[Array, "*date distribution"]:
        if self.slopes is None:
            return self.means
        return self.means + self._shifts(self.columns.rows(data))

    def _scales(self, volatilities: Array) -> Array:
        """A Student t's, given its standard deviations."""
        tails = self.shock.degrees_of_freedom
        return volatilities if tails is None else volatilities * jnp.sqrt(1 - 2 / tails)

    def _shocks(self, key: Key, regimes: Int[Array, " date"]) -> tuple[Array, Array]:
        distributions = jnp.array(self.distribution_of_state)[regimes]
        own = jax.tree.map(lambda array: jnp.asarray(array)[distributions], self.shock)
        return distributions, own.sample(key, distributions.shape)

    def _by_state(self, array: Float[Array, "date distribution"]) -> Float[Array, "date state"]:
        if self.distribution_of_state == tuple(range(array.shape[1])):
            return array
        if len(self.distribution_of_state) <= 8:
            return jnp.stack(
                [array[:, distribution] for distribution in self.distribution_of_state], 1
            )
        return array[:, np.array(self.distribution_of_state)]
