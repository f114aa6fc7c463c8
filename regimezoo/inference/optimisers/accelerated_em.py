"""EM as a local search: SQUAREM's cycles, and then BFGS for what they leave."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from regimezoo import chain
from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import stacked, unstacked
from regimezoo._utils.types import AnyArray, Parameters, Prior, Scalar
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.observations import Observations
from regimezoo.inference.driver import starts
from regimezoo.inference.driver.chunks import foresee_steps
from regimezoo.inference.kernel import Kernel, Report
from regimezoo.inference.optimisers.bfgs import Preconditioners, maximise
from regimezoo.inference.optimisers.gradient_search import points_of
from regimezoo.inference.optimisers.multistart import Optimum
from regimezoo.inference.optimisers.objective import Objective, Vectors
from regimezoo.inference.schedule import Expect, Foresee, Schedule, advance, call, interpret
from regimezoo.models import protocols, target
from regimezoo.models.model import Model, Problem
from regimezoo.models.parts.floors import collapsed
from regimezoo.results.effort import is_slight

_TRIAL_CYCLES, _USUAL_CYCLES, _CHUNK_CYCLES = 3, 15, 20  # a cycle is three EM steps
_POLISHED_GAIN, _RESTART_EVERY = 1e-5, 250
_USUAL_PASSES = 60  # to check the optima, or to polish the best


class AcceleratedEM:
    """It stops once a cycle gains under `tolerance` in log likelihood.

    A small problem's polish is interpreted, unless the search is `repeated`, as a refit is.
    """

    def __init__(
        self, problem: Problem, max_iterations: int, tolerance: float, *, repeated: bool = False
    ) -> None:
        self.problem, self.max_iterations = problem, max_iterations
        self.tolerance = np.array(tolerance)
        self._briefly = not repeated and _is_small(problem)

    def foresee(self, seed: int) -> Schedule[None]:
        model, _, prior, data = self.problem
        (point,), kernel = starts.random_starts(self.problem, 1, seed), Squarem(model)
        yield foresee_steps(kernel, kernel.init(point, prior, data), self.tolerance)
        if not _is_small(self.problem):
            yield Foresee(_inspect, model, point)
        yield from self._objective().foresee()

    def trial(self, points: Sequence[Parameters]) -> Schedule[list[Optimum]]:
        return self._run(points, _TRIAL_CYCLES)

    def finish(self, points: Sequence[Parameters]) -> Schedule[list[Optimum]]:
        return self._run(points, self.max_iterations)

    def polished(self, optima: list[Optimum]) -> Schedule[list[Optimum]]:
        """Where BFGS ends from each, if that is no lower."""
        objective = self._objective()
        if not (sound := [optimum for optimum in optima if not optimum.collapsed]):
            return optima
        vectors = objective.vectors_of([optimum.point for optimum in sound])
        ends = yield from maximise(
            objective, vectors, self.max_iterations, _POLISHED_GAIN, self._diagonals, _RESTART_EVERY
        )
        ends = yield from inspected(objective, ends)
        better = [
            end._replace(starts=start.starts)
            if end.log_density >= start.log_density - 1e-9
            else start
            for start, end in zip(sound, ends, strict=True)
        ]
        return better + [optimum for optimum in optima if optimum.collapsed]

    def _objective(self) -> Objective:
        return Objective(self.problem, with_prior=False, briefly=self._briefly)

    def _run(self, points: Sequence[Parameters], cycles: int) -> Schedule[list[Optimum]]:
        model, _, prior, data = self.problem
        cycles, kernel = min(cycles, -(-self.max_iterations // 3)), Squarem(model)
        states = [kernel.init(point, prior, data) for point in points]
        yield Expect(len(states) * min(cycles, _USUAL_CYCLES), "searching", "step")
        runs = yield from advance(kernel, states, cycles, lambda _: self.tolerance)
        ends = [Optimum(run.state.parameters, np.nan, bool(run.state.settled)) for run in runs]
        return (yield from _with_checks(self.problem, ends))

    def _diagonals(self, vectors: Vectors) -> Schedule[Preconditioners]:
        """A Hessian would cost a gradient for each of what may be thousands of parameters."""
        yield from ()
        model, _, _, data = self.problem
        given = target.prior_inputs(self.problem)
        return interpreted(_rough_variances).each(model, vectors, data.length, *given)


def inspected(objective: Objective, optima: list[Optimum]) -> Schedule[list[Optimum]]:
    """Optima at vectors as optima at parameters, with the collapsed ones marked."""
    points = objective.parameters_at(points_of(optima))
    named = [one._replace(point=point) for one, point in zip(optima, points, strict=True)]
    return _with_checks(objective.problem, named)


def _is_small(problem: Problem) -> bool:
    return is_slight(problem.model, problem.data, _USUAL_PASSES)


def _with_checks(problem: Problem, optima: list[Optimum]) -> Schedule[list[Optimum]]:
    points, found = [optimum.point for optimum in optima], None
    if points and _is_small(problem):
        found = yield from interpret(_inspect, problem.model, stacked(points))
    checks = unstacked(found) if found else (yield from call(_inspect, problem.model, points))
    return [
        optimum._replace(log_density=float(log_likelihood), collapsed=bool(fallen))
        for optimum, (log_likelihood, fallen) in zip(optima, checks, strict=True)
    ]


def em_step(
    model: Model, parameters: Parameters, prior: Prior, data: Observations
) -> tuple[Parameters, Scalar]:
    """The next parameters, and the log likelihood at these."""
    log_likelihood, smoothed, moves = chain.forward_backward(
        *model.chain_arrays(parameters, data), length=data.length
    )
    assert isinstance(model, protocols.HasMStep)
    return model.m_step(parameters, smoothed, moves, prior, data), log_likelihood


class Iterate(NamedTuple):
    parameters: Parameters
    settled: Bool[AnyArray, ""]


@dataclass(frozen=True)
class Squarem(Kernel[Parameters, Iterate, Float[AnyArray, ""]]):
    """A cycle of SQUAREM (Varadhan and Roland, 2008): two EM steps, a leap along them, and a third.

    Its setting is the gain in log likelihood below which a run has settled.
    """

    model: Model

    chunk: ClassVar[int] = _CHUNK_CYCLES

    def init(self, start: Parameters, prior: Prior, data: Observations) -> Iterate:
        return Iterate(start, np.array(False))

    def step(
        self, state: Iterate, settings: Float[AnyArray, ""], prior: Prior, data: Observations
    ) -> tuple[Iterate, Report]:
        def extend(
            trail: list[Parameters], phase: Int[Array, ""]
        ) -> tuple[list[Parameters], Scalar]:
            origin = jax.tree.map(partial(jnp.where, phase == 2), _leap(*trail), trail[2])
            following, log_likelihood = em_step(self.model, origin, prior, data)
            return [trail[1], trail[2], following], log_likelihood

        trail, log_likelihoods = jax.lax.scan(extend, [state.parameters] * 3, jnp.arange(3))
        kept = jax.tree.map(
            partial(jnp.where, log_likelihoods[2] >= log_likelihoods[1]), trail[2], trail[1]
        )
        gain = jnp.fmax(log_likelihoods[1], log_likelihoods[2]) - log_likelihoods[0]
        return Iterate(kept, ~(gain >= settings)), Report()

    def done(self, state: Iterate) -> Bool[AnyArray, ""]:
        return state.settled


def _leap(first: Parameters, second: Parameters, third: Parameters) -> Parameters:
    move = jax.tree.map(jnp.subtract, second, first)
    bend = jax.tree.map(lambda a, b, c: a - 2 * b + c, first, second, third)

    def size(change: Parameters) -> Scalar:
        shares = [(change[n] ** 2).sum() / ((first[n] ** 2).sum() + 1e-300) for n in first]
        return jnp.asarray(sum(shares))

    length = jnp.clip(jnp.sqrt(size(move) / (size(bend) + 1e-300)), 1, 30)
    leap = jax.tree.map(lambda x, m, b: x + 2 * length * m + length**2 * b, first, move, bend)
    if "transition" in leap:
        rows = jnp.maximum(leap["transition"], third["transition"] / 10)
        leap["transition"] = rows / rows.sum(1, keepdims=True)
    return leap


def _inspect(
    model: Model, parameters: Parameters, prior: Prior, data: Observations
) -> tuple[Scalar, Bool[Array, ""]]:
    """The log likelihood, and whether a regime has collapsed."""
    if stateful := protocols.as_stateful(model):
        log_likelihood = jnp.nan_to_num(
            model.log_likelihood(parameters, data), nan=-jnp.inf, neginf=-jnp.inf
        )
        return log_likelihood, ~jnp.isfinite(log_likelihood) | stateful.collapsed(parameters, data)
    forward = chain.forward(*model.chain_arrays(parameters, data))
    members = np.eye(len(model.regime_names))[model.regime_of_state]
    counts = data.present.astype(float) @ forward.filtered @ members
    finite = jnp.isfinite(forward.log_likelihood)
    distribution = model.emission(parameters, None)
    # A Student t's covariance may be vast beside its scale, and so dwarf that of a sound regime.
    single = isinstance(distribution, RegimeMixture) and distribution.weights.shape[1] == 1
    spreads = (
        cast(RegimeMixture, distribution).scales[:, 0]
        if single
        else model.describe(parameters)["cov"]
    )
    fallen = ~finite | collapsed(spreads, counts)
    return jnp.where(finite, forward.log_likelihood, -jnp.inf), fallen


def _rough_variances(
    model: Model,
    vector: Float[Array, " dimension"],
    length: Int[Array, ""],
    prior: Prior,
    data: Observations,
) -> Float[Array, " dimension"]:
    """Of the estimates of the vector's entries."""

    def entries(vector: Float[Array, " dimension"]) -> Float[Array, " move"]:
        moves = model.describe(target.constrain(model, vector, prior, data)[0])["transition"]
        return 2 * jnp.sqrt(moves + 1e-300).ravel() / len(moves) ** 0.5

    # Rare moves carry little information, in proportion to their probability.
    share = (jax.jacrev(entries)(vector) ** 2).sum(0)
    information = length * jnp.where(share > 0, share, 0.5)
    return 1 / (information + 0.1)
