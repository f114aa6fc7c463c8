"""One line on standard error that says what a job is doing, and about how long it will take."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

from regimezoo._backend import cancelling, stopwatch
from regimezoo._utils.words import counted

_REFRESH_SECONDS, _FEWEST_MEASURED_SECONDS = 0.25, 0.5
_NEARLY_DONE = 0.8  # the most that a running task counts as done
_TASK_UNITS = "fit", "simulation"
_ROWS = 20  # tqdm would hide the line in a terminal that reports none
_FORMAT = "{desc}{postfix} |{bar:10}| {elapsed}"  # a narrow terminal cuts off the end


def wants_progress(progress: bool | None) -> bool:
    """By default it shows in a terminal or a notebook, and not in a log."""
    if progress is None:
        return (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
    return bool(progress)


@dataclass
class _Work:
    """Of one kind, such as fits or dates."""

    total: int = 0
    done: int = 0
    seconds: float = 0.0

    @property
    def seconds_each(self) -> float:
        return self.seconds / self.done if self.done else 0.0

    @property
    def most(self) -> int:
        return max(self.total, self.done)

    @property
    def seconds_left(self) -> float:
        return max(self.total - self.done, 0) * self.seconds_each


@dataclass(eq=False)
class _Task:
    """A fit or a simulation that is running, and that does not report its steps."""

    unit: str
    text: str
    seconds: float = 0.0


class Progress:
    """Counts each kind of work apart, and times it without the compiling. Threads may share it.

    Tasks that run side by side share the time equally. Other work is timed while none runs.
    """

    def __init__(self, shown: bool) -> None:
        self._shown, self._lock = shown, threading.RLock()
        self._work: dict[str, _Work] = {}
        self._text, self._unit = "", ""
        self._tasks: list[_Task] = []
        self._last, self._unclaimed = stopwatch.working_seconds(), 0.0
        self._bar: Any = None
        self._closed = threading.Event()

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed.set()
            if self._bar is not None:
                self._bar.close()

    def expect(self, unit: str, count: int) -> None:
        """That many are still to come."""
        with self._lock:
            work = self._work.setdefault(unit, _Work())
            work.total = work.done + count

    def say(self, text: str, unit: str = "") -> None:
        """What is happening. With a `unit`, the count of those follows."""
        with self._lock:
            self._text, self._unit = text, unit
            self._draw()

    def advance(self, unit: str, count: int = 1) -> None:
        cancelling.stop_if_cancelled()
        with self._lock:
            self._tick()
            self._record(unit, count, self._unclaimed)
            self._unclaimed = 0.0

    def fitting(self, model: object) -> AbstractContextManager[None]:
        """Around each of a job's fits, which were expected as "fit"."""
        return self._running(_Task("fit", f"Fitting {type(model).__name__}"))

    def simulating(self, name: str) -> AbstractContextManager[None]:
        """Around each of a job's simulations, which were expected as "simulation"."""
        return self._running(_Task("simulation", f"Simulating {name}"))

    def line(self) -> tuple[str, float, str]:
        """The text, the share that is done, and the outlook. It names the newest running task."""
        self._tick()
        spent = sum(work.seconds for work in self._work.values())
        left = sum(work.seconds_left for work in self._work.values())
        for task in self._tasks:
            usual = self._work[task.unit].seconds_each
            begun = min(task.seconds, _NEARLY_DONE * usual)
            # One that has overrun the others is likely to overrun as much again.
            spent, left = spent + begun, left - begun + max(task.seconds - usual, 0)
        tasks = [work for unit, work in self._work.items() if unit in _TASK_UNITS and work.total]
        known = spent >= _FEWEST_MEASURED_SECONDS and all(work.done for work in tasks)
        if known:
            share = spent / (spent + max(left, 0))
        else:
            share = sum(work.done for work in tasks) / max(sum(work.most for work in tasks), 1)
        if stopwatch.is_compiling():
            return self._doing(), share, "compiling"
        return self._doing(), share, f"about {_duration(left)} left" if known and left > 0 else ""

    def _doing(self) -> str:
        if self._tasks:
            newest = self._tasks[-1]
            alike = self._work[newest.unit]
            begun = alike.done + sum(task.unit == newest.unit for task in self._tasks)
            return f"{newest.text}, {alike.done + 1} of {max(alike.total, begun)}"
        if (work := self._work.get(self._unit)) and work.total:
            return f"{self._text}, {work.done:,} of {counted(work.most, self._unit)}"
        return self._text

    @contextmanager
    def _running(self, task: _Task) -> Iterator[None]:
        with self._lock:
            self._tick()
            self._work.setdefault(task.unit, _Work())
            self._tasks.append(task)
            self._draw()
        try:
            yield
        finally:
            with self._lock:
                self._tick()
                self._tasks.remove(task)
                self._record(task.unit, 1, task.seconds)

    def _tick(self) -> None:
        """Share out the time since the last call."""
        now = stopwatch.working_seconds()
        passed, self._last = now - self._last, now
        for task in self._tasks:
            task.seconds += passed / len(self._tasks)
        self._unclaimed += 0 if self._tasks else passed

    def _record(self, unit: str, count: int, seconds: float) -> None:
        work = self._work.setdefault(unit, _Work())
        work.done, work.seconds = work.done + count, work.seconds + seconds

    def _draw(self) -> None:
        with self._lock:
            if not self._shown or self._closed.is_set():
                return
            text, share, outlook = self.line()
            if self._bar is None:
                from tqdm import tqdm

                self._bar = tqdm(desc=text, total=1.0, leave=False, nrows=_ROWS, bar_format=_FORMAT)
                threading.Thread(target=self._keep_drawing, daemon=True).start()
            self._bar.desc, self._bar.n, self._bar.postfix = text, share, outlook
            self._bar.refresh()

    def _keep_drawing(self) -> None:
        while not self._closed.wait(_REFRESH_SECONDS):
            self._draw()


@contextmanager
def counting(text: str, total: int, unit: str, shown: bool) -> Iterator[Callable[..., None]]:
    """For a job with one kind of work. Call what it yields with each count that is finished."""
    with Progress(shown) as progress:
        progress.expect(unit, total)
        progress.say(text, unit)
        yield lambda count=1: progress.advance(unit, count)


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(round(seconds), 1)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
