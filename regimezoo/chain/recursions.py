"""Likelihood, filter, smoother, path sampler and most likely path."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from regimezoo._backend.splitmix import quick_key
from regimezoo.chain import _in_logs, _questions
from regimezoo.chain._inputs import Chain, checked, keeps_precision
from regimezoo.chain._loops import follow
from regimezoo.chain._questions import Forward, ForwardBackward, answer

Mask = ArrayLike | None


@keeps_precision
def log_likelihood(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Array:
    """The log likelihood, with the regimes summed out.

    Its derivative comes from one backward pass, not from differentiating the loop: the gradient in
    the log emissions is the smoothed probabilities. Higher derivatives work too.

    Args:
        initial: (K,) probabilities of the first date's regime.
        transition: (K, K) probabilities indexed [from, to], or (T - 1, K, K) if they vary by date.
        log_emissions: (T, K) log densities of each date's observation in each regime.
        mask: (T,) booleans, False where nothing was observed.

    Returns:
        log p(y), a scalar.
    """
    return _likelihood(checked(initial, transition, log_emissions, mask))


@keeps_precision
def forward(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Forward:
    """Everything that Hamilton's filter yields.

    Args:
        initial: (K,) probabilities of the first date's regime.
        transition: (K, K) probabilities indexed [from, to], or (T - 1, K, K) if they vary by date.
        log_emissions: (T, K) log densities of each date's observation in each regime.
        mask: (T,) booleans, False where nothing was observed.

    Returns:
        A `Forward`: the log likelihood, its terms, and the predicted and filtered probabilities.
    """
    return answer(_questions.filtering, checked(initial, transition, log_emissions, mask))


def log_likelihood_terms(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Float[Array, " date"]:
    """One-step-ahead log densities, which sum to the log likelihood.

    Args:
        initial: (K,) probabilities of the first date's regime.
        transition: (K, K) probabilities indexed [from, to], or (T - 1, K, K) if they vary by date.
        log_emissions: (T, K) log densities of each date's observation in each regime.
        mask: (T,) booleans, False where nothing was observed.

    Returns:
        (T,) log p(y_t | earlier y).
    """
    return forward(initial, transition, log_emissions, mask).terms


def filter(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Float[Array, "date regime"]:
    """Hamilton's filter.

    Args:
        initial: (K,) probabilities of the first date's regime.
        transition: (K, K) probabilities indexed [from, to], or (T - 1, K, K) if they vary by date.
        log_emissions: (T, K) log densities of each date's observation in each regime.
        mask: (T,) booleans, False where nothing was observed.

    Returns:
        (T, K) regime probabilities, given the dates up to and including each.
    """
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
    """The forward-backward recursions, which are the E-step of EM.

    Args:
        initial: (K,) probabilities of the first date's regime.
        transition: (K, K) probabilities indexed [from, to], or (T - 1, K, K) if they vary by date.
        log_emissions: (T, K) log densities of each date's observation in each regime.
        mask: (T,) booleans, False where nothing was observed.
        length: dates from this one on are padding, and count for nothing.

    Returns:
        A `ForwardBackward`: the log likelihood, the smoothed probabilities and the expected moves.
    """
    return answer(_questions.smoothing, checked(initial, transition, log_emissions, mask, length))


def smooth(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Float[Array, "date regime"]:
    """Kim's smoother.

    Args:
        initial: (K,) probabilities of the first date's regime.
        transition: (K, K) probabilities indexed [from, to], or (T - 1, K, K) if they vary by date.
        log_emissions: (T, K) log densities of each date's observation in each regime.
        mask: (T,) booleans, False where nothing was observed.

    Returns:
        (T, K) regime probabilities, given all dates.
    """
    return forward_backward(initial, transition, log_emissions, mask).smoothed


def probabilities(arrays: Sequence, length: ArrayLike | None = None) -> dict[str, Array]:
    """The "predicted", "filtered" and "smoothed" ones, from one pass."""
    return answer(
        _questions.probabilities, checked(arrays[0], arrays[1], arrays[2], arrays[3], length)
    )


@keeps_precision
def leave_one_out(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Float[Array, " date"]:
    """Each date's log density given all the others.

    Args:
        initial: (K,) probabilities of the first date's regime.
        transition: (K, K) probabilities indexed [from, to], or (T - 1, K, K) if they vary by date.
        log_emissions: (T, K) log densities of each date's observation in each regime.
        mask: (T,) booleans, False where nothing was observed.

    Returns:
        (T,) log p(y_t | all other y); zero at masked dates.
    """
    return answer(_questions.deleted, checked(initial, transition, log_emissions, mask))


@keeps_precision
def sample_path(
    key: Array,
    initial: ArrayLike,
    transition: ArrayLike,
    log_emissions: ArrayLike,
    mask: Mask = None,
) -> Int[Array, " date"]:
    """Draw all the regimes given all dates, by forward filtering and backward sampling (FFBS).

    Args:
        key: a JAX random key.
        initial: (K,) probabilities of the first date's regime.
        transition: (K, K) probabilities indexed [from, to], or (T - 1, K, K) if they vary by date.
        log_emissions: (T, K) log densities of each date's observation in each regime.
        mask: (T,) booleans, False where nothing was observed.

    Returns:
        (T,) regimes, as positions.
    """
    return _sample_path(key, checked(initial, transition, log_emissions, mask))


@keeps_precision
def viterbi(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, mask: Mask = None
) -> Int[Array, " date"]:
    """The most likely path of regimes.

    Args:
        initial: (K,) probabilities of the first date's regime.
        transition: (K, K) probabilities indexed [from, to], or (T - 1, K, K) if they vary by date.
        log_emissions: (T, K) log densities of each date's observation in each regime.
        mask: (T,) booleans, False where nothing was observed.

    Returns:
        (T,) regimes, as positions.
    """
    return _viterbi(checked(initial, transition, log_emissions, mask))


@jax.custom_jvp
def _likelihood(chain: Chain) -> Array:
    return answer(_questions.total, chain)


@_likelihood.defjvp
def _likelihood_derivative(primals: tuple[Chain], tangents: tuple[Chain]) -> tuple[Array, Array]:
    (chain,), (change,) = primals, tangents
    total, (initial, transition, emissions) = answer(_questions.slopes, chain)
    moved = jnp.where(chain.seen[:, None], change.log_emissions, 0)
    moves = jax.tree.leaves(jax.tree.map(jnp.vdot, transition, change.transition))
    return total, (initial * change.initial).sum() + sum(moves) + (emissions * moved).sum()


@jax.jit
def _sample_path(key: Array, chain: Chain) -> Array:
    chain = lax.stop_gradient(chain)
    uniform = jax.random.uniform(quick_key(key), chain.log_emissions.shape[:1], chain.initial.dtype)
    return answer(_questions.path, chain, uniform)


@jax.jit
def _viterbi(chain: Chain) -> Array:
    start, moves, emissions = _in_logs.logs(lax.stop_gradient(chain).blanked())

    def step(best: Array, inputs: tuple) -> tuple[Array, Array]:
        scores = (best - best.max())[:, None] + inputs[0]
        return scores.max(0) + inputs[1], scores.argmax(0).astype(jnp.int32)

    last, table = lax.scan(step, start + emissions[0], (moves, emissions[1:]))
    return follow(last.argmax().astype(jnp.int32), table, reverse=True)
