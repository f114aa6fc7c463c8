"""Likelihood, filter, smoother, path sampler and most likely path."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from regimezoo.chain import _in_logs, _scaled
from regimezoo.chain._inputs import Chain, Result, checked, keeps_precision
from regimezoo.chain._loops import either, follow
from regimezoo.chain.product import Product

Mask = ArrayLike | None
Pass = _scaled.Pass | _in_logs.Pass


class Forward(NamedTuple):
    log_likelihood: Array
    terms: Float[Array, " date"]  # log p(y_t | earlier y)
    predicted: Float[Array, "date regime"]  # given the dates before
    filtered: Float[Array, "date regime"]  # given the dates up to and including each


class ForwardBackward(NamedTuple):
    log_likelihood: Array
    smoothed: Float[Array, "date regime"]  # given all dates
    transition_counts: Array  # expected moves, shaped like the transitions


@keeps_precision
def log_likelihood(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Array:
    """log p(y) with the regimes summed out.

    Its derivative comes from one backward pass, not from differentiating the loop: the slope in the
    log emissions is the smoothed probabilities. Higher derivatives work too.
    """
    return _likelihood(checked(initial, transition, log_emissions, mask))


@keeps_precision
def forward(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Forward:
    """Everything that Hamilton's filter yields."""
    return _run(_filter, checked(initial, transition, log_emissions, mask))


def log_likelihood_terms(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Float[Array, " date"]:
    """One-step-ahead log densities, which sum to the log likelihood."""
    return forward(initial, transition, log_emissions, mask).terms


def filter(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Float[Array, "date regime"]:
    """Regime probabilities given the dates up to and including each."""
    return forward(initial, transition, log_emissions, mask).filtered


@keeps_precision
def forward_backward(
    initial: ArrayLike,
    transition: ArrayLike,
    log_emissions: ArrayLike,
    mask: Mask = None,
    *,
    length: ArrayLike | None = None,
) -> ForwardBackward:
    """The E-step. Dates from `length` on are padding, and count for nothing."""
    return _run(_smoother, checked(initial, transition, log_emissions, mask, length))


def smooth(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Float[Array, "date regime"]:
    """Regime probabilities given all dates."""
    return forward_backward(initial, transition, log_emissions, mask).smoothed


@keeps_precision
def leave_one_out(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Float[Array, " date"]:
    """log p(y_t | all other y); zero at masked dates."""
    return _run(_deleted, checked(initial, transition, log_emissions, mask))


@keeps_precision
def sample_path(
    key: Array,
    initial: ArrayLike,
    transition: ArrayLike,
    log_emissions: ArrayLike,
    mask: Mask = None,
) -> Int[Array, " date"]:
    """Regimes drawn jointly given all dates, by forward filtering and backward sampling."""
    return _sample_path(key, checked(initial, transition, log_emissions, mask))


@keeps_precision
def viterbi(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Int[Array, " date"]:
    """The most likely path of regimes."""
    return _viterbi(checked(initial, transition, log_emissions, mask))


@partial(jax.jit, static_argnums=0)
def _run(finish: Callable[..., Result], chain: Chain, *more: Array) -> Result:
    """Apply `finish` to the scaled forward pass if that is exact, else to the one in logs."""
    emissions = jnp.where(chain.seen[:, None], chain.log_emissions, 0)
    chain = chain._replace(log_emissions=emissions) if chain.mask is not None else chain
    fast = _scaled.forward(chain)
    if isinstance(chain.transition, Product):  # too large for logs; and it makes every move
        return finish(fast, *more)
    return either(
        fast.exact, lambda: finish(fast, *more), lambda: finish(_in_logs.forward(chain), *more)
    )


def _total(found: Pass) -> Array:
    return jnp.where(found.chain.inside, found.terms, 0).sum()


def _filter(found: Pass) -> Forward:
    terms = found.terms
    # A masked date's term is the log of a row sum, so zero but for rounding if rows sum to one.
    rounding = ~found.chain.seen & (jnp.abs(terms) < 64 * jnp.finfo(terms.dtype).eps)
    terms -= lax.stop_gradient(jnp.where(rounding, terms, 0))
    return Forward(terms.sum(), terms, found.predicted, found.filtered)


def _smoother(found: Pass) -> ForwardBackward:
    smoothed, counts, _, _ = found.smoothing()
    return ForwardBackward(_total(found), smoothed * found.chain.inside[:, None], counts)


def _slopes(found: Pass) -> tuple[Array, tuple[Array, Array, Array]]:
    smoothed, _, initial, transition = found.smoothing()
    return _total(found), (initial, transition, smoothed)


def _deleted(found: Pass) -> Array:
    return jnp.where(found.chain.seen, found.leave_one_out(), 0)


def _predecessors(found: Pass, uniform: Array) -> tuple[Array, Array]:
    return found.predecessors(uniform)


@jax.custom_jvp
def _likelihood(chain: Chain) -> Array:
    return _run(_total, chain)


@_likelihood.defjvp
def _likelihood_derivative(primals: tuple[Chain], tangents: tuple[Chain]) -> tuple[Array, Array]:
    (chain,), (change,) = primals, tangents
    total, (initial, transition, emissions) = _run(_slopes, chain)
    moved = jnp.where(chain.seen[:, None], change.log_emissions, 0)
    moves = jax.tree.leaves(jax.tree.map(jnp.vdot, transition, change.transition))
    return total, (initial * change.initial).sum() + sum(moves) + (emissions * moved).sum()


@jax.jit
def _sample_path(key: Array, chain: Chain) -> Array:
    chain = lax.stop_gradient(chain)
    # Philox fills a long array twice as fast as JAX's default generator does on a CPU.
    key = jax.random.wrap_key_data(jax.random.key_data(key)[-2:], impl="philox4x32")
    uniform = jax.random.uniform(key, chain.log_emissions.shape[:1], chain.initial.dtype)
    return follow(*_run(_predecessors, chain, uniform), reverse=True)


@jax.jit
def _viterbi(chain: Chain) -> Array:
    start, moves, emissions = _in_logs.logs(lax.stop_gradient(chain))
    emissions = jnp.where(chain.seen[:, None], emissions, 0)

    def step(best: Array, inputs: tuple) -> tuple[Array, Array]:
        scores = (best - best.max())[:, None] + inputs[0]
        return scores.max(0) + inputs[1], scores.argmax(0).astype(jnp.int32)

    last, table = lax.scan(step, start + emissions[0], (moves, emissions[1:]))
    return follow(last.argmax().astype(jnp.int32), table, reverse=True)
