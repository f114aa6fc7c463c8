"""The recursions in logs: several times slower than the scaled ones, but they cannot underflow.

Zero probabilities stand as a huge negative number, not -inf, so that no derivative is NaN.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp, softmax
from jaxtyping import Float

from regimezoo.chain._inputs import Chain
from regimezoo.chain._loops import follow, pick

_IMPOSSIBLE = -1e30


class Pass(NamedTuple):
    """One forward pass, with the methods of `_scaled.Pass`."""

    chain: Chain
    moves: Float[Array, "move regime regime"]
    emissions: Float[Array, "date regime"]
    log_predicted: Array
    log_normalisers: Array

    @property
    def terms(self) -> Array:
        return jnp.where(self.log_normalisers < _IMPOSSIBLE / 2, -jnp.inf, self.log_normalisers)

    @property
    def predicted(self) -> Array:
        return jnp.exp(self.log_predicted)

    @property
    def filtered(self) -> Array:
        return jnp.exp(self._log_filtered)

    def smoothing(self) -> tuple[Array, Array, Array, Array]:
        ratios = self.emissions + self._backward()
        ratios -= logsumexp(self.log_predicted + ratios, axis=1, keepdims=True)
        later = jnp.where(self.chain.inside[1:, None], ratios[1:], _IMPOSSIBLE)
        log_slope = self._log_filtered[:-1, :, None] + later[:, None]
        # The slope at a zero probability can pass the largest float.
        ceiling = jnp.log(jnp.finfo(ratios.dtype).max / (16 * len(ratios)))
        counts, slope = jnp.exp(log_slope + self.moves), jnp.exp(jnp.minimum(log_slope, ceiling))
        if self.chain.transition.ndim == 2:
            counts, slope = counts.sum(0), slope.sum(0)
        smoothed = jnp.exp(self.log_predicted + ratios)
        return smoothed, counts, jnp.exp(jnp.minimum(ratios[0], ceiling)), slope

    def leave_one_out(self) -> Array:
        others = self.log_predicted + self._backward()
        return logsumexp(others + self.emissions, axis=1) - logsumexp(others, axis=1)

    def predecessors(self, uniform: Array) -> tuple[Array, Array]:
        weights = softmax(self._log_filtered[:-1, None] + self.moves.mT)
        return pick(self.filtered[-1], uniform[-1]), pick(weights, uniform[:-1, None])

    def follow(self, last: Array, table: Array) -> Array:
        return follow(last, table, reverse=True)

    @property
    def _log_filtered(self) -> Array:
        return self.log_predicted + self.emissions - self.log_normalisers[:, None]

    def _backward(self) -> Array:
        def step(later: Array, inputs: tuple) -> tuple[Array, Array]:
            moves, scaled, inside = inputs
            now = jnp.where(inside, logsumexp(moves + scaled + later, axis=1), 0)
            return now, now

        scaled, last = self.emissions - self.log_normalisers[:, None], self.emissions[0] * 0
        inputs = (self.moves, scaled[1:], self.chain.inside[1:])
        return jnp.concatenate([lax.scan(step, last, inputs, reverse=True)[1], last[None]])


def logs(chain: Chain) -> tuple[Array, Array, Array]:
    """In logs, all finite: the initial distribution, (T - 1, K, K) transitions and emissions."""

    def log(probabilities: Array) -> Array:
        zero = probabilities <= 0
        return jnp.where(zero, _IMPOSSIBLE, jnp.log(jnp.where(zero, 1, probabilities)))

    dates, regimes = chain.log_emissions.shape
    moves = jnp.broadcast_to(log(chain.transition), (dates - 1, regimes, regimes))
    return log(chain.initial), moves, jnp.maximum(chain.log_emissions, _IMPOSSIBLE)


def forward(chain: Chain) -> Pass:
    start, moves, emissions = logs(chain)

    def step(predicted: Array, inputs: tuple) -> tuple[Array, Array]:
        joint = predicted + inputs[1]
        following = logsumexp((joint - logsumexp(joint))[:, None] + inputs[0], axis=0)
        return following, following

    predicted = jnp.concatenate([start[None], lax.scan(step, start, (moves, emissions[:-1]))[1]])
    return Pass(chain, moves, emissions, predicted, logsumexp(predicted + emissions, axis=1))
