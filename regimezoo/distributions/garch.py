"""Volatility recursions that run on the observed returns, and the law of one series under them."""

from dataclasses import dataclass, field
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from regimezoo._backend import vector_math
from regimezoo._types import Key
from regimezoo.chain.linear import linear_states
from regimezoo.distributions.observations import Held, Observations
from regimezoo.distributions.unit_shock import ShockDensity, UnitShock, log_density

KINDS = ("garch", "gjr", "tgarch", "egarch")

# The exponential recursion can run away, so its variance stays within e^16 of its level. It has no
# mean under Student t shocks either, so a simulated shock feeds it as 15 deviations at the most.
_LOG_REACH, _LARGEST_FED = 16.0, 15.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Recursion:
    """Several recursions side by side, on NumPy or JAX arrays. For a residual e, the state is

    - the variance, h' = omega + (alpha + gamma [e < 0]) e^2 + beta h, for "garch" and "gjr";
    - the volatility, s' = omega + (alpha + gamma [e < 0]) |e| + beta s, for "tgarch";
    - the log variance, l' = omega + alpha (|z| - E|z|) + gamma z + beta l, for "egarch", where z
      is e over the volatility.
    """

    kind: str = field(metadata={"static": True})
    omega: Held
    alpha: Held
    gamma: Held
    beta: Held
    loss: Held  # E[-z; z < 0]
    squared_loss: Held  # E[z^2; z < 0]

    @property
    def persistence(self) -> Held:
        """The share of a gap from `level` that is expected to last another date."""
        if self.kind == "egarch":
            return self.beta
        if self.kind == "tgarch":
            return (2 * self.alpha + self.gamma) * self.loss + self.beta
        return self.alpha + self.gamma * self.squared_loss + self.beta

    @property
    def level(self) -> Held:
        """The state's long-run mean, where it also starts."""
        return self.omega / (1 - self.persistence).clip(1e-12)

    def volatility(self, state: Held, xp: ModuleType = jnp) -> Held:
        if self.kind == "egarch":
            return xp.exp(state / 2)
        return state if self.kind == "tgarch" else xp.sqrt(state)

    def step(self, state: Held, residual: Held, xp: ModuleType = jnp, cut: float = np.inf) -> Held:
        if self.kind != "egarch":
            return self.omega + self._news(residual) + self.beta * state
        shock = xp.clip(residual * xp.exp(-state / 2), -cut, cut)
        news = self.alpha * (abs(shock) - 2 * self.loss) + self.gamma * shock
        moved = self.omega + news + self.beta * state
        return xp.clip(moved, self.level - _LOG_REACH, self.level + _LOG_REACH)

    def simulated_step(self, state: Held, residual: Held, xp: ModuleType = jnp) -> Held:
        return self.step(state, residual, xp, _LARGEST_FED)

    def states(
        self,
        residuals: Float[Array, "date #recursion"],
        seen: Bool[Array, "date #recursion"],
        first: Float[Array, " recursion"] | None = None,
    ) -> Float[Array, "date+1 recursion"]:
        """Entering each date, and after the last. A missing residual has its expected effect."""
        first = self.level if first is None else first
        if self.kind != "egarch":
            news = self.omega + jnp.where(seen, self._news(residuals), 0)
            return linear_states(first, news, jnp.where(seen, self.beta, self.persistence))

        def step(state: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            expected = self.omega + self.beta * state
            return jnp.where(inputs[1], self.step(state, inputs[0]), expected), state

        last, states = jax.lax.scan(step, first, (residuals, seen))
        return jnp.concatenate([states, last[None]])

    def _news(self, residual: Held) -> Held:
        size = abs(residual) if self.kind == "tgarch" else residual**2
        return (self.alpha + self.gamma * (residual < 0)) * size


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Heteroskedastic:
    """One series: mean + multiple x volatility x shock, by law. Each state has one of the laws.

    There is one recursion for each law, or one for all. Each reads the returns less `centre`.
    """

    recursion: Recursion
    centre: Float[Held, ""]
    means: Float[Held, " law"]
    multiples: Float[Held, " law"]
    shock: UnitShock
    law_of_state: tuple[int, ...] = field(metadata={"static": True})
    density: ShockDensity | None = None  # `shock.density()`, wherever returns are scored
    # For simulating: `data.exog`, which has each return that is not scored and a 1 beside it.
    given: Float[Held, "date 2"] | None = None

    def states(self, data: Observations) -> Float[Array, "date+1 recursion"]:
        values, seen = self.rows_of(data)
        return self.recursion.states(values - self.centre, seen, data.memory)

    @staticmethod
    def rows_of(data: Observations) -> tuple[Float[Held, "date 1"], Bool[Held, "date 1"]]:
        """The returns that feed the recursions, scored or not, and where there is one."""
        if not data.exog.size:
            return data.values, data.observed
        return data.values + data.exog[:, :1], data.observed | (data.exog[:, 1:] > 0)

    def first_memory(self) -> Float[Array, "recursion lane"]:
        return self.recursion.level

    def scored_block(
        self, rows: tuple[Array, Array], memory: Array, count: Int[Array, ""]
    ) -> tuple[Float[Array, "date law lane"], Float[Array, "recursion lane"]]:
        values, seen = (array[..., None] for array in rows)
        states = self.recursion.states(values - self.centre, seen, memory)
        volatilities = self.recursion.volatility(states[:-1])
        shocks = (values - self.means) * (1 / self.multiples) * (1 / volatilities)
        densities = log_density(self.density, shocks) - vector_math.log(volatilities)
        return densities - jnp.log(self.multiples), states[count]

    def memory(self, data: Observations) -> Float[Array, " recursion"]:
        return self.states(data)[data.length]

    def volatilities(self, data: Observations) -> Float[Array, "date law"]:
        return self.multiples * self.recursion.volatility(self.states(data)[:-1])

    def log_densities(self, data: Observations) -> Float[Array, "date state"]:
        # With the dates last the work vectorises, and the barriers keep XLA from repeating it.
        own = jax.lax.optimization_barrier(self.recursion.volatility(self.states(data)[:-1]).T)
        means, multiples, density = jax.tree.map(
            lambda array: array[:, None], (self.means, self.multiples, self.density)
        )
        shocks = (data.values.T - means) * (1 / multiples) / own
        densities = log_density(density, shocks) - vector_math.log(own) - jnp.log(multiples)
        return self._by_state(jax.lax.optimization_barrier(densities).T)

    def sample(self, key: Key, regimes: Int[Array, " date"]) -> Float[Array, "date 1"]:
        laws, shocks = self._shocks(key, regimes)
        given = jnp.zeros((len(laws), 2)) if self.given is None else self.given

        def step(state: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            law, shock, (value, is_given) = inputs
            spreads = self.multiples * self.recursion.volatility(state)
            value = jnp.where(is_given > 0, value, (self.means + spreads * shock)[law])
            return self.recursion.simulated_step(state, value - self.centre), value

        return jax.lax.scan(step, self.recursion.level, (laws, shocks, given))[1][:, None]

    def sample_given_past(
        self, key: Key, regimes: Int[Array, " date"], data: Observations
    ) -> Float[Array, "date 1"]:
        laws, shocks = self._shocks(key, regimes)
        every = self.means + self.volatilities(data) * shocks[:, None]
        return jnp.take_along_axis(every, laws[:, None], 1)

    def marginals(self, data: Observations) -> tuple[Array, ...]:
        scales, (tails, skew) = self.volatilities(data), self.shock
        if tails is not None:
            scales = scales * jnp.sqrt(1 - 2 / tails)
        arrays = jax.tree.map(
            lambda array: self._by_state(jnp.atleast_2d(array)).T[..., None],
            (self.means, scales, tails, skew),
        )
        return jnp.ones((len(self.law_of_state), 1)), *arrays

    def portfolio_laws(
        self, data: Observations, held: Float[Array, "1"], chances: Float[Array, "date state"]
    ) -> tuple[tuple, Float[Array, "date 1"]]:
        weights = chances @ np.eye(len(self.means))[list(self.law_of_state)]
        scales, (tails, skew) = jnp.abs(held) * self.volatilities(data), self.shock
        if tails is not None:
            scales = scales * jnp.sqrt(1 - 2 / tails)
        skew = None if skew is None else skew * jnp.sign(held)
        return (weights, held * self.means, scales, tails, skew), weights @ self.means[:, None]

    def _shocks(self, key: Key, regimes: Int[Array, " date"]) -> tuple[Array, Array]:
        laws = jnp.array(self.law_of_state)[regimes]
        own = jax.tree.map(lambda array: jnp.asarray(array)[laws], self.shock)
        return laws, own.sample(key, laws.shape)

    def _by_state(self, array: Float[Array, "date law"]) -> Float[Array, "date state"]:
        if self.law_of_state == tuple(range(array.shape[1])):
            return array
        if len(self.law_of_state) <= 8:
            return jnp.stack([array[:, law] for law in self.law_of_state], 1)
        return array[:, np.array(self.law_of_state)]
