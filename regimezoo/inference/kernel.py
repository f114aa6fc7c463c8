"""An algorithm for one batch member: a chain, a start, or a run of SMC."""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from jaxtyping import Bool, PyTree, UInt32

from regimezoo._utils.types import AnyArray, Prior
from regimezoo.distributions.observations import Observations

RawKey: TypeAlias = UInt32[AnyArray, "2"]  # as `random_key` makes them on the host

Start = TypeVar("Start")
State = TypeVar("State")
Settings = TypeVar("Settings")


class Report(NamedTuple):
    """What one step leaves behind. Draws may be thinned; statistics never are."""

    draw: PyTree = None
    stats: PyTree = None


class Kernel(ABC, Generic[Start, State, Settings]):
    """Pure `init` and `step`. A kernel is a frozen dataclass, and a static argument when compiled.

    `Settings` are what a schedule changes between stages, such as a metric or a learning rate.
    """

    chunk: ClassVar[int]  # the most steps in one compiled call

    @abstractmethod
    def init(self, start: Start, prior: Prior, data: Observations) -> State: ...

    @abstractmethod
    def step(
        self, state: State, settings: Settings, prior: Prior, data: Observations
    ) -> tuple[State, Report]: ...

    def done(self, state: State) -> Bool[AnyArray, ""]:
        """Whether more steps are of no use. It reads NumPy and traced states alike."""
        return np.array(False)

    def draws_per_chunk(self) -> int:
        return self.chunk
