"""Variational inference by coordinate ascent, on the steps that the model supplies."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from regimezoo import chain
from regimezoo._options import require_count, require_positive
from regimezoo._runtime import on_threads, random_key, to_numpy
from regimezoo.distributions.observations import Observations
from regimezoo.errors import FitError, InputError
from regimezoo.inference.engine import Engine, progress_bar
from regimezoo.models.model import Prior, Problem
from regimezoo.results.posterior import Posterior

_CHUNK = 10  # iterations between updates of the progress bar
_TRIAL_CHUNKS = 2
_LARGE = 5e8  # dates times assets squared


@dataclass(frozen=True, kw_only=True)
class VI(Engine):
    """Options of coordinate-ascent variational inference.

    Args:
        starts: seeded starts. Each gets 20 iterations, and the best two are run to the end.
            Default: 8, or 2 once dates times assets squared passes 5e8. Zero leaves the
            warm start alone.
        tolerance: stop when an iteration moves the bound by less than this per observed value.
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

    def run(
        self, problem: Problem, seed: int, start: Posterior | None, progress: bool
    ) -> Posterior:
        model: Any = problem.model
        prior, data = jax.device_put((problem.prior, problem.data))
        values = problem.sample.frame.size
        starts = 2 if values * len(problem.sample.assets) > _LARGE else 8
        starts = starts if self.starts is None else self.starts
        if not starts and start is None:
            raise InputError("starts=0 needs an earlier fit as start")
        tolerance = self.tolerance * values
        with progress_bar(None, "VI", progress) as bar:

            def ascend(run: _Run, iterations: int) -> _Run:
                while not run.converged and len(run.bounds) < min(iterations, self.max_iterations):
                    last = run.bounds[-1] if run.bounds else -np.inf
                    steps = min(_CHUNK, self.max_iterations - len(run.bounds))
                    count, state, bounds, done = _ascend(
                        model, run.state, float(last), steps, tolerance, prior, data
                    )
                    run = _Run(
                        state, run.bounds + np.asarray(bounds)[: int(count)].tolist(), bool(done)
                    )
                    bar.update(int(count))
                return run

            def trial(number: int) -> _Run:
                if start is not None and number == starts:
                    state = _restart(model, model.free(start.estimates), prior, data)
                else:
                    state = _start(model, random_key(seed, number), number, prior, data)
                return ascend(_Run(state, [], False), _TRIAL_CHUNKS * _CHUNK)

            count = 1 if len(model.regime_names) == 1 else starts + (start is not None)
            runs = sorted(on_threads(trial, range(count), first_alone=True), key=_Run.rank)
            finalists = on_threads(partial(ascend, iterations=self.max_iterations), runs[:2])
        best = min(finalists, key=_Run.rank)
        if not np.isfinite(best.bounds[-1]):
            raise FitError(
                "no start gave a finite bound; look for wild values or collinear columns"
            )
        family, estimates, probabilities = to_numpy(_finish(model, best.state, prior, data))
        family["draws"] = np.array(self.draws)
        problems = []
        if not best.converged:
            problems.append(
                f"the bound was still moving after {self.max_iterations} iterations; raise "
                "VI(max_iterations=...)"
            )
        notes = [
            f"{model.approximation_draw_count(family)} draws from the approximation stand for it."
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
            details={"elbo": np.array(best.bounds)},
            options=self.options(),
            problems=tuple(problems),
            notes=tuple(notes),
        )

    def refitting(self) -> "VI":
        return replace(self, starts=2) if self.starts is None else self

    def continued(self) -> "VI":
        return replace(self, starts=0)


class _Run(NamedTuple):
    state: Any
    bounds: list[float]
    converged: bool

    def rank(self) -> float:
        return -self.bounds[-1] if np.isfinite(self.bounds[-1]) else np.inf


@partial(jax.jit, static_argnums=0)
def _start(model: Any, key: Array, number: int, prior: Prior, data: Observations) -> Any:
    return model.variational_start(key, number, prior, data)


@partial(jax.jit, static_argnums=0)
def _restart(model: Any, parameters: Any, prior: Prior, data: Observations) -> Any:
    return model.variational_restart(parameters, prior, data)


@partial(jax.jit, static_argnums=0)
def _ascend(
    model: Any,
    state: Any,
    last: float,
    steps: int,
    tolerance: float,
    prior: Prior,
    data: Observations,
) -> tuple[Array, Any, Array, Array]:
    def iterate(carry: tuple) -> tuple:
        count, state, bounds, _, bold = carry
        tried = jax.tree.map(partial(jnp.where, bold), model.variational_leap(state), state)
        following, bound, _ = model.variational_step(tried, prior, data)
        gain = bound - jnp.where(count > 0, bounds[count - 1], last)
        kept = ~bold | (gain >= 0)
        state = jax.tree.map(partial(jnp.where, kept), following, state)
        settled = kept & ~(jnp.abs(gain) >= tolerance)
        return count + kept, state, bounds.at[count].set(bound), settled, kept

    start = (jnp.int32(0), state, jnp.zeros(_CHUNK), jnp.array(False), jnp.array(True))
    return jax.lax.while_loop(lambda carry: (carry[0] < steps) & ~carry[3], iterate, start)[:4]


@partial(jax.jit, static_argnums=0)
def _finish(model: Any, state: Any, prior: Prior, data: Observations) -> tuple[Any, Any, Any]:
    family, estimates, order = model.variational_result(state, prior)
    arrays = model.variational_step(state, prior, data)[2]
    forward = chain.forward(*arrays)
    probabilities = {
        "predicted": forward.predicted / forward.predicted.sum(1, keepdims=True),
        "filtered": forward.filtered,
        "smoothed": chain.forward_backward(*arrays, length=data.length).smoothed,
    }
    return family, estimates, {kind: array[:, order] for kind, array in probabilities.items()}
