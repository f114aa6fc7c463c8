"""What is asked of a forward pass, and which pass answers it on which device."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, PyTree

from regimezoo._backend.dispatch import alone, dispatched, mended, over_groups
from regimezoo.chain import _in_blocks, _in_logs, _in_parallel, _scaled, _side_by_side
from regimezoo.chain._inputs import Chain, Result
from regimezoo.chain._loops import UNROLLED_REGIMES, either
from regimezoo.chain.product import Product

Pass = _scaled.Pass | _in_logs.Pass
Arguments = tuple[Chain, *tuple[Array, ...]]

# A loop keeps an accelerator busy once batch members times regimes cubed passes the first. The
# second bounds the entries of the matrices that a scan over all dates holds.
_FILLING_WORK, _MOST_ENTRIES = 1 << 18, 1 << 27


class Forward(NamedTuple):
    """What Hamilton's filter yields.

    Attributes:
        log_likelihood: log p(y).
        terms: (T,) log p(y_t | earlier y).
        predicted: (T, K) regime probabilities, given the dates before each.
        filtered: (T, K) regime probabilities, given the dates up to and including each.
    """

    log_likelihood: Array
    terms: Float[Array, " date"]
    predicted: Float[Array, "date regime"]
    filtered: Float[Array, "date regime"]


class ForwardBackward(NamedTuple):
    """What the smoother yields.

    Attributes:
        log_likelihood: log p(y).
        smoothed: (T, K) regime probabilities, given all dates.
        transition_counts: the expected number of each move, shaped like the transitions.
    """

    log_likelihood: Array
    smoothed: Float[Array, "date regime"]
    transition_counts: Array


def total(passes: Pass) -> Array:
    return jnp.where(passes.chain.inside, passes.terms, 0).sum()


def filtering(passes: Pass) -> Forward:
    terms = passes.terms
    # A masked date's term is the log of a row sum, so zero but for rounding if rows sum to one.
    rounding = ~passes.chain.seen & (jnp.abs(terms) < 64 * jnp.finfo(terms.dtype).eps)
    terms -= lax.stop_gradient(jnp.where(rounding, terms, 0))
    return Forward(terms.sum(), terms, passes.predicted, passes.filtered)


def smoothing(passes: Pass) -> ForwardBackward:
    smoothed, counts, _, _ = passes.smoothing()
    return ForwardBackward(total(passes), smoothed * passes.chain.inside[:, None], counts)


def probabilities(passes: Pass) -> dict[str, Array]:
    smoothed = smoothing(passes).smoothed
    return {"predicted": passes.predicted, "filtered": passes.filtered, "smoothed": smoothed}


def slopes(passes: Pass) -> tuple[Array, tuple[Array, Array, Array]]:
    smoothed, _, initial, transition = passes.smoothing()
    return total(passes), (initial, transition, smoothed)


def deleted(passes: Pass) -> Array:
    return jnp.where(passes.chain.seen, passes.leave_one_out(), 0)


def path(passes: Pass, uniform: Array) -> Array:
    return passes.follow(*passes.predecessors(uniform))


@partial(jax.jit, static_argnums=0)
def answer(question: Callable[..., Result], chain: Chain, *more: Array) -> Result:
    """`question` of a pass over `chain`: a scaled one where that is exact, else one in logs."""
    if isinstance(chain.transition, Product):  # too large for logs; and it makes every move
        return question(_scaled.forward(chain.blanked()), *more)
    return dispatched(Asking(question), (chain.blanked(), *more))


@dataclass(frozen=True)
class Asking:
    question: Callable[..., PyTree]

    def alone(self, arguments: Arguments) -> PyTree:
        return self._guarded(_scaled.forward(arguments[0]), arguments)

    def interpreted(self, arguments: Arguments) -> PyTree:
        forward = _in_blocks.forward if _in_blocks.suits(arguments[0]) else _scaled.forward
        return self._guarded(forward(arguments[0]), arguments)

    def in_batch(self, arguments: Arguments, on_cpu: bool) -> PyTree:
        members, dates, regimes = arguments[0].log_emissions.shape
        if on_cpu:
            if self.question is total and members > 1 and regimes <= UNROLLED_REGIMES:
                return self._totals(arguments[0])
            # A pass that keeps every date is quicker in turn, while its arrays are in the cache.
            return lax.map(partial(alone, self), arguments)
        entries = members * regimes**2
        if entries * regimes <= _FILLING_WORK and entries * dates <= _MOST_ENTRIES:
            return jax.vmap(partial(self._by, _in_parallel.forward))(arguments)
        fast = jax.vmap(_scaled.forward)(arguments[0])
        answers = jax.vmap(self.question)(fast, *arguments[1:])
        return self._mended(answers, fast.exact, partial(_member, arguments))

    def _guarded(self, fast: _scaled.Pass, arguments: Arguments) -> PyTree:
        return either(
            fast.exact,
            lambda: self.question(fast, *arguments[1:]),
            lambda: self._by(_in_logs.forward, arguments),
        )

    def _totals(self, chains: Chain) -> Array:
        def of_group(group: Chain) -> Array:
            end = _side_by_side_filtered(group)
            return self._mended(end.log_likelihood, end.exact, partial(_member, (group,)))

        return over_groups(of_group, chains)

    def _mended(
        self, answers: PyTree, exact: Bool[Array, " member"], own: Callable[[Array], Arguments]
    ) -> PyTree:
        """Only the batch members that are not exact are done again, in logs."""
        return mended(answers, exact, lambda member: self._by(_in_logs.forward, own(member)))

    def _by(self, forward: Callable[[Chain], Pass], arguments: Arguments) -> PyTree:
        return self.question(forward(arguments[0]), *arguments[1:])


def _member(arrays: PyTree, member: Array) -> PyTree:
    return jax.tree.map(itemgetter(member), arrays)


def _side_by_side_filtered(chains: Chain) -> _side_by_side.Filtered:
    """Of arrays whose first axis is the batch members."""
    initial, transition, emissions = (jnp.moveaxis(array, 0, -1) for array in chains[:3])
    dates = len(emissions)
    size = _side_by_side.block_size(initial.dtype)
    varying = transition.ndim == 4
    padded = jnp.pad(emissions, ((0, -dates % size), (0, 0), (0, 0)))
    moves = jnp.pad(transition, ((1, -dates % size), *[(0, 0)] * 3)) if varying else None

    def emit(_: None, __: None, first: Array, count: Array) -> _side_by_side.Block:
        logs, matrices = _side_by_side.rows_from((padded, moves), first, size)
        return _side_by_side.Block(matrices if varying else transition, logs, None, None)

    return _side_by_side.filtered(emit, None, initial, None, dates)
