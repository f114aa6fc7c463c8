"""The fast recursions, on probabilities rescaled at every date.

Underflow can drop at most `tiny / c` of a date's filtered mass, where c is that date's normaliser,
and later dates can magnify it by at most 1 / min(predicted). So the results are exact to rounding
whenever normalisers and predicted probabilities stay above a floor whose square dwarfs `tiny`.
`Pass.exact` checks that; where it fails, the recursions in logs take over.

XLA compiles a loop into one kernel only if its body is tiny, so the loops here hold a product with
the transition matrix and little else.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from regimezoo._backend import vector_math
from regimezoo.chain._inputs import Chain
from regimezoo.chain._loops import across, follow, pick
from regimezoo.chain.product import Product

_WRITTEN_OUT_REGIMES = 16


class Pass(NamedTuple):
    """One forward pass, with densities relative to each date's largest."""

    chain: Chain
    shift: Float[Array, " date"]  # the largest log density
    densities: Float[Array, "date regime"]
    predicted: Float[Array, "date regime"]
    normalisers: Float[Array, " date"]
    exact: Bool[Array, ""]

    @property
    def terms(self) -> Array:
        return self.shift + vector_math.log(self.normalisers)

    @property
    def filtered(self) -> Array:
        return self.predicted * self.densities / self.normalisers[:, None]

    def smoothing(self) -> tuple[Array, Array, Array, Array]:
        """Smoothed probabilities, transition counts, and the slopes in initial and transition."""
        ratios = self._ratios(self._backward())
        filtered, transition = self.filtered[:-1], self.chain.transition
        later = ratios[1:] * self.chain.inside[1:, None]
        if isinstance(transition, Product):
            slope: Any = transition.slope(filtered, later)
        else:
            varying = transition.ndim == 3
            slope = filtered[..., None] * later[:, None] if varying else filtered.T @ later
        counts = jax.tree.map(jnp.multiply, transition, slope)
        return self.predicted * ratios, counts, ratios[0], slope

    def leave_one_out(self) -> Array:
        others = self.predicted * self._backward()
        return self.shift + jnp.log(
            across(jnp.add, others * self.densities) / across(jnp.add, others)
        )

    def predecessors(self, uniform: Array) -> tuple[Array, Array]:
        """A draw of the last regime, and (T - 1, K) of the regime before each possible next one."""
        filtered = self.filtered
        weights = filtered[:-1, None] * self.chain.transition.mT
        return pick(filtered[-1], uniform[-1]), pick(weights, uniform[:-1, None])

    def follow(self, last: Array, table: Array) -> Array:
        return follow(last, table, reverse=True)

    def _ratios(self, backward: Array) -> Array:
        """Smoothed over predicted probabilities, renormalised against drift."""
        ratios = self.densities * backward
        return ratios / across(jnp.add, self.predicted * ratios)[:, None]

    def _backward(self) -> Array:
        """p(later returns | regime), over its filtered mean."""
        transition, scaled = self.chain.transition.mT, self.densities / self.normalisers[:, None]
        varying, padded = transition.ndim == 3, self.chain.length is not None

        def step(later: Array, inputs: tuple) -> tuple[Array, Array]:
            now = _moved(inputs[0] * later, inputs[1] if varying else transition)
            return (jnp.where(inputs[2], now, 1) if padded else now), later

        # Date t carries the move into it; the first date's is never used.
        moves = (
            jnp.concatenate([jnp.ones((1, *transition.shape[1:]), scaled.dtype), transition])
            if varying
            else None
        )
        inputs = (scaled, moves, self.chain.inside if padded else None)
        return lax.scan(step, jnp.ones_like(scaled[0]), inputs, reverse=True)[1]


def forward(chain: Chain) -> Pass:
    initial, transition, log_emissions = chain[:3]
    precision = jnp.finfo(initial.dtype)
    floor = precision.tiny**0.45 if precision.bits == 64 else 1e-15
    shift, densities = relative_densities(log_emissions)
    varying = transition.ndim == 3

    def step(predicted: Array, inputs: tuple) -> tuple[Array, Array]:
        joint = predicted * inputs[0]
        moved = _moved(joint, inputs[1] if varying else transition)
        return moved / jnp.maximum(joint.sum(), floor), predicted

    # Date t carries the move out of it; the last date's is never used.
    moves = (
        jnp.concatenate([transition, jnp.ones((1, *transition.shape[1:]), initial.dtype)])
        if varying
        else None
    )
    predicted = lax.scan(step, initial, (densities, moves))[1]
    normalisers = across(jnp.add, predicted * densities)
    exact = (normalisers > floor).all() & (predicted[1:] > floor).all()
    return Pass(chain, shift, densities, predicted, jnp.maximum(normalisers, floor), exact)


def relative_densities(log_emissions: Float[Array, "date regime"]) -> tuple[Array, Array]:
    """Each date's largest log density, and its densities relative to that."""
    least = jnp.finfo(log_emissions.dtype).min
    shift = lax.stop_gradient(jnp.maximum(across(jnp.maximum, log_emissions), least))
    return shift, vector_math.exp(log_emissions - shift[:, None])


def _moved(weights: Float[Array, " regime"], transition: Any) -> Float[Array, " regime"]:
    """`weights @ transition`. A small product fuses with its neighbours if it is written out."""
    if isinstance(transition, Product) or len(weights) > _WRITTEN_OUT_REGIMES:
        return weights @ transition
    return (weights[:, None] * transition).sum(0)
