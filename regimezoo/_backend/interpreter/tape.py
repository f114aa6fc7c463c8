"""A list of NumPy calls, and the loops and branches over such lists.

Every array has one more axis than JAX's, the last. It runs over a batch, and has size one where all
members share the value, so that NumPy's broadcasting does what `vmap` would.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np


class Step(NamedTuple):
    rule: Callable[..., Any]
    reads: tuple[int, ...]  # slots
    writes: int


class Tape(NamedTuple):
    """Its slots hold the arguments, then the constants, then what the steps write."""

    slots: list[np.ndarray | None]  # all but the arguments
    steps: list[Step]
    results: list[int]
    largest: list[int]  # by argument, the most elements of any array that depends on it
    length: int  # about how many steps a run takes, with those in loops

    def run(self, *arguments: np.ndarray) -> list[np.ndarray]:
        slots: list[Any] = [*arguments, *self.slots]
        for rule, reads, writes in self.steps:
            if len(reads) == 1:
                slots[writes] = rule(slots[reads[0]])
            elif len(reads) == 2:
                slots[writes] = rule(slots[reads[0]], slots[reads[1]])
            else:
                slots[writes] = rule(*[slots[slot] for slot in reads])
        return [slots[slot] for slot in self.results]


def scan(
    body: Tape, constants: int, carried: int, length: int, reverse: bool, *arguments: np.ndarray
) -> list[np.ndarray]:
    fixed, carry = arguments[:constants], list(arguments[constants : constants + carried])
    sequences, rows = arguments[constants + carried :], []
    for position in reversed(range(length)) if reverse else range(length):
        outputs = body.run(*fixed, *carry, *[sequence[position] for sequence in sequences])
        carry = outputs[:carried]
        rows.append(outputs[carried:])
    columns = zip(*(rows[::-1] if reverse else rows), strict=True)
    return carry + [np.array(of_one_batch(column)) for column in columns]


def while_loop(
    condition: Tape, body: Tape, counts: tuple[int, int], *arguments: np.ndarray
) -> list[np.ndarray]:
    """`counts` are those of the condition's constants and of the body's."""
    tested, fixed = arguments[: counts[0]], arguments[counts[0] : sum(counts)]
    carry = list(arguments[sum(counts) :])
    while (going := condition.run(*tested, *carry)[0]).any():
        moved = body.run(*fixed, *carry)
        pairs = zip(moved, carry, strict=True)
        carry = moved if going.all() else [np.where(going, new, old) for new, old in pairs]
    return carry


def switch(branches: Sequence[Tape], index: np.ndarray, *arguments: np.ndarray) -> list[np.ndarray]:
    first, *others = np.unique(index)
    outputs = branches[first].run(*arguments)
    for other in others:
        pairs = zip(branches[other].run(*arguments), outputs, strict=True)
        outputs = [np.where(index == other, new, old) for new, old in pairs]
    return outputs


def of_one_batch(arrays: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
    """With the shared ones repeated, if any is not shared."""
    size = max(array.shape[-1] for array in arrays)
    return [array if array.shape[-1] == size else array.repeat(size, -1) for array in arrays]
