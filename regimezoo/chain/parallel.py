"""The recursions as associative scans, for accelerators.

They take O(log T) sequential steps but K times the arithmetic, so on a CPU they are the slower
choice. On an accelerator their namesakes in `regimezoo.chain` take this form by themselves.
"""

from collections.abc import Callable
from functools import partial

import jax
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from regimezoo.chain import _in_parallel, _questions
from regimezoo.chain._inputs import Chain, Result, checked, keeps_precision

__all__ = ["filter", "log_likelihood", "smooth"]

Mask = ArrayLike | None


@keeps_precision
def log_likelihood(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Array:
    """log p(y) with the regimes summed out."""
    return _answer(_questions.total, checked(initial, transition, log_emissions, mask))


@keeps_precision
def filter(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Float[Array, "date regime"]:
    """Regime probabilities given the dates up to and including each."""
    return _answer(_questions.filtering, checked(initial, transition, log_emissions, mask)).filtered


@keeps_precision
def smooth(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Float[Array, "date regime"]:
    """Regime probabilities given all dates."""
    return _answer(_questions.smoothing, checked(initial, transition, log_emissions, mask)).smoothed


@partial(jax.jit, static_argnums=0)
def _answer(question: Callable[..., Result], chain: Chain) -> Result:
    return question(_in_parallel.forward(chain.blanked()))
