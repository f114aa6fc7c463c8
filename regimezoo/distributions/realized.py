"""A GARCH recursion that also reads a realized measure of volatility, such as the day's range."""

from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from regimezoo.chain.linear import linear_states
from regimezoo.distributions.observations import ArrayOrTracer
from regimezoo.distributions.recursion import Drawn, GarchRecursion, PathRecursion


class Measurement(NamedTuple):
    """The measure's own equation, for the recursion's state s and the date's unit shock z:

        scale x^power = s (weight size(z) + (1 - weight) E size(z)) u.

    A size is |z| under "tgarch", and otherwise z^2. The noise u is lognormal with a mean of one,
    and `noise` is the standard deviation of its log. A scale of zero leaves the measure unread.
    """

    scale: ArrayOrTracer
    power: ArrayOrTracer  # a half, one or two
    weight: ArrayOrTracer
    noise: ArrayOrTracer

    def as_size(self, realized: Array) -> Array:
        """Zero stands for a missing one, before and after."""
        lower = jnp.where(self.power < 0.75, jnp.sqrt(realized), realized)
        return self.scale * jnp.where(self.power > 1.5, realized**2, lower)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RealizedRecursion:
    """Beta multiplies a blend of three estimates of the state s, in place of s alone:

        share m + (1 - share) (slow_share q + (1 - slow_share) s).

    Here m is the date's measure in the units of s, and q' = slow_decay q + (1 - slow_decay) m. All
    three have the mean of s, so the long-run level and the condition for stationarity are those of
    `garch`. The state is every s, and then every q.
    """

    garch: GarchRecursion
    share: ArrayOrTracer
    slow_share: ArrayOrTracer
    slow_decay: ArrayOrTracer
    measurement: Measurement
    # The recursions' axis is last along simulated paths, and otherwise that of the coefficients.
    on_paths: bool = field(default=False, metadata={"static": True})

    @property
    def level(self) -> ArrayOrTracer:
        return self._joined(self.garch.level, self.garch.level)

    def volatility(self, state: ArrayOrTracer) -> ArrayOrTracer:
        return self.garch.volatility(self._split(state)[0], self._xp)

    def driven(self, state: ArrayOrTracer, effects: ArrayOrTracer) -> ArrayOrTracer:
        if effects is None:
            return state
        fast, slow = self._split(state)
        return self._joined(self.garch.driven(fast, effects, self._xp), slow)

    def states(
        self,
        residuals: Float[Array, "date #recursion"],
        seen: Bool[Array, "date #recursion"],
        first: Array | None,
        effects: Float[Array, "date 1"] | None,
        realized: Float[Array, "date #recursion"],
    ) -> Float[Array, "date+1 entry"]:
        """Where the measure is missing, s takes its expectation given the residual, and q takes the
        residual's size. Where the residual is missing, the measure is not read.
        """
        garch, weight = self.garch, self.measurement.weight
        first_fast, first_slow = self._split(self.level if first is None else first)
        measures = self.measurement.as_size(realized)
        measured, per_size = measures > 0, 1 / garch.mean_size
        today = jnp.where(measured, measures, garch.size(residuals)) * seen * per_size
        slow = linear_states(
            first_slow,
            (1 - self.slow_decay) * today,
            jnp.where(seen, self.slow_decay, 1) * jnp.ones_like(today),
        )
        known = self.share * jnp.where(measured, 1, weight) * seen  # the share that is not s
        of_slow = (1 - self.share) * self.slow_share
        news = garch.omega + garch.news(residuals) * seen
        news += garch.beta * (known * today + of_slow * slow[:-1])
        decays = jnp.where(seen, garch.beta, garch.persistence) - garch.beta * (known + of_slow)
        news = news if effects is None else news + decays * garch.intercept_change(effects)
        return self._joined(linear_states(first_fast, news, decays), slow)

    def simulated_step(
        self, state: ArrayOrTracer, residual: ArrayOrTracer, drawn: Drawn
    ) -> ArrayOrTracer:
        """With a measure from its own equation.

        A regime's multiple of the volatility is left out of it. The recursion follows the measure
        so closely that a lasting multiple over one would make it explode.
        """
        garch, xp, (_, _, weight, noise) = self.garch, self._xp, self.measurement
        fast, slow = self._split(state)
        taken, mean_size = fast, garch.mean_size
        if drawn.recursion is not None and mean_size.shape[-1] > 1:
            taken, mean_size = (
                xp.take_along_axis(a, drawn.recursion, -1) for a in (fast, mean_size)
            )
        size = taken * (weight * garch.size(drawn.shock) + (1 - weight) * mean_size)
        today = size * xp.exp(noise * (drawn.normal(size.shape) - noise / 2)) / garch.mean_size
        memory = self.slow_share * slow + (1 - self.slow_share) * fast
        return self._joined(
            garch.step(self.share * today + (1 - self.share) * memory, residual, xp),
            self.slow_decay * slow + (1 - self.slow_decay) * today,
        )

    def along_paths(self) -> PathRecursion:
        wide = replace(jax.tree.map(lambda array: array[:, None], self), on_paths=True)
        return PathRecursion(wide.volatility, wide.simulated_step, wide.driven)

    @property
    def _xp(self) -> ModuleType:
        return np if self.on_paths else jnp

    @property
    def _axis(self) -> int:
        return -1 if self.on_paths else -self.garch.omega.ndim

    def _split(self, state: ArrayOrTracer) -> list[ArrayOrTracer]:
        return self._xp.split(state, 2, self._axis)

    def _joined(self, fast: ArrayOrTracer, slow: ArrayOrTracer) -> ArrayOrTracer:
        return self._xp.concatenate(self._xp.broadcast_arrays(fast, slow), self._axis)
