"""One line on standard error that says what a job is doing, and about how long it will take."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from regimezoo._backend import cancelling, stopwatch
from regimezoo._utils.words import counted

_REFRESH_SECONDS, _FEWEST_MEASURED_SECONDS = 0.25, 0.5
_NEARLY_DONE = 0.8  # the most that a running fit counts as done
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
    def share(self) -> float:
        return self.done / max(self.total, self.done, 1)

    @property
    def seconds_left(self) -> float:
        return max(self.total - self.done, 0) * self.seconds_each


class Progress:
    """Counts each kind of work apart, and times it without the compiling. Threads may share it.

    Fits that run side by side share the time equally. Other work is timed while none runs.
    """

    def __init__(self, shown: bool) -> None:
        self._shown, self._lock = shown, threading.RLock()
        self._work: dict[str, _Work] = {}
        self._text, self._unit, self._begun = "", "", 0
        self._fits: dict[tuple[str, int], float] = {}  # the seconds of each that is running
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

    @contextmanager
    def fitting(self, model: object) -> Iterator[None]:
        """Around each of a job's fits, which were expected as "fit"."""
        with self._lock:
            self._tick()
            self._begun += 1
            running = type(model).__name__, self._begun
            self._fits[running] = 0.0
            self._draw()
        try:
            yield
        finally:
            with self._lock:
                self._tick()
                self._record("fit", 1, self._fits.pop(running))

    def line(self) -> tuple[str, float, str]:
        """The text, the share that is done, and the outlook. It names the newest running fit."""
        self._tick()
        text, work = self._text, self._work.get(self._unit)
        if work and work.total:
            text += f", {work.done:,} of {counted(max(work.total, work.done), self._unit)}"
        fits = self._work.get("fit", _Work())
        if self._fits:
            name, total = next(reversed(self._fits))[0], max(fits.total, self._begun)
            text = f"Fitting {name}, {fits.done + 1} of {total}"
        begun = sum(min(own, _NEARLY_DONE * fits.seconds_each) for own in self._fits.values())
        spent = sum(work.seconds for work in self._work.values()) + begun
        left = sum(work.seconds_left for work in self._work.values()) - begun
        # A fit that has overrun the others is likely to overrun as much again.
        left += sum(max(own - fits.seconds_each, 0) for own in self._fits.values())
        known = spent >= _FEWEST_MEASURED_SECONDS and (fits.done or not fits.total)
        share = spent / (spent + max(left, 0)) if known else fits.share
        if stopwatch.is_compiling():
            return text, share, "compiling"
        return text, share, f"about {_duration(left)} left" if known and left > 0 else ""

    def _tick(self) -> None:
        """Share out the time since the last call."""
        now = stopwatch.working_seconds()
        passed, self._last = now - self._last, now
        for running in self._fits:
            self._fits[running] += passed / len(self._fits)
        self._unclaimed += 0 if self._fits else passed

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

                self._bar = tqdm(desc=text, total=1.0, leave=False, bar_format=_FORMAT)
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
