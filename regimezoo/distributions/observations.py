"""Returns as compiled programs see them: fixed shapes, with masks for what is absent."""

from typing import Any, NamedTuple

import numpy as np

_BLOCK_ROWS = 16


class Gaps(NamedTuple):
    """The partly observed dates, in blocks that share one pattern of observed assets."""

    rows: Any  # (block, row) positions; unused slots point past the last date
    patterns: Any  # (block, asset), True where observed


class Observations(NamedTuple):
    """A pytree of data. Dates from `length` on are padding."""

    values: Any  # (date, asset), zero where missing
    observed: Any  # (date, asset)
    length: Any  # ()
    exog: Any  # (date, regressor), possibly with no columns
    gaps: Gaps | None = None

    @property
    def present(self) -> Any:
        """(date,) True where anything was observed."""
        return self.observed.any(axis=-1)


def observe(
    values: np.ndarray, exog: np.ndarray | None = None, pad_to: int | None = None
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
    )


def from_date(data: Observations, first: int, pad_to: int | None = None) -> Observations:
    """The dates of NumPy `data` from position `first` on."""
    rows = slice(first, int(data.length))
    return observe(
        np.where(data.observed[rows], data.values[rows], np.nan), data.exog[rows], pad_to
    )


def padded_length(length: int) -> int:
    """Round up by at most an eighth, so that similar lengths share compiled programs."""
    step = 1 << max(length.bit_length() - 4, 0)
    return -(-length // step) * step


def _find_gaps(observed: np.ndarray) -> Gaps | None:
    partial = np.flatnonzero(observed.any(axis=1) & ~observed.all(axis=1))
    if len(partial) == 0:
        return None
    patterns, which = np.unique(observed[partial], axis=0, return_inverse=True)
    blocks = []
    for index, pattern in enumerate(patterns):
        rows = partial[which == index]
        blocks += [(rows[i : i + _BLOCK_ROWS], pattern) for i in range(0, len(rows), _BLOCK_ROWS)]
    count = padded_length(max(len(blocks), 4))
    gaps = Gaps(
        np.full((count, _BLOCK_ROWS), len(observed), np.int32),
        np.ones((count, observed.shape[1]), bool),
    )
    for index, (rows, pattern) in enumerate(blocks):
        gaps.rows[index, : len(rows)] = rows
        gaps.patterns[index] = pattern
    return gaps
