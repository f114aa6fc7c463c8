"""Looking for a posterior's highest modes.

With a Gibbs sampler, a small population of distinct modes evolves. Each child is a mode with one
regime or component put elsewhere, which some sweeps then settle. Random starts alone stop far
lower, since they must get every component right at once.
"""

import numpy as np

from regimezoo._types import Parameters
from regimezoo.inference.driver import starts
from regimezoo.inference.engines.exploring import explore, switching_names, usual_starts
from regimezoo.inference.engines.sweep import Sweep
from regimezoo.inference.modes.measuring import Place, distance, measure
from regimezoo.inference.schedule import Expect, Schedule, advance, call
from regimezoo.models import protocols
from regimezoo.models.ascent import Surface
from regimezoo.models.model import Problem
from regimezoo.results.posterior import Posterior

_POPULATION, _CHILDREN, _FINALISTS = 10, 24, 6
_BRIEF_SWEEPS, _SETTLING_SWEEPS = 24, 60
_PATIENCE, _MOST_GENERATIONS, _GAIN = 7, 60, 2.0
_AGREEING, _MOST_POPULATIONS = 4, 10
_USUAL_SWEEPS = 2 * _PATIENCE * (_CHILDREN * _BRIEF_SWEEPS + _FINALISTS * _SETTLING_SWEEPS)
_CANDIDATES = 16  # a lower mode can be the heavier
_APART = 5  # the distance between distinct modes, for each parameter
_HOPELESS = 25.0  # in log density, below the highest


def first_point(problem: Problem, seed: int, start: Posterior | None) -> Schedule[list[Parameters]]:
    """One of `starts.starting_points`, but at the highest mode where a model has many."""
    if start is None and protocols.hints(problem.model).many_modes:
        return (yield from find_modes(problem, seed, []))[:1]
    return (yield from starts.starting_points(problem, 1, seed, start))


def find_modes(problem: Problem, seed: int, known: list[Parameters]) -> Schedule[list[Parameters]]:
    """A point in each promising mode, highest first."""
    model = problem.model
    if "gibbs" in model.engines:
        places = yield from _Evolution(problem, seed).run(known)
    else:
        surface = Surface(problem, call, with_prior=True)
        hills = yield from explore(surface, usual_starts(problem), seed, known)
        tops = yield from measure(problem, surface.parameters_at(hills.vectors))
        places = _distinct(tops, _APART * model.parameter_count(problem.sample))
    return [place.point for place in places if place.height >= places[0].height - _HOPELESS]


class _Evolution:
    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self.random = problem, np.random.default_rng([seed, 6])
        self.apart = _APART * problem.model.parameter_count(problem.sample)

    def run(self, known: list[Parameters]) -> Schedule[list[Place]]:
        """A population can settle on one family of modes, so several evolve apart."""
        found: list[Place] = []
        champions: list[Place] = []
        agreeing = 0
        for _ in range(_MOST_POPULATIONS):
            yield Expect((_AGREEING - agreeing) * _USUAL_SWEEPS, "searching for modes", "sweep")
            seed = int(self.random.integers(2**31))
            fresh = starts.random_starts(self.problem, _CHILDREN, seed)
            places, known = (yield from self._settled([*known, *fresh], _SETTLING_SWEEPS)), []
            population = yield from self._evolved(_distinct(places, self.apart), fresh)
            if not found and 2 * self._at_the_top([population[0], *places]) > len(places) + 2:
                return population  # most random starts reach the best that evolution found
            found, champions = found + population, champions + population[:1]
            best = max(champions, key=lambda place: place.height)
            agreeing = sum(not _is_new(one, [best], self.apart) for one in champions)
            if agreeing >= _AGREEING:
                break
        return _distinct(found, self.apart, _CANDIDATES)

    def _at_the_top(self, places: list[Place]) -> int:
        best = max(places, key=lambda place: place.height)
        return sum(
            place.height > best.height - _GAIN or not _is_new(place, [best], self.apart)
            for place in places
        )

    def _evolved(self, population: list[Place], fresh: list[Parameters]) -> Schedule[list[Place]]:
        record, stalled = population[0].height, 0
        for _ in range(_MOST_GENERATIONS):
            points = [self._child(population, fresh) for _ in range(_CHILDREN)]
            children = yield from self._settled(points, _BRIEF_SWEEPS)
            new = [child for child in children if _is_new(child, population, self.apart)]
            finalists = [child.point for child in _distinct(new, self.apart)[:_FINALISTS]]
            settled = yield from self._settled(finalists, _SETTLING_SWEEPS)
            population, stalled = _distinct(population + settled, self.apart), stalled + 1
            if population[0].height > record + _GAIN:
                record, stalled = population[0].height, 0
            if stalled == _PATIENCE:
                break
        return population

    def _child(self, population: list[Place], fresh: list[Parameters]) -> Parameters:
        model, random = self.problem.model, self.random
        point = dict(population[min(random.integers(len(population), size=2))].point)
        if isinstance(model, protocols.Hopping) and random.random() < 3 / 4:
            point = model.hop(random, point, self.problem.sample)
        else:
            donors = [place.point for place in population] if random.random() < 1 / 2 else fresh
            donor, names = donors[random.integers(len(donors))], switching_names(model)
            if not names:
                return donor
            own, theirs = random.integers(len(model.regime_names), size=2)
            for name in names:
                point[name] = np.array(point[name])
                point[name][own] = donor[name][theirs if model.label_permutations > 1 else own]
        if "transition" in point:  # so that dates can reach the changed regime
            allowed = np.asarray(point["transition"]) > 0
            point["transition"] = (
                0.8 * point["transition"] + 0.2 * allowed / allowed.sum(1)[:, None]
            )
        return point

    def _settled(self, points: list[Parameters], sweeps: int) -> Schedule[list[Place]]:
        """Where each point's draws centre, over the second half of its sweeps."""
        if not points:
            return []
        model, _, prior, data = self.problem
        kernel, half = Sweep.within_memory(model, points[0]), sweeps // 2
        keys = self.random.integers(2**32, size=(len(points), 2), dtype=np.uint32)
        for stage in keys, keys[:, ::-1].copy():
            states = [kernel.init(pair, prior, data) for pair in zip(stage, points, strict=True)]
            states = [state._replace(ordered=np.array(False)) for state in states]
            lanes = yield from advance(kernel, states, half, lambda _: None, thin=sweeps)
            points = [lane.state.parameters for lane in lanes]
        means = [{name: total / half for name, total in lane.state.total.items()} for lane in lanes]
        return (yield from measure(self.problem, means))


def _is_new(place: Place, others: list[Place], apart: float) -> bool:
    return all(distance(place.terms, other.terms) > apart for other in others)


def _distinct(places: list[Place], apart: float, most: int = _POPULATION) -> list[Place]:
    kept: list[Place] = []
    for place in sorted(places, key=lambda place: -place.height):
        if len(kept) < most and _is_new(place, kept, apart):
            kept.append(place)
    return kept
