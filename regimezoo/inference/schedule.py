"""How an engine states its stages: a generator that yields requests and is sent their results.

A schedule says what to compute, for one series. The driver decides where, and beside what.
"""

from collections.abc import Callable, Generator, Hashable, Sequence
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from jaxtyping import PyTree

from regimezoo._utils.types import Prior
from regimezoo.distributions.observations import Observations
from regimezoo.inference.kernel import Kernel, Settings, Start, State

Item = TypeVar("Item")
Result = TypeVar("Result")
Static = TypeVar("Static", bound=Hashable)


class Advance(NamedTuple):
    kernel: Kernel
    states: Sequence[PyTree]
    steps: int
    settings: Callable[[int], PyTree]
    thin: int


class Call(NamedTuple):
    function: Callable[..., PyTree]
    static: Hashable
    items: Sequence[PyTree]


class Foresee(NamedTuple):
    """A `Call` that is to come, which may be compiled meanwhile. Its item need only have shapes."""

    function: Callable[..., PyTree]
    static: Hashable
    item: PyTree


class Interpret(NamedTuple):
    function: Callable[..., PyTree]
    static: Hashable
    rows: PyTree


class OnHost(NamedTuple):
    function: Callable[..., object]
    items: Sequence[object]


class Expect(NamedTuple):
    """How many steps remain over the whole batch, as far as is known; and in what stage."""

    steps: int
    doing: str = "sampling"
    unit: str = "draw"


class Worked(NamedTuple):
    """How many of those steps have just been done."""

    steps: int


Request: TypeAlias = Advance | Call | Interpret | OnHost | Foresee | Expect | Worked
Schedule: TypeAlias = Generator[Request, PyTree, Result]


class Member(NamedTuple, Generic[State]):
    """Where a batch member got to, and its reports with a leading axis of draws or steps."""

    state: State
    draws: PyTree
    stats: PyTree


def advance(
    kernel: Kernel[Start, State, Settings],
    states: Sequence[State],
    steps: int,
    settings: Callable[[int], Settings],
    thin: int = 1,
) -> Schedule[list[Member[State]]]:
    """Take each batch member `steps` on, or until it is done, keeping each `thin`-th draw.

    `settings` is asked afresh, with the batch member's position, before each chunk.
    """
    return (yield Advance(kernel, states, steps, settings, thin))


def call(
    function: Callable[[Static, Item, Prior, Observations], Result],
    static: Static,
    items: Sequence[Item],
) -> Schedule[list[Result]]:
    """A pure function of each item, compiled, with the series' prior and data."""
    return (yield Call(function, static, items))


def interpret(
    function: Callable[[Static, Item, Prior, Observations], Result], static: Static, rows: PyTree
) -> Schedule[Result | None]:
    """As `call`, for work too slight to compile, with stacked items and results.

    The answer is None where it should be compiled after all, as it is for many series at once.
    """
    return (yield Interpret(function, static, rows))


def init(kernel: Kernel[Start, State, Settings], starts: Sequence[Start]) -> Schedule[list[State]]:
    """`kernel.init` of each start, compiled."""
    return (yield Call(type(kernel).init, kernel, starts))


def on_host(function: Callable[[Item], Result], items: Sequence[Item]) -> Schedule[list[Result]]:
    """A function of each item that cannot be compiled whole, such as SciPy's optimiser."""
    return (yield OnHost(function, items))
