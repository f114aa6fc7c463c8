"""The loop over a kernel's steps: compiled within a chunk, and in Python between chunks."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PyTree

from regimezoo._utils.types import Prior
from regimezoo.distributions.observations import Observations
from regimezoo.inference.driver.placement import Arguments, Placement
from regimezoo.inference.kernel import Kernel, Report
from regimezoo.inference.schedule import Advance, Foresee, Member


class Chunk(NamedTuple):
    state: PyTree
    settings: PyTree
    span: Int[np.ndarray, "3"]  # the first step's number, the number to stop at, and the thinning


class Carry(NamedTuple):
    number: Int[Array, ""]
    state: PyTree
    reports: Report


def run_chunk(kernel: Kernel, chunk: Chunk, prior: Prior, data: Observations) -> Carry:
    """One batch member's steps, until the chunk ends or the batch member is done."""
    first, stop, thin = jnp.asarray(chunk.span)
    step = jax.jit(kernel.step)  # so that finding the shapes does not trace it a second time

    def take_step(carry: Carry) -> Carry:
        state, report = step(carry.state, chunk.settings, prior, data)
        draws = _store(carry.reports.draw, carry.number // thin - first // thin, report.draw)
        stats = _store(carry.reports.stats, carry.number - first, report.stats)
        return Carry(carry.number + 1, state, Report(draws, stats))

    shapes = step.eval_shape(chunk.state, chunk.settings, prior, data)[1]
    empty = Report(_rows(shapes.draw, kernel.draws_per_chunk()), _rows(shapes.stats, kernel.chunk))
    return jax.lax.while_loop(
        lambda carry: (carry.number < stop) & ~kernel.done(carry.state),
        take_step,
        Carry(first, chunk.state, empty),
    )


def foresee_steps(kernel: Kernel, state: PyTree, settings: PyTree) -> Foresee:
    return Foresee(run_chunk, kernel, Chunk(state, settings, np.zeros(3, int)))


def _rows(shapes: PyTree, count: int) -> PyTree:
    return jax.tree.map(lambda row: jnp.zeros((count, *row.shape), row.dtype), shapes)


def _store(rows: PyTree, position: Int[Array, ""], row: PyTree) -> PyTree:
    return jax.tree.map(lambda many, one: many.at[position].set(one, mode="drop"), rows, row)


def advance_all(
    requests: Sequence[tuple[Advance, Arguments]],
    placement: Placement,
    count_steps: Callable[[int], object],
) -> list[Member]:
    """Every batch member of some requests for one kernel, with its series' prior and data."""
    kernel = requests[0][0].kernel
    members = [
        _Running(request, position, series)
        for request, series in requests
        for position in range(len(request.states))
    ]
    running = members
    while running:
        chunks = [(member.next_chunk(), *member.series) for member in running]
        results = placement.map(run_chunk, kernel, chunks)
        count_steps(
            sum(member.take(result) for member, result in zip(running, results, strict=True))
        )
        running = [member for member in running if not member.finished()]
    return [member.result() for member in members]


class _Running:
    """A batch member between chunks."""

    def __init__(self, request: Advance, position: int, series: Arguments) -> None:
        self.request, self.position, self.series = request, position, series
        self.state, self.number = request.states[position], 0
        self.reports: list[Report] = []

    def next_chunk(self) -> Chunk:
        kernel, _, steps, settings, thin = self.request
        stop = min(self.number + min(kernel.chunk, kernel.draws_per_chunk() * thin), steps)
        return Chunk(self.state, settings(self.position), np.array([self.number, stop, thin]))

    def take(self, result: Carry) -> int:
        """Keep the rows that a chunk filled, and say how many steps it took."""
        first, stop, thin = self.number, int(result.number), self.request.thin
        draws = _head(result.reports.draw, stop // thin - first // thin)
        self.reports.append(Report(draws, _head(result.reports.stats, stop - first)))
        self.state, self.number = result.state, stop
        return stop - first

    def finished(self) -> bool:
        return self.number == self.request.steps or bool(self.request.kernel.done(self.state))

    def result(self) -> Member:
        reports, self.reports = self.reports, []
        return Member(self.state, *jax.tree.map(lambda *rows: np.concatenate(rows), *reports))


def _head(rows: PyTree, count: int) -> PyTree:
    return jax.tree.map(lambda array: array[:count].copy(), rows)
