"""What every engine provides."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, fields, replace
from importlib import import_module
from typing import Any, ClassVar

from regimezoo._backend.blas import blas_for
from regimezoo._utils.options import require_choice
from regimezoo.errors import InputError
from regimezoo.inference.driver import running
from regimezoo.inference.schedule import Schedule
from regimezoo.models.model import Model, Problem
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import Posterior

ENGINES = {
    "gibbs": "Gibbs",
    "vi": "VI",
    "em": "EM",
    "nuts": "NUTS",
    "svi": "SVI",
    "smc": "SMC",
    "importance": "Importance",
}


@dataclass(frozen=True, kw_only=True)
class Engine(ABC):
    """An engine's options, and the schedule of its kernel's stages."""

    name: ClassVar[str]
    needs_proper_prior: ClassVar[bool] = False

    @abstractmethod
    def schedule(self, problem: Problem, seed: int, start: Posterior | None) -> Schedule[Posterior]:
        """The stages of a fit. `start` is an earlier result to warm-start from."""

    def run(
        self, problem: Problem, seed: int, start: Posterior | None, progress: bool
    ) -> Posterior:
        """Fit `problem`, with float64 on."""
        title = f"Fitting {type(problem.model).__name__}" if progress else None
        with blas_for(len(problem.sample.assets)):
            return running.run(self.schedule(problem, seed, start), problem, title)

    def batch_schedule(self, problem: Problem, seed: int) -> Schedule[Posterior]:
        """The stages of one fit among many, where less search may do."""
        return self.schedule(problem, seed, None)

    def refitting(self) -> "Engine":
        """The options for a warm start on slightly different data, where less search will do."""
        return self

    def continued(self) -> "Engine":
        """The options for carrying on from a warm start alone."""
        return self

    def options(self) -> dict[str, Any]:
        return asdict(self)


def until_converged(*attempts: Schedule[Posterior]) -> Schedule[Posterior]:
    """The first attempt that has no problems, or else the last. Later ones never begin."""
    for attempt in attempts:
        posterior = yield from attempt
        if not posterior.problems:
            break
    return posterior


def choose_engine(model: Model, method: str | Engine | None, **overrides: int | None) -> Engine:
    """The engine that `method` names, with those `overrides` that are not None."""
    if not isinstance(method, Engine):
        method = model.engines[0] if method is None else method
        require_choice("method", method, ENGINES)
    name = method.name if isinstance(method, Engine) else method
    if name not in model.engines:
        raise InputError(
            f"method {name!r} does not suit {model!r}; use {' or '.join(map(repr, model.engines))}"
        )
    if not isinstance(method, Engine):
        method = getattr(import_module("regimezoo.inference"), ENGINES[name])()
    assert isinstance(method, Engine)
    chosen = {option: value for option, value in overrides.items() if value is not None}
    for option in sorted(chosen.keys() - {field.name for field in fields(method)}):
        warnings.warn(f"method {name!r} has no use for {option}, so it is ignored", stacklevel=3)
        del chosen[option]
    return replace(method, **chosen)


def engine_of(fit: Fit) -> Engine:
    """The engine that made `fit`, with its options."""
    return replace(choose_engine(fit.model, fit.method), **fit.posterior.options)
