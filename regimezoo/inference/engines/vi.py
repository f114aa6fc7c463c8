"""Variational inference by coordinate ascent, on the steps that the model supplies."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.programs import result_shapes
from regimezoo._backend.runtime import random_key
from regimezoo._backend.splitmix import quick_key
from regimezoo._utils.options import require_count, require_positive
from regimezoo._utils.types import AnyArray, Parameters, Prior, Scalar
from regimezoo.chain import recursions
from regimezoo.distributions.observations import Observations
from regimezoo.errors import FitError, InputError
from regimezoo.inference.driver import starts
from regimezoo.inference.driver.chunks import foresee_steps
from regimezoo.inference.engine import Engine
from regimezoo.inference.kernel import Kernel, RawKey, Report
from regimezoo.inference.schedule import (
    Expect,
    Schedule,
    advance,
    init,
)
from regimezoo.models.model import Problem
from regimezoo.models.protocols import Variational
from regimezoo.results.posterior import Posterior

_CHUNK, _TRIAL_ITERATIONS = 10, 20
_USUAL_TRIALS = 3  # how many times as long as one trial the two finalists take
_LARGE = 5e8  # dates times assets squared


@dataclass(frozen=True, kw_only=True)
class VI(Engine):
    """Options of coordinate-ascent variational inference.

    Args:
        starts: seeded starts. Each gets 20 iterations, and the best two are run to the end.
            Default: 8, or 2 once dates times assets squared passes 5e8. Zero leaves the warm start
            alone.
        tolerance: stop when an iteration moves the bound by less than this per observed value.
        max_iterations: the most for any start.
        draws: how many to take from the approximation when they are needed, memory allowing.
    """

    starts: int | None = None
    tolerance: float = 1e-8
    max_iterations: int = 5000
    draws: int = 1000

    name: ClassVar[str] = "vi"

    def __post_init__(self) -> None:
        if self.starts is not None:
            require_count("starts", self.starts, minimum=0, maximum=1000)
        require_count("draws", self.draws)
        require_count("max_iterations", self.max_iterations)
        require_positive("tolerance", self.tolerance)

    def schedule(self, problem: Problem, seed: int, start: Posterior | None) -> Schedule[Posterior]:
        model, values = problem.model, problem.sample.frame.size
        if not isinstance(model, Variational):
            raise InputError(f"{model!r} has no variational step; use method='svi'")
        count = 2 if values * len(problem.sample.assets) > _LARGE else 8
        count = count if self.starts is None else self.starts
        starts.require_a_start(count, start)
        seeded = [Seeded(random_key(seed, number), np.array(number)) for number in range(count)]
        warm = starts.warm_starts(model, start)
        if len(model.regime_names) == 1:  # every start ends alike
            seeded, warm = (seeded[:1], []) if seeded else ([], warm)
        kernel, tolerance = CoordinateAscent(model), np.array(self.tolerance * values)

        def ascend(runs: list[_Run], iterations: int) -> Schedule[list[_Run]]:
            members = yield from advance(
                kernel, [run.state for run in runs], iterations, lambda _: tolerance
            )
            longer = [
                _Run(member.state, np.append(run.bounds, member.stats))
                for run, member in zip(runs, members, strict=True)
            ]
            return sorted(longer, key=_Run.rank)

        first = [*seeded, *warm][0]
        shapes = result_shapes(CoordinateAscent.init, kernel, first, *problem[2:])
        yield foresee_steps(kernel, shapes, tolerance)  # the slower to compile, so it begins first
        states = (yield from init(kernel, seeded)) + (yield from init(kernel, warm))
        trial = min(_TRIAL_ITERATIONS, self.max_iterations)
        yield Expect((len(states) + _USUAL_TRIALS) * trial, "raising the bound", "iteration")
        runs = yield from ascend([_Run(state, np.zeros(0)) for state in states], trial)
        best = (yield from ascend(runs[:2], self.max_iterations - trial))[0]
        if not np.isfinite(best.bounds[-1]):
            raise FitError(
                "no start gave a finite bound; look for wild values or collinear columns"
            )
        family, estimates, probabilities = interpreted(_finish)(kernel, best.state, *problem[2:])
        family["draws"] = np.array(self.draws)
        problems = []
        if not best.state.settled:
            problems.append(
                f"the bound was still moving after {self.max_iterations} iterations; raise "
                "VI(max_iterations=...)"
            )
        notes = [
            f"Forecasts average over {model.approximation_draw_count(family):,} draws from the "
            "approximate posterior."
        ]
        dates = probabilities["smoothed"][: len(problem.sample.dates)].sum(0)
        notes += [
            f"{name} holds almost no dates, so its estimates reflect the prior; try fewer regimes."
            for name, held in zip(model.regime_names, dates, strict=True)
            if held < 2
        ]
        return Posterior(
            self.name,
            estimates,
            approximation=family,
            probabilities=probabilities,
            details={"elbo": best.bounds},
            options=self.options(),
            problems=tuple(problems),
            notes=tuple(notes),
        )

    def refitting(self) -> "VI":
        return replace(self, starts=2) if self.starts is None else self

    def continued(self) -> "VI":
        return replace(self, starts=0)


class Seeded(NamedTuple):
    key: RawKey
    number: Int[AnyArray, ""]


class Ascent(NamedTuple):
    factors: PyTree  # the model's own
    bound: Scalar
    settled: Bool[Array, ""]


@dataclass(frozen=True)
class CoordinateAscent(Kernel[Seeded | Parameters, Ascent, Float[AnyArray, ""]]):
    """A leap, or a plain step where that would lower the bound.

    Its setting is the change in the bound below which an ascent has settled.
    """

    model: Variational

    chunk: ClassVar[int] = _CHUNK

    def init(self, start: Seeded | Parameters, prior: Prior, data: Observations) -> Ascent:
        if isinstance(start, Seeded):
            key, number = quick_key(start.key), jnp.asarray(start.number)
            factors = self.model.variational_start(key, number, prior, data)
        else:
            factors = self.model.variational_restart(start, prior, data)
        return Ascent(factors, jnp.array(-jnp.inf, float), jnp.array(False))

    def step(
        self, state: Ascent, settings: Float[AnyArray, ""], prior: Prior, data: Observations
    ) -> tuple[Ascent, Report]:
        # One loop serves the leap and then the plain step, so that the step compiles once.
        def attempt(carry: tuple) -> tuple:
            factors, _, bold, _ = carry
            tried = jax.tree.map(
                partial(jnp.where, bold), self.model.variational_leap(factors), factors
            )
            following, bound, _ = self.model.variational_step(tried, prior, data)
            kept = ~bold | (bound - state.bound >= 0)
            factors = jax.tree.map(partial(jnp.where, kept), following, factors)
            return factors, bound, jnp.array(False), kept

        carry = (state.factors, state.bound, jnp.array(True), jnp.array(False))
        factors, bound, _, _ = jax.lax.while_loop(lambda carry: ~carry[3], attempt, carry)
        settled = ~(jnp.abs(bound - state.bound) >= settings)
        return Ascent(factors, bound, settled), Report(stats=bound)

    def done(self, state: Ascent) -> Bool[Array, ""]:
        return state.settled


class _Run(NamedTuple):
    state: Ascent
    bounds: Float[np.ndarray, " iteration"]

    def rank(self) -> float:
        return -self.bounds[-1] if np.isfinite(self.bounds[-1]) else np.inf


def _finish(
    kernel: CoordinateAscent, state: Ascent, prior: Prior, data: Observations
) -> tuple[Parameters, Parameters, Parameters]:
    """The family's arrays, its means, and the regimes' probabilities by kind."""
    family, estimates, order = kernel.model.variational_result(state.factors, prior)
    arrays = kernel.model.variational_step(state.factors, prior, data)[2]
    by_state = recursions.probabilities(arrays, data.length)
    by_state["predicted"] /= by_state["predicted"].sum(1, keepdims=True)
    return family, estimates, {kind: array[:, order] for kind, array in by_state.items()}
