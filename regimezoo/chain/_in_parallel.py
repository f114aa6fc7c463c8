"""The recursions as associative scans in logs, with no loop over dates."""

import jax.numpy as jnp
from jax import Array, lax
from jax.nn import log_softmax, logsumexp
from jaxtyping import Float

from regimezoo.chain import _in_logs
from regimezoo.chain._inputs import Chain

Steps = Float[Array, "date regime regime"]  # log weights of moves, each less a constant


class Pass(_in_logs.Pass):
    def follow(self, last: Array, table: Array) -> Array:
        """Tables of predecessors compose as functions do."""
        tables = jnp.concatenate([table, jnp.full((1, table.shape[1]), last)])
        return lax.associative_scan(
            lambda later, earlier: jnp.take_along_axis(earlier, later, 1), tables, reverse=True
        )[:, 0]

    def _backward(self) -> Array:
        steps = _levelled(self.moves + self.emissions[1:, None])
        steps = jnp.where(self.chain.inside[1:, None, None], steps, 0)
        steps = jnp.pad(steps, ((0, 1), (0, 0), (0, 0)))
        return logsumexp(lax.associative_scan(lambda a, b: _join(b, a), steps, reverse=True), 2)


def forward(chain: Chain) -> Pass:
    start, moves, emissions = _in_logs.logs(chain)
    # A date's step leads to its joint weights; the first has the same row from every regime.
    entering = jnp.concatenate([jnp.broadcast_to(start, (1, len(start), len(start))), moves])
    joint = lax.associative_scan(_join, _levelled(entering + emissions[:, None]))[:-1, 0]
    later = logsumexp(log_softmax(joint)[..., None] + moves, axis=1)
    predicted = jnp.concatenate([start[None], later])
    return Pass(chain, moves, emissions, predicted, logsumexp(predicted + emissions, axis=1))


def _levelled(steps: Steps) -> Steps:
    return steps - lax.stop_gradient(steps.max((1, 2), keepdims=True))


def _join(earlier: Steps, later: Steps) -> Steps:
    return _levelled(logsumexp(earlier[..., None] + later[:, None], axis=2))
