"""The recursions."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp

from regimezoo.chain._inputs import checked, keeps_precision


class Forward(NamedTuple):
    log_likelihood: Array
    terms: Array
    predicted: Array
    filtered: Array


class ForwardBackward(NamedTuple):
    log_likelihood: Array
    smoothed: Array
    transition_counts: Array


def _log(x: Array) -> Array:
    return jnp.where(x > 0, jnp.log(jnp.where(x > 0, x, 1)), -1e30)


def _prepare(initial: Any, transition: Any, log_emissions: Any, mask: Any) -> Any:
    initial, transition, log_emissions, mask = checked(initial, transition, log_emissions, mask)
    if mask is not None:
        log_emissions = jnp.where(mask[:, None], log_emissions, 0)
    dates, regimes = log_emissions.shape
    moves = jnp.broadcast_to(_log(transition), (dates - 1, regimes, regimes))
    return _log(initial), moves, jnp.maximum(log_emissions, -1e30)


@jax.jit
def _forward(start: Array, moves: Array, emissions: Array) -> Any:
    def step(predicted: Array, inputs: Any) -> Any:
        term = logsumexp(predicted + inputs[1])
        filtered = predicted + inputs[1] - term
        return logsumexp(filtered[:, None] + inputs[0], 0), (term, predicted, filtered)

    padded = jnp.concatenate([moves, jnp.zeros((1, *moves.shape[1:]), moves.dtype)])
    return lax.scan(step, start, (padded, emissions))[1]


@jax.jit
def _backward(moves: Array, emissions: Array, terms: Array) -> Array:
    def step(later: Array, inputs: Any) -> Any:
        now = logsumexp(inputs[0] + inputs[1] + later, 1)
        return now, now

    last = jnp.zeros_like(emissions[0])
    rest = lax.scan(step, last, (moves, (emissions - terms[:, None])[1:]), reverse=True)[1]
    return jnp.concatenate([rest, last[None]])


@keeps_precision
def forward(initial: Any, transition: Any, log_emissions: Any, mask: Any = None) -> Forward:
    terms, predicted, filtered = _forward(*_prepare(initial, transition, log_emissions, mask))
    return Forward(terms.sum(), terms, jnp.exp(predicted), jnp.exp(filtered))


def log_likelihood(initial: Any, transition: Any, log_emissions: Any, mask: Any = None) -> Array:
    return forward(initial, transition, log_emissions, mask).log_likelihood


def log_likelihood_terms(
    initial: Any, transition: Any, log_emissions: Any, mask: Any = None
) -> Array:
    return forward(initial, transition, log_emissions, mask).terms


def filter(initial: Any, transition: Any, log_emissions: Any, mask: Any = None) -> Array:
    return forward(initial, transition, log_emissions, mask).filtered


@keeps_precision
def forward_backward(
    initial: Any, transition: Any, log_emissions: Any, mask: Any = None, *, length: Any = None
) -> ForwardBackward:
    start, moves, emissions = _prepare(initial, transition, log_emissions, mask)
    terms, _, filtered = _forward(start, moves, emissions)
    later = _backward(moves, emissions, terms)
    counts = jnp.exp(
        filtered[:-1, :, None] + moves + (emissions + later - terms[:, None])[1:, None]
    )
    if length is not None:
        counts *= (jnp.arange(1, terms.size) < length)[:, None, None]
    counts = counts.sum(0) if jnp.ndim(transition) == 2 else counts
    return ForwardBackward(terms.sum(), jnp.exp(filtered + later), counts)


def smooth(initial: Any, transition: Any, log_emissions: Any, mask: Any = None) -> Array:
    return forward_backward(initial, transition, log_emissions, mask).smoothed


@keeps_precision
def leave_one_out(initial: Any, transition: Any, log_emissions: Any, mask: Any = None) -> Array:
    start, moves, emissions = _prepare(initial, transition, log_emissions, mask)
    terms, predicted, _ = _forward(start, moves, emissions)
    others = predicted + _backward(moves, emissions, terms)
    return logsumexp(others + emissions, 1) - logsumexp(others, 1)


@keeps_precision
def sample_path_and_likelihood(
    key: Array, initial: Any, transition: Any, log_emissions: Any, mask: Any = None
) -> tuple[Array, Array]:
    start, moves, emissions = _prepare(initial, transition, log_emissions, mask)
    terms, _, filtered = _forward(start, moves, emissions)
    scores = filtered + jax.random.gumbel(key, filtered.shape, filtered.dtype)
    return _trace_back(scores, moves), terms.sum()


@jax.jit
def _trace_back(scores: Array, moves: Array) -> Array:
    table = jnp.argmax(scores[:-1, :, None] + moves, 1).astype(jnp.int32)
    last = jnp.argmax(scores[-1]).astype(jnp.int32)
    rest = lax.scan(lambda regime, row: (row[regime],) * 2, last, table, reverse=True)[1]
    return jnp.concatenate([rest, last[None]])


def sample_path(
    key: Array, initial: Any, transition: Any, log_emissions: Any, mask: Any = None
) -> Array:
    return sample_path_and_likelihood(key, initial, transition, log_emissions, mask)[0]


@keeps_precision
def viterbi(initial: Any, transition: Any, log_emissions: Any, mask: Any = None) -> Array:
    start, moves, emissions = _prepare(initial, transition, log_emissions, mask)
    first = start + emissions[0]
    rest = lax.scan(
        lambda best, x: (jnp.max(best[:, None] + x[0], 0) + x[1],) * 2,
        first,
        (moves, emissions[1:]),
    )[1]
    return _trace_back(jnp.concatenate([first[None], rest]), moves)
