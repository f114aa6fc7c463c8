"""Running schedules: one alone, or those of many series side by side."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Generic, cast

import jax

from regimezoo._runtime import current_device, on_threads
from regimezoo.inference.driver import placement
from regimezoo.inference.driver.chunks import advance_all
from regimezoo.inference.driver.placement import Arguments, Placement, Stacks, Threads
from regimezoo.inference.executors import attempt
from regimezoo.inference.progress import progress_bar
from regimezoo.inference.schedule import Advance, Call, Expect, OnHost, Result, Schedule
from regimezoo.models.model import Problem, working_bytes

if TYPE_CHECKING:
    from tqdm import tqdm

Work = Advance | Call | OnHost

_INNER_LANES = 16  # such as the proposals that one chain weighs at once


def run(schedule: Schedule[Result], problem: Problem, title: str | None = None) -> Result:
    """One schedule, with its lanes on all cores. With a `title` it shows a progress bar."""
    series, device = (problem.prior, problem.data), current_device()
    place: Placement = _stacks(problem, [device])
    if placement.takes_lanes_in_turn(device):
        series, place = jax.device_put(series), Threads()
    with progress_bar(None, title or "", title is not None, "step") as bar:
        (result,) = _Driver([schedule], [series], place, bar).run()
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
    with jax.default_device(devices[0]), progress_bar(None, "", shown=False) as bar:
        return _Driver(schedules, series, _stacks(problems[0], devices), bar).run()


def _stacks(problem: Problem, devices: Sequence[jax.Device]) -> Stacks:
    return Stacks(devices, _INNER_LANES * working_bytes(problem.model, *problem.data.values.shape))


class _Driver(Generic[Result]):
    """Takes a request from every schedule, and serves those for the same program together."""

    def __init__(
        self,
        schedules: Sequence[Schedule[Result]],
        series: Sequence[Arguments],
        placement: Placement,
        bar: "tqdm",
    ) -> None:
        self.schedules, self.series, self.placement, self.bar = schedules, series, placement, bar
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
                own = list(islice(answers, _lane_count(request)))
                if failures := [answer for answer in own if isinstance(answer, Exception)]:
                    self.results[place] = failures[0]
                else:
                    self._resume(place, own)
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

    def _serve(self, requests: dict[int, Work]) -> Sequence[object]:
        """The answers for all lanes, in order. The requests are of one kind."""
        first = next(iter(requests.values()))
        pairs = [(request, self.series[place]) for place, request in requests.items()]
        if isinstance(first, Advance):
            advances = cast(list[tuple[Advance, Arguments]], pairs)
            return advance_all(advances, self.placement, self.bar.update)
        calls = cast(list[tuple[Call | OnHost, Arguments]], pairs)
        lanes = [(item, *series) for request, series in calls for item in request.items]
        if isinstance(first, Call):
            found = self.placement.map(first.function, first.static, lanes)
        else:
            found = on_threads(lambda lane: attempt(first.function, lane[0]), lanes)
        self.bar.update(0 if self.bar.total else len(lanes))
        return found


def _lane_count(request: Work) -> int:
    return len(request.states if isinstance(request, Advance) else request.items)


def _program(request: Work) -> Hashable:
    if isinstance(request, Advance):
        return request.kernel
    return (request.function, request.static) if isinstance(request, Call) else request.function
