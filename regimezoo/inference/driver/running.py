"""Running schedules: one alone, or those of many series side by side."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import islice
from typing import Generic, cast

import jax

from regimezoo._runtime import on_threads
from regimezoo.inference.driver.chunks import advance_all
from regimezoo.inference.driver.placement import Arguments, Placement, Stacks, Threads
from regimezoo.inference.progress import progress_bar
from regimezoo.inference.schedule import Advance, Call, Expect, OnHost, Result, Schedule
from regimezoo.models.model import Problem

Work = Advance | Call | OnHost


def run(schedule: Schedule[Result], problem: Problem, title: str | None = None) -> Result:
    """One schedule, with its lanes on all cores. With a `title` it shows a progress bar."""
    series = jax.device_put((problem.prior, problem.data))
    (result,) = _Driver([schedule], [series], Threads(), title).run()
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
    with jax.default_device(devices[0]):
        return _Driver(schedules, series, Stacks(devices), None).run()


class _Driver(Generic[Result]):
    """Takes a request from every schedule, and serves those for the same program together."""

    def __init__(
        self,
        schedules: Sequence[Schedule[Result]],
        series: Sequence[Arguments],
        placement: Placement,
        title: str | None,
    ) -> None:
        self.schedules, self.series, self.placement = schedules, series, placement
        self.bar = progress_bar(None, title or "", title is not None, "step")
        self.results: dict[int, Result | Exception] = {}
        self.waiting: dict[Hashable, dict[int, Work]] = defaultdict(dict)
        self.served: set[Hashable] = set()

    def run(self) -> list[Result | Exception]:
        with self.bar:
            for place in range(len(self.schedules)):
                self._resume(place, None)
            while self.waiting:
                program = next(iter(self.waiting))
                requests = self.waiting.pop(program)
                try:
                    answers = iter(self._serve(requests, program not in self.served))
                except Exception as error:
                    self.results |= dict.fromkeys(requests, error)
                    continue
                self.served.add(program)
                for place, request in requests.items():
                    self._resume(place, list(islice(answers, _lane_count(request))))
        return [self.results[place] for place in range(len(self.schedules))]

    def _resume(self, place: int, answer: list[object] | None) -> None:
        try:
            request = self.schedules[place].send(answer)
        except StopIteration as end:
            self.results[place] = end.value
        except Exception as error:
            self.results[place] = error
        else:
            if isinstance(request, Expect):
                self.bar.total = self.bar.n + request.steps
                self._resume(place, None)
            elif _lane_count(request):
                self.waiting[_program(request)][place] = request
            else:
                self._resume(place, [])

    def _serve(self, requests: dict[int, Work], first_time: bool) -> Sequence[object]:
        """The answers for all lanes, in order. The requests are of one kind."""
        first = next(iter(requests.values()))
        pairs = [(request, self.series[place]) for place, request in requests.items()]
        if isinstance(first, Advance):
            advances = cast(list[tuple[Advance, Arguments]], pairs)
            return advance_all(advances, self.placement, self.bar.update)
        calls = cast(list[tuple[Call | OnHost, Arguments]], pairs)
        lanes = [(item, *series) for request, series in calls for item in request.items]
        if isinstance(first, Call):
            return self.placement.map(first.function, first.static, lanes, lanes[0])

        def on_host(lane: Arguments) -> object:
            self.bar.update()
            return first.function(lane[0])

        return on_threads(on_host, lanes, first_alone=first_time)


def _lane_count(request: Work) -> int:
    return len(request.states if isinstance(request, Advance) else request.items)


def _program(request: Work) -> Hashable:
    if isinstance(request, Advance):
        return request.kernel
    return (request.function, request.static) if isinstance(request, Call) else request.function
