"""Searching from many starts: try each briefly, finish the promising ones, and merge the ends.

EM, BFGS and the search for a posterior's modes differ only in their `LocalSearch`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

from regimezoo.inference.schedule import Schedule


class Optimum(NamedTuple):
    """Where a local search got to."""

    point: Any  # parameters by name, or an unconstrained vector
    log_density: float
    converged: bool = True
    collapsed: bool = False  # a regime sits on a few dates, where the likelihood is unbounded
    starts: int = 1  # that reached it
    terms: Any = None  # each date's log density, by which modes are told apart


Choice: TypeAlias = Callable[[list[Optimum]], list[Optimum]]
Alike: TypeAlias = Callable[[Optimum, Optimum], bool]


class LocalSearch(Protocol):
    def trial(self, points: Sequence[Any]) -> Schedule[list[Optimum]]:
        """A few steps from each point, by which to rank them."""

    def finish(self, points: Sequence[Any]) -> Schedule[list[Optimum]]: ...


def multistart(
    search: LocalSearch, starts: Sequence[Any], choose: Choice, exempt: Sequence[Any] = ()
) -> Schedule[tuple[list[Optimum], list[Any]]]:
    """The ends, best first, and the points that were dropped after their trial.

    `choose` is given the trials, best first. The `exempt` points are finished without one.
    """
    trials = ranked((yield from search.trial(starts))) if len(starts) else []
    chosen = [optimum.point for optimum in choose(trials)]
    dropped = [one.point for one in trials if not any(one.point is point for point in chosen)]
    return ranked((yield from search.finish([*chosen, *exempt]))), dropped


def best(count: int) -> Choice:
    return lambda optima: optima[:count]


def ranked(optima: Sequence[Optimum]) -> list[Optimum]:
    """Those that differ by rounding alone keep their order, so that devices agree."""
    return sorted(optima, key=lambda one: (one.collapsed, -round(one.log_density, 8)))


def within(gap: float) -> Alike:
    """Whether two optima have nearly the same log density."""
    return lambda a, b: a.collapsed == b.collapsed and abs(a.log_density - b.log_density) < gap


def distinct(optima: Sequence[Optimum], alike: Alike, most: int | None = None) -> list[Optimum]:
    """Best first. Each counts the starts of those that are `alike` it and lower."""
    kept: list[Optimum] = []
    for optimum in ranked(optima):
        twin = next((place for place, other in enumerate(kept) if alike(optimum, other)), None)
        if twin is not None:
            kept[twin] = kept[twin]._replace(starts=kept[twin].starts + optimum.starts)
        elif len(kept) != most:
            kept.append(optimum)
    return kept
