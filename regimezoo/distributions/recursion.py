"""Volatility recursions that run on the observed residuals: the GARCH family, or a user's own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from types import ModuleType
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import eagerly
from regimezoo._utils.types import Parameters
from regimezoo.chain.linear import linear_states
from regimezoo.distributions.observations import ArrayOrTracer

KINDS = ("garch", "gjr", "tgarch", "egarch")

# The exponential recursion can run away, so its variance stays within e^16 of its level. It has no
# mean under Student t shocks either, so a simulated shock feeds it as 15 deviations at the most.
_LOG_REACH, _LARGEST_FED = 16.0, 15.0


class Drawn(NamedTuple):
    """How a simulated residual came about, for a recursion that draws a realized measure too."""

    shock: ArrayOrTracer  # of unit variance
    recursion: ArrayOrTracer  # whose volatility it took; None where each has its own residual
    normal: Callable[[tuple[int, ...]], ArrayOrTracer]  # standard normal draws, of a shape


class PathRecursion(NamedTuple):
    """A recursion's functions on NumPy arrays by (draw, path, entry), for simulating."""

    volatility: Callable[[np.ndarray], np.ndarray]
    step: Callable[[np.ndarray, np.ndarray, Drawn], np.ndarray]  # of the state and the residual
    driven: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of the state and regressors' effects


class Recursion(Protocol):
    """A pytree. A date's own regressors are not yet in the state that enters it."""

    @property
    def level(self) -> ArrayOrTracer:
        """The first state."""

    def driven(self, state: ArrayOrTracer, effects: ArrayOrTracer) -> ArrayOrTracer:
        """The state once a date's regressors, if there are any, have had their effect."""

    def volatility(self, state: ArrayOrTracer) -> ArrayOrTracer: ...

    def simulated_step(
        self, state: ArrayOrTracer, residual: ArrayOrTracer, drawn: Drawn
    ) -> ArrayOrTracer: ...

    def states(
        self,
        residuals: Array,
        seen: Array,
        first: Array | None,
        effects: ArrayOrTracer,
        realized: ArrayOrTracer,
    ) -> Array:
        """Entering each date, and after the last."""

    def along_paths(self) -> PathRecursion:
        """Where every array has a leading axis over the draws."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GarchRecursion:
    """Several recursions side by side, on NumPy or JAX arrays. For a residual e, the state is

    - the variance, h' = omega + (alpha + gamma [e < 0]) e^2 + beta h, for "garch" and "gjr";
    - the volatility, s' = omega + (alpha + gamma [e < 0]) |e| + beta s, for "tgarch";
    - the log variance, l' = omega + alpha (|z| - E|z|) + gamma z + beta l, for "egarch", where z
      is e over the volatility.

    Regressors multiply omega by the exponential of their effect, which "egarch" adds to it instead.
    """

    kind: str = field(metadata={"static": True})
    omega: ArrayOrTracer
    alpha: ArrayOrTracer
    gamma: ArrayOrTracer
    beta: ArrayOrTracer
    loss: ArrayOrTracer  # E[-z; z < 0]
    squared_loss: ArrayOrTracer  # E[z^2; z < 0]

    @property
    def persistence(self) -> ArrayOrTracer:
        """The share of a gap from `level` that is expected to last another date."""
        if self.kind == "egarch":
            return self.beta
        if self.kind == "tgarch":
            return (2 * self.alpha + self.gamma) * self.loss + self.beta
        return self.alpha + self.gamma * self.squared_loss + self.beta

    @property
    def level(self) -> ArrayOrTracer:
        """The state's long-run mean, where it also starts."""
        return self.omega / (1 - self.persistence).clip(1e-12)

    @property
    def mean_size(self) -> ArrayOrTracer:
        """The mean `size` of a shock."""
        return 2 * self.loss if self.kind == "tgarch" else 1 + 0 * self.loss

    def size(self, residual: ArrayOrTracer) -> ArrayOrTracer:
        return abs(residual) if self.kind == "tgarch" else residual**2

    def news(self, residual: ArrayOrTracer) -> ArrayOrTracer:
        return (self.alpha + self.gamma * (residual < 0)) * self.size(residual)

    def volatility(self, state: ArrayOrTracer, xp: ModuleType = jnp) -> ArrayOrTracer:
        if self.kind == "egarch":
            return xp.exp(state / 2)
        return state if self.kind == "tgarch" else xp.sqrt(state)

    def intercept_change(self, effects: ArrayOrTracer, xp: ModuleType = jnp) -> ArrayOrTracer:
        return effects if self.kind == "egarch" else self.omega * xp.expm1(effects)

    def driven(
        self, state: ArrayOrTracer, effects: ArrayOrTracer, xp: ModuleType = jnp
    ) -> ArrayOrTracer:
        if effects is None:
            return state
        return self._within_reach(state + self.intercept_change(effects, xp), xp)

    def step(
        self,
        state: ArrayOrTracer,
        residual: ArrayOrTracer,
        xp: ModuleType = jnp,
        cut: float = np.inf,
    ) -> ArrayOrTracer:
        if self.kind != "egarch":
            return self.omega + self.news(residual) + self.beta * state
        shock = xp.clip(residual * xp.exp(-state / 2), -cut, cut)
        news = self.alpha * (abs(shock) - 2 * self.loss) + self.gamma * shock
        return self._within_reach(self.omega + news + self.beta * state, xp)

    def simulated_step(
        self, state: ArrayOrTracer, residual: ArrayOrTracer, drawn: Drawn, xp: ModuleType = jnp
    ) -> ArrayOrTracer:
        return self.step(state, residual, xp, _LARGEST_FED)

    def states(
        self,
        residuals: Float[Array, "date #recursion"],
        seen: Bool[Array, "date #recursion"],
        first: Float[Array, " recursion"] | None = None,
        effects: Float[Array, "date 1"] | None = None,
        realized: ArrayOrTracer = None,
    ) -> Float[Array, "date+1 recursion"]:
        """Entering each date, and after the last. A missing residual has its expected effect."""
        first = self.level if first is None else first
        if self.kind != "egarch":
            news = self.omega + jnp.where(seen, self.news(residuals), 0)
            decays = jnp.where(seen, self.beta, self.persistence)
            news = news if effects is None else news + decays * self.intercept_change(effects)
            return linear_states(first, news, decays)

        def step(state: Array, date: tuple) -> tuple[Array, Array]:
            residual, is_seen, effect = date
            driven = self.driven(state, effect)
            expected = self.omega + self.beta * driven
            return jnp.where(is_seen, self.step(driven, residual), expected), state

        last, states = jax.lax.scan(step, first, (residuals, seen, effects))
        return jnp.concatenate([states, last[None]])

    def along_paths(self) -> PathRecursion:
        wide = jax.tree.map(lambda array: array[:, None], self)
        return PathRecursion(
            lambda state: wide.volatility(state, np),
            lambda state, residual, drawn: wide.simulated_step(state, residual, drawn, np),
            lambda state, effects: wide.driven(state, effects, np),
        )

    def _within_reach(self, state: ArrayOrTracer, xp: ModuleType) -> ArrayOrTracer:
        if self.kind != "egarch":
            return state
        return xp.clip(state, self.level - _LOG_REACH, self.level + _LOG_REACH)


class Rules(NamedTuple):
    """A user's two JAX functions of the parameters and a state, and that state's shape."""

    volatility: Callable[[Parameters, Array], Array]
    next_state: Callable[[Parameters, Array, Array], Array]
    shape: tuple[int, ...]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OwnRecursion:
    """A user's, with its state flattened. A missing residual leaves the state as it is."""

    rules: Rules = field(metadata={"static": True})
    values: Parameters
    level: ArrayOrTracer

    def driven(self, state: ArrayOrTracer, effects: ArrayOrTracer) -> ArrayOrTracer:
        return state

    def volatility(self, state: ArrayOrTracer) -> ArrayOrTracer:
        if state.ndim > 1:
            return jax.vmap(self.volatility)(state)
        return jnp.ravel(self.rules.volatility(self.values, state.reshape(self.rules.shape)))

    def simulated_step(
        self, state: ArrayOrTracer, residual: ArrayOrTracer, drawn: Drawn | None = None
    ) -> ArrayOrTracer:
        state, residual = state.reshape(self.rules.shape), residual.reshape(())
        return jnp.ravel(self.rules.next_state(self.values, state, residual))

    def states(
        self,
        residuals: Array,
        seen: Array,
        first: Array | None,
        effects: ArrayOrTracer,
        realized: ArrayOrTracer,
    ) -> Array:
        def step(state: Array, date: tuple[Array, Array]) -> tuple[Array, Array]:
            return jnp.where(date[1], self.simulated_step(state, date[0]), state), state

        last, states = jax.lax.scan(step, self.level if first is None else first, (residuals, seen))
        return jnp.concatenate([states, last[None]])

    def along_paths(self) -> PathRecursion:
        def of_each_draw(function: Callable, *arrays: np.ndarray) -> np.ndarray:
            with eagerly():
                return interpreted(function).each(self.rules, (self.values, *arrays))

        return PathRecursion(
            lambda state: of_each_draw(_volatilities, state),
            lambda state, residual, _: of_each_draw(_next_states, state, residual),
            self.driven,
        )


def _volatilities(rules: Rules, draw: tuple[Parameters, Array]) -> Float[Array, "path regime"]:
    values, states = draw
    return OwnRecursion(rules, values, None).volatility(states)


def _next_states(rules: Rules, draw: tuple[Parameters, Array, Array]) -> Float[Array, "path entry"]:
    values, states, residuals = draw
    states = jnp.broadcast_to(states, (len(residuals), states.shape[1]))
    return jax.vmap(OwnRecursion(rules, values, None).simulated_step)(states, residuals)
