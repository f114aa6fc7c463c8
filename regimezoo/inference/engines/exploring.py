"""Looking for the hills of a likelihood or a posterior, by its gradient alone."""

from collections.abc import Callable

import numpy as np
from jax import Array
from numpy.random import default_rng

from regimezoo import chain
from regimezoo._backend.interpreter import interpreted
from regimezoo._types import Parameters
from regimezoo.inference.driver import starts
from regimezoo.inference.schedule import Expect, Schedule
from regimezoo.models import protocols
from regimezoo.models.ascent import Summits, Surface
from regimezoo.models.composed import Composed
from regimezoo.models.model import Model, Problem

_TRIAL_STEPS, _ROUGH_STEPS, _ROUGH_GAIN = 10, 36, 0.01
_MOST_STARTS, _FEWEST_STARTS, _LIGHT_WORK = 42, 6, 1e5
_USUAL_STEPS = 36  # for each start, with the later climbs and those to the very top
_RARE = 20  # dates for each that a regime has
_JITTER, _LOOSE = 1.2, 0.03  # for the coordinates whose rough error is wider than that


def usual_starts(problem: Problem) -> int:
    """Fewer where each evaluation is dear, as with many states."""
    work = len(problem.sample.dates) * problem.model.law_count
    return int(np.clip(_MOST_STARTS * np.sqrt(_LIGHT_WORK / work), _FEWEST_STARTS, _MOST_STARTS))


def explore(
    surface: Surface,
    count: int,
    seed: int,
    warm: list[Parameters],
    sound: Callable[[Summits], Schedule[np.ndarray]] | None = None,
) -> Schedule[Summits]:
    """Rough summits, from the `warm` starts and from the best of `count` random ones.

    A rare regime has hills of its own that few starts find. So more climbs begin at the
    highest summit, or the highest `sound` one, with the values of one regime, mostly a rare one,
    drawn afresh.
    """
    yield Expect(_USUAL_STEPS * (count + len(warm)), "searching", "step")
    model, points = surface.problem.model, starts.random_starts(surface.problem, count, seed)
    vectors, random = surface.vectors_of([*warm, *points]), default_rng([seed, 5])
    rough, third = (yield from surface.rough_spread(vectors[0])), -(-count // 3)
    warm_vectors, fresh = vectors[: len(warm)], vectors[len(warm) :]

    def jittered(vectors: np.ndarray) -> np.ndarray:
        loose = rough[0].diagonal() > _LOOSE**2
        return vectors + _JITTER * random.standard_normal(vectors.shape) * loose

    def climb(vectors: np.ndarray) -> Schedule[Summits]:
        return surface.climb(vectors, rough, _ROUGH_STEPS, _ROUGH_GAIN)

    chosen = fresh
    if count > 1:
        fresh = jittered(fresh)
        going_on = third if switching_names(model) else 2 * third  # no other climbs follow
        chosen = (yield from surface.climb(fresh, rough, _TRIAL_STEPS)).highest(going_on).vectors
    ends = yield from climb(np.vstack([warm_vectors, chosen]))
    if count <= 1 or not (names := switching_names(model)):
        return ends
    usable = np.ones(len(ends.heights), bool) if sound is None else (yield from sound(ends))
    (best,) = surface.parameters_at(
        ends.vectors[[np.where(usable, ends.heights, -np.inf).argmax()]]
    )
    rarity = 1 / np.maximum(interpreted(_ergodic)(model, best), 1e-3)
    tries = count if rarity.max() > _RARE else third
    others = surface.parameters_at(jittered(fresh[:tries]))
    shares, hops = (np.arange(len(others)) + 0.5) / len(others) * rarity.sum(), []
    for regime, other in zip(rarity.cumsum().searchsorted(shares), others, strict=True):
        redrawn = np.arange(len(rarity)) == regime
        hops.append(best | {n: np.where(redrawn, other[n].T, best[n].T).T for n in names})
    more = yield from climb(surface.vectors_of(hops))
    return Summits(*map(np.concatenate, zip(ends, more, strict=True)))


def _ergodic(model: Model, parameters: Parameters) -> Array:
    return chain.ergodic(model.describe(parameters)["transition"])


def switching_names(model: Model) -> list[str]:
    """The parameters of which each regime has its own."""
    if not isinstance(model, Composed) or len(model.regime_names) == 1:
        return []
    own = [p for p in model.declared.values() if p.axes[:1] == ("regime",) and p.switches]
    return [p.name for p in own if p.name not in protocols.held(model) and not p.groups]
