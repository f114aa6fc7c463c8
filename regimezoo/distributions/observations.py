"""Returns as compiled programs see them: fixed shapes, with masks for what is absent."""

from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

# NumPy arrays on the host and tracers in compiled code, and each side uses its own methods.
ArrayOrTracer: TypeAlias = Any

_BLOCK_ROWS, _LEAST_STEP = 16, 64


class Gaps(NamedTuple):
    """The partly observed dates, in blocks that share one pattern of observed assets."""

    rows: Int[ArrayOrTracer, "block row"]  # positions; unused slots point past the last date
    patterns: Bool[ArrayOrTracer, "block asset"]  # True where observed


class Observations(NamedTuple):
    """A pytree of data. Dates from `length` on are padding."""

    values: Float[ArrayOrTracer, "date asset"]  # zero where missing
    observed: Bool[ArrayOrTracer, "date asset"]
    length: Int[ArrayOrTracer, ""]
    exog: Float[ArrayOrTracer, "date regressor"]  # possibly with no columns
    gaps: Gaps | None = None
    # For a model with recursions: their state entering the first date, if not their usual start;
    # and what they give at values that a fit holds fixed.
    recursion_state: Float[ArrayOrTracer, " entry"] | None = None
    summary: ArrayOrTracer = None
    realized: Float[ArrayOrTracer, "date asset"] | None = None  # zero where missing

    @property
    def memory(self) -> ArrayOrTracer:
        """The released name of `recursion_state`."""
        return self.recursion_state

    @property
    def present(self) -> Bool[ArrayOrTracer, " date"]:
        """True where anything was observed."""
        return self.observed.any(axis=-1)


def observe(
    values: np.ndarray,
    exog: np.ndarray | None = None,
    pad_to: int | None = None,
    realized: np.ndarray | None = None,
) -> Observations:
    """Pack returns (date, asset), NaN where missing, padded with empty dates to `pad_to`."""
    length = len(values)
    padding = ((0, (pad_to or length) - length), (0, 0))
    observed = np.pad(~np.isnan(values), padding)
    return Observations(
        values=np.pad(np.nan_to_num(values), padding),
        observed=observed,
        length=np.asarray(length, np.int32),
        exog=np.pad(np.zeros((length, 0)) if exog is None else exog, padding),
        gaps=_find_gaps(observed),
        realized=None if realized is None else np.pad(np.nan_to_num(realized), padding),
    )


def observe_traced(
    values: Float[Array, "date asset"], exog: Float[Array, "date x"]
) -> Observations:
    """`observe` in JAX. Gaps cannot be grouped unseen, so every date is a block of its own."""
    observed, rows = ~jnp.isnan(values), jnp.arange(len(values))[:, None]
    gaps = Gaps(rows, observed | ~observed.any(1, keepdims=True))
    return Observations(
        jnp.where(observed, values, 0), observed, jnp.int32(len(values)), exog, gaps
    )


def from_date(data: Observations, first: int, pad_to: int | None = None) -> Observations:
    """The dates of NumPy `data` from position `first` on."""
    rows = slice(first, int(data.length))
    values = np.where(data.observed[rows], data.values[rows], np.nan)
    realized = None if data.realized is None else data.realized[rows]
    return observe(values, data.exog[rows], pad_to, realized)


def padded_length(length: int) -> int:
    """One of four sizes to an octave, so that most series share their programs with others."""
    return _rounded_up(length, _LEAST_STEP)


def _rounded_up(count: int, least_step: int) -> int:
    step = max(1 << max(count.bit_length() - 3, 0), least_step)
    return -(-count // step) * step


def _find_gaps(observed: np.ndarray) -> Gaps | None:
    partial = np.flatnonzero(observed.any(axis=1) & ~observed.all(axis=1))
    if len(partial) == 0:
        return None
    patterns, which = np.unique(observed[partial], axis=0, return_inverse=True)
    blocks = []
    for index, pattern in enumerate(patterns):
        rows = partial[which == index]
        blocks += [(rows[i : i + _BLOCK_ROWS], pattern) for i in range(0, len(rows), _BLOCK_ROWS)]
    count = _rounded_up(len(blocks), 4)
    gaps = Gaps(
        np.full((count, _BLOCK_ROWS), len(observed), np.int32),
        np.ones((count, observed.shape[1]), bool),
    )
    for index, (rows, pattern) in enumerate(blocks):
        gaps.rows[index, : len(rows)] = rows
        gaps.patterns[index] = pattern
    return gaps
