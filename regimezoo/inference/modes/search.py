"""Looking for a posterior's highest modes.

With a Gibbs sampler, a small population of distinct modes evolves. Each child is a mode with one
regime or component put elsewhere, which some sweeps then settle. Random starts alone stop far
lower, since they must get every component right at once.
"""

from collections.abc import Sequence

import numpy as np

from regimezoo._utils.types import Parameters
from regimezoo.inference.driver import starts
from regimezoo.inference.engines.sweep import Sweep
from regimezoo.inference.modes.measuring import distance, measure
from regimezoo.inference.optimisers.gradient_search import (
    points_of,
    rough_optima,
    switching_names,
    usual_starts,
)
from regimezoo.inference.optimisers.multistart import Alike, Optimum, distinct, multistart
from regimezoo.inference.optimisers.objective import Objective
from regimezoo.inference.schedule import Expect, Schedule, advance
from regimezoo.models import protocols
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
    if "gibbs" in problem.model.engines:
        modes = yield from _Evolution(problem, seed).run(known)
    else:
        objective = Objective(problem, with_prior=True)
        rough = yield from rough_optima(objective, usual_starts(problem), seed, known)
        measured = yield from measure(problem, objective.parameters_at(points_of(rough)))
        modes = distinct(measured, _same_mode(problem), _POPULATION)
    return [mode.point for mode in modes if mode.log_density >= modes[0].log_density - _HOPELESS]


def _same_mode(problem: Problem) -> Alike:
    apart = _APART * problem.model.parameter_count(problem.sample)
    return lambda one, other: not distance(one.terms, other.terms) > apart


class _Evolution:
    """Its local search is Gibbs sampling."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self.random = problem, np.random.default_rng([seed, 6])
        self.alike = _same_mode(problem)

    def run(self, known: list[Parameters]) -> Schedule[list[Optimum]]:
        """A population can settle on one family of modes, so several evolve apart."""
        modes: list[Optimum] = []
        champions: list[Optimum] = []
        agreeing = 0
        for _ in range(_MOST_POPULATIONS):
            yield Expect((_AGREEING - agreeing) * _USUAL_SWEEPS, "searching for modes", "sweep")
            seed = int(self.random.integers(2**31))
            fresh = starts.random_starts(self.problem, _CHILDREN, seed)
            ends, known = (yield from self.finish([*known, *fresh])), []
            population = yield from self._evolved(distinct(ends, self.alike, _POPULATION), fresh)
            if not modes and 2 * self._at_the_top([population[0], *ends]) > len(ends) + 2:
                return population  # most random starts reach the best that evolution found
            modes, champions = modes + population, champions + population[:1]
            leader = max(champions, key=lambda mode: mode.log_density)
            if (agreeing := sum(self.alike(one, leader) for one in champions)) >= _AGREEING:
                break
        return distinct(modes, self.alike, _CANDIDATES)

    def trial(self, points: Sequence[Parameters]) -> Schedule[list[Optimum]]:
        return self._settled(points, _BRIEF_SWEEPS)

    def finish(self, points: Sequence[Parameters]) -> Schedule[list[Optimum]]:
        return self._settled(points, _SETTLING_SWEEPS)

    def _at_the_top(self, modes: list[Optimum]) -> int:
        leader = max(modes, key=lambda mode: mode.log_density)
        return sum(
            mode.log_density > leader.log_density - _GAIN or self.alike(mode, leader)
            for mode in modes
        )

    def _evolved(
        self, population: list[Optimum], fresh: list[Parameters]
    ) -> Schedule[list[Optimum]]:
        def novel(children: list[Optimum]) -> list[Optimum]:
            new = [one for one in children if not any(self.alike(one, old) for old in population)]
            return distinct(new, self.alike, _FINALISTS)

        record, stalled = population[0].log_density, 0
        for _ in range(_MOST_GENERATIONS):
            children = [self._child(population, fresh) for _ in range(_CHILDREN)]
            settled, _ = yield from multistart(self, children, novel)
            population = distinct(population + settled, self.alike, _POPULATION)
            stalled = stalled + 1
            if population[0].log_density > record + _GAIN:
                record, stalled = population[0].log_density, 0
            if stalled == _PATIENCE:
                break
        return population

    def _child(self, population: list[Optimum], fresh: list[Parameters]) -> Parameters:
        model, random = self.problem.model, self.random
        point = dict(population[min(random.integers(len(population), size=2))].point)
        if isinstance(model, protocols.Hopping) and random.random() < 3 / 4:
            point = model.hop(random, point, self.problem.sample)
        else:
            donors = [mode.point for mode in population] if random.random() < 1 / 2 else fresh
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

    def _settled(self, points: Sequence[Parameters], sweeps: int) -> Schedule[list[Optimum]]:
        """Where each point's draws centre, over the second half of its sweeps."""
        if not points:
            return []
        model, _, prior, data = self.problem
        kernel, half = Sweep.within_memory(model, points[0]), sweeps // 2
        keys = self.random.integers(2**32, size=(len(points), 2), dtype=np.uint32)
        for stage in keys, keys[:, ::-1].copy():
            states = [kernel.init(pair, prior, data) for pair in zip(stage, points, strict=True)]
            states = [state._replace(ordered=np.array(False)) for state in states]
            members = yield from advance(kernel, states, half, lambda _: None, thin=sweeps)
            points = [member.state.parameters for member in members]
        means = [
            {name: total / half for name, total in member.state.total.items()} for member in members
        ]
        return (yield from measure(self.problem, means))
