"""Looking for the optima of a likelihood or a posterior, by its gradient alone."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jax import Array
from numpy.random import default_rng

from regimezoo import chain
from regimezoo._backend.interpreter import interpreted
from regimezoo._utils.types import Parameters
from regimezoo.inference.driver import starts
from regimezoo.inference.driver.running import run
from regimezoo.inference.optimisers.bfgs import Preconditioners, bfgs, maximise, rough_diagonal
from regimezoo.inference.optimisers.multistart import Optimum, best, multistart, ranked
from regimezoo.inference.optimisers.objective import Objective
from regimezoo.inference.schedule import Expect, Schedule
from regimezoo.models import protocols
from regimezoo.models.composed import Composed
from regimezoo.models.model import Model, Problem

_TRIAL_STEPS, _ROUGH_STEPS, _ROUGH_GAIN = 10, 36, 0.01
_MOST_STARTS, _FEWEST_STARTS, _LIGHT_WORK = 42, 6, 1e5
_USUAL_STEPS = 36  # for each start, with the later runs and those to convergence
_RARE = 20  # dates for each that a regime has
_JITTER, _LOOSE = 1.2, 0.03  # for the coordinates whose rough error is wider than that


def usual_starts(problem: Problem) -> int:
    """Fewer where each evaluation is dear, as with many states."""
    work = len(problem.sample.dates) * problem.model.distribution_count
    return int(np.clip(_MOST_STARTS * np.sqrt(_LIGHT_WORK / work), _FEWEST_STARTS, _MOST_STARTS))


class _RoughBFGS(NamedTuple):
    objective: Objective
    diagonal: Preconditioners

    def trial(self, points: Sequence[np.ndarray]) -> Schedule[list[Optimum]]:
        return bfgs(self.objective, np.array(points), self.diagonal, _TRIAL_STEPS)

    def finish(self, points: Sequence[np.ndarray]) -> Schedule[list[Optimum]]:
        return bfgs(self.objective, np.array(points), self.diagonal, _ROUGH_STEPS, _ROUGH_GAIN)


def rough_optima(
    objective: Objective,
    count: int,
    seed: int,
    warm: list[Parameters],
    checked: Callable[[list[Optimum]], Schedule[list[Optimum]]] | None = None,
) -> Schedule[list[Optimum]]:
    """From the `warm` starts and from the best of `count` random ones, best first.

    A rare regime has optima of its own that few starts find. So more runs begin at the best one,
    with the values of one regime, mostly a rare one, drawn afresh. `checked` marks the collapsed.
    """
    yield Expect(_USUAL_STEPS * (count + len(warm)), "searching", "step")
    model, points = objective.problem.model, starts.random_starts(objective.problem, count, seed)
    vectors, random = objective.vectors_of([*warm, *points]), default_rng([seed, 5])
    search = _RoughBFGS(objective, (yield from rough_diagonal(objective, vectors[0])))
    if count <= 1:
        return ranked((yield from search.finish(list(vectors))))

    def jittered(vectors: np.ndarray) -> np.ndarray:
        loose = search.diagonal[0] > _LOOSE**2
        return vectors + _JITTER * random.standard_normal(vectors.shape) * loose

    fresh, third, names = jittered(vectors[len(warm) :]), -(-count // 3), switching_names(model)
    going_on = best(third if names else 2 * third)  # without names no other runs follow
    ends, _ = yield from multistart(search, list(fresh), going_on, list(vectors[: len(warm)]))
    if not names:
        return ends
    leader = ranked(ends if checked is None else (yield from checked(ends)))[0]
    (point,) = objective.parameters_at(leader.point[None])
    rarity = 1 / np.maximum(interpreted(_ergodic)(model, point), 1e-3)
    others = objective.parameters_at(jittered(fresh[: count if rarity.max() > _RARE else third]))
    shares, hops = (np.arange(len(others)) + 0.5) / len(others) * rarity.sum(), []
    for regime, other in zip(rarity.cumsum().searchsorted(shares), others, strict=True):
        redrawn = np.arange(len(rarity)) == regime
        hops.append(point | {n: np.where(redrawn, other[n].T, point[n].T).T for n in names})
    return ranked(ends + (yield from search.finish(list(objective.vectors_of(hops)))))


def points_of(optima: Sequence[Optimum]) -> np.ndarray:
    return np.array([optimum.point for optimum in optima])


def posterior_mode(problem: Problem, start: Parameters) -> Parameters | None:
    """The one nearest to `start`; None if the posterior is not finite there."""
    objective = Objective(problem, with_prior=True)
    (mode,) = run(maximise(objective, objective.vectors_of([start]), 300, 0.05), problem)
    return objective.parameters_at(mode.point[None])[0] if np.isfinite(mode.log_density) else None


def _ergodic(model: Model, parameters: Parameters) -> Array:
    return chain.ergodic(model.describe(parameters)["transition"])


def switching_names(model: Model) -> list[str]:
    """The parameters of which each regime has its own."""
    if not isinstance(model, Composed) or len(model.regime_names) == 1:
        return []
    own = [p for p in model.declared.values() if p.axes[:1] == ("regime",) and p.switches]
    return [p.name for p in own if p.name not in protocols.held(model) and not p.groups]
