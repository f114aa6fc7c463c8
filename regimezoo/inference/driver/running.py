"""Running schedules: one alone, or those of many series side by side."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import islice
from typing import Generic, cast

import jax
import numpy as np
from jaxtyping import PyTree

from regimezoo._backend.interpreter import LOOPING_STEPS, interpreted
from regimezoo._backend.programs import compiled
from regimezoo._backend.runtime import core_count, current_device, on_threads, side_by_side
from regimezoo.inference.driver import placement
from regimezoo.inference.driver.chunks import advance_all
from regimezoo.inference.driver.placement import Arguments, Placement, Stacks, Threads
from regimezoo.inference.executors import attempt
from regimezoo.inference.progress import Progress
from regimezoo.inference.schedule import (
    Advance,
    Call,
    Expect,
    Foresee,
    Interpret,
    OnHost,
    Request,
    Result,
    Schedule,
    Worked,
)
from regimezoo.models.model import Problem, working_bytes

Work = Advance | Call | OnHost

_INNER_MEMBERS = 16  # such as the proposals that one chain weighs at once
_SERIES_AT_ONCE = 4  # on each core; a long run holds tens of megabytes, and more are no quicker


def run(schedule: Schedule[Result], problem: Problem, title: str | None = None) -> Result:
    """One schedule, with its batch members on all cores. With a `title` it shows its progress."""
    series, device = (problem.prior, problem.data), current_device()
    place: Placement = _stacks(problem, [device])
    if placement.takes_members_in_turn(device):
        series, place = jax.device_put(series), Threads()
    with Progress(title is not None) as progress:
        progress.say(title or "")
        (result,) = _Driver([schedule], [series], place, progress, title or "").run()
    if isinstance(result, Exception):
        raise result
    return result


def run_many(
    schedules: Sequence[Schedule[Result]],
    problems: Sequence[Problem],
    devices: Sequence[jax.Device],
) -> list[Result | Exception]:
    """The result or error of each schedule, for problems of one model and shape."""
    series = [(problem.prior, problem.data) for problem in problems]
    place = _stacks(problems[0], devices)
    # On a CPU each core has a driver, so that one's work on the host overlaps the others' calls.
    alone = len(devices) == 1 and placement.takes_members_in_turn(devices[0])
    drivers = min(core_count() if alone else 1, len(schedules))
    count = drivers * -(-len(schedules) // (drivers * _SERIES_AT_ONCE)) if alone else 1
    shares = iter(np.array_split(range(len(schedules)), count))
    results: dict[int, Result | Exception] = {}

    def drive() -> None:
        for share in shares:
            own = [schedules[n] for n in share], [series[n] for n in share]
            results.update(
                zip(share, _Driver(*own, place, Progress(shown=False)).run(), strict=True)
            )

    with jax.default_device(devices[0]):
        side_by_side([drive] * drivers)
    return [results[n] for n in range(len(schedules))]


def _stacks(problem: Problem, devices: Sequence[jax.Device]) -> Stacks:
    return Stacks(
        devices, _INNER_MEMBERS * working_bytes(problem.model, *problem.data.values.shape)
    )


class _Driver(Generic[Result]):
    """Takes a request from every schedule, and serves those for the same program together."""

    def __init__(
        self,
        schedules: Sequence[Schedule[Result]],
        series: Sequence[Arguments],
        placement: Placement,
        progress: Progress,
        title: str = "",
    ) -> None:
        self.schedules, self.series, self.placement = schedules, series, placement
        self.progress, self.title, self.stage = progress, title, ""
        self.results: dict[int, Result | Exception] = {}
        self.waiting: dict[Hashable, dict[int, Work]] = defaultdict(dict)

    def run(self) -> list[Result | Exception]:
        for place in range(len(self.schedules)):
            self._resume(place, None)
        while self.waiting:
            requests = self.waiting.pop(next(iter(self.waiting)))
            try:
                answers = iter(self._serve(requests))
            except Exception as error:
                self.results |= dict.fromkeys(requests, error)
                continue
            for place, request in requests.items():
                own = list(islice(answers, _member_count(request)))
                if failures := [answer for answer in own if isinstance(answer, Exception)]:
                    self.results[place] = failures[0]
                else:
                    self._resume(place, own)
        return [self.results[place] for place in range(len(self.schedules))]

    def _resume(self, place: int, answer: list[object] | None) -> None:
        try:
            request = self.schedules[place].send(answer)
            while not (isinstance(request, Work) and _member_count(request)):
                request = self.schedules[place].send(self._at_once(place, request))
        except StopIteration as end:
            self.results[place] = end.value
        except Exception as error:
            self.results[place] = error
        else:
            self.waiting[_program(request)][place] = request

    def _at_once(self, place: int, request: Request) -> PyTree:
        """The answer to a request that waits for no other series."""
        alone, series = isinstance(self.placement, Threads), self.series[place]
        if isinstance(request, Interpret):
            program = interpreted(request.function, LOOPING_STEPS)
            return program.each_if_brief(request.static, request.rows, *series) if alone else None
        if isinstance(request, Worked):
            self._count(request.steps)
        elif isinstance(request, Foresee) and alone:
            compiled(request.function).prepare(request.static, request.item, *series)
        elif isinstance(request, Expect):
            self.progress.expect(self.stage, 0)
            self.stage = request.unit
            self.progress.expect(self.stage, request.steps)
            self.progress.say(f"{self.title}: {request.doing}", self.stage)
        return []

    def _count(self, steps: int) -> None:
        self.progress.advance(self.stage, steps)

    def _serve(self, requests: dict[int, Work]) -> Sequence[object]:
        """The answers for all batch members, in order. The requests are of one kind."""
        first = next(iter(requests.values()))
        pairs = [(request, self.series[place]) for place, request in requests.items()]
        if isinstance(first, Advance):
            advances = cast(list[tuple[Advance, Arguments]], pairs)
            return advance_all(advances, self.placement, self._count)
        calls = cast(list[tuple[Call | OnHost, Arguments]], pairs)
        members = [(item, *series) for request, series in calls for item in request.items]
        if isinstance(first, Call):
            return self.placement.map(first.function, first.static, members)
        return on_threads(lambda member: attempt(first.function, member[0]), members)


def _member_count(request: Work) -> int:
    return len(request.states if isinstance(request, Advance) else request.items)


def _program(request: Work) -> Hashable:
    if isinstance(request, Advance):
        return request.kernel
    return (request.function, request.static) if isinstance(request, Call) else request.function
