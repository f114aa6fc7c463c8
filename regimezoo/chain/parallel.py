"""The recursions as associative scans, for accelerators.

They take O(log T) sequential steps but K times the arithmetic, so on a CPU they are the slower
choice. They work in logs, and take the same arguments as their namesakes in `regimezoo.chain`.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp, softmax
from jax.typing import ArrayLike
from jaxtyping import Float

from regimezoo.chain._in_logs import logs
from regimezoo.chain._inputs import Chain, checked, keeps_precision

__all__ = ["filter", "log_likelihood", "smooth"]

Mask = ArrayLike | None
Steps = tuple[Array, Array]  # (T, K, K) log weights of moves less their peak, and the (T,) peaks


@keeps_precision
def log_likelihood(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Array:
    """log p(y) with the regimes summed out."""
    joint, peaks = _forward(checked(initial, transition, log_emissions, mask))
    return logsumexp(joint[-1]) + peaks[-1]


@keeps_precision
def filter(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Float[Array, "date regime"]:
    """Regime probabilities given the dates up to and including each."""
    return softmax(_forward(checked(initial, transition, log_emissions, mask))[0])


@keeps_precision
def smooth(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Float[Array, "date regime"]:
    """Regime probabilities given all dates."""
    chain = checked(initial, transition, log_emissions, mask)
    return softmax(_forward(chain)[0] + _backward(chain))


def _steps(chain: Chain) -> Steps:
    start, moves, emissions = logs(chain)
    entering = jnp.broadcast_to(start, (1, len(start), len(start)))
    weights = jnp.concatenate([entering, moves])
    return _levelled(weights + jnp.where(chain.seen[:, None], emissions, 0)[:, None], 0.0)


def _levelled(weights: Array, peaks: ArrayLike) -> Steps:
    peak = lax.stop_gradient(weights.max((1, 2)))
    return weights - peak[:, None, None], peak + peaks


def _join(earlier: Steps, later: Steps) -> Steps:
    weights = logsumexp(earlier[0][..., None] + later[0][:, None], axis=2)
    return _levelled(weights, earlier[1] + later[1])


@jax.jit
def _forward(chain: Chain) -> tuple[Array, Array]:
    weights, peaks = lax.associative_scan(_join, _steps(chain))
    return weights[:, 0], peaks


@jax.jit
def _backward(chain: Chain) -> Array:
    ahead = lax.associative_scan(lambda a, b: _join(b, a), _steps(chain), reverse=True)[0]
    return jnp.pad(logsumexp(ahead[1:], axis=2), ((0, 1), (0, 0)))
