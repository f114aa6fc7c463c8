"""Markov chains in a posterior whose modes they cannot cross."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from regimezoo._utils.types import Parameters
from regimezoo.inference.driver import starts
from regimezoo.inference.engine import Engine
from regimezoo.inference.modes.basins import separated
from regimezoo.inference.modes.coherence import coherent
from regimezoo.inference.modes.merging import merged
from regimezoo.inference.modes.search import find_modes
from regimezoo.inference.modes.survey import Survey
from regimezoo.inference.modes.weighing import has_evidence
from regimezoo.inference.schedule import Schedule
from regimezoo.models import protocols
from regimezoo.models.model import Model, Problem
from regimezoo.models.protocols import is_cut
from regimezoo.results.posterior import Arrays, Posterior, pooled

_PROBE_DRAWS, _FEWEST_DRAWS, _ROUNDS = 1000, 200, 2


@dataclass(frozen=True, kw_only=True)
class ChainSampler(Engine):
    """An engine whose chains move locally.

    Where a model is known for its modes, or the chains end far apart, the modes are searched for,
    sampled one by one and weighed by their evidence.
    """

    draws: int | None
    warmup: int
    chains: int

    @abstractmethod
    def sample(
        self, problem: Problem, points: list[Parameters], seed: int, start: Posterior | None
    ) -> Schedule[Posterior]:
        """One chain from each point."""

    def schedule(self, problem: Problem, seed: int, start: Posterior | None) -> Schedule[Posterior]:
        model, many = problem.model, protocols.hints(problem.model).many_modes
        if start is not None and "mode" in start.sample_stats:
            firsts = np.unique(start.sample_stats["mode"], return_index=True)[1]
            flat = pooled(model.free(start.draws))
            points = [{name: array[row] for name, array in flat.items()} for row in firsts]
        elif start is None and many:
            points = yield from find_modes(problem, seed, [])
        else:
            points = yield from starts.starting_points(problem, self.chains, seed, start)
            sampled = yield from self.sample(problem, points, seed, start)
            if not sampled.problems:
                return (yield from coherent(problem, sampled)) if many else sampled
            if is_cut(model) or not self._long_enough or not separated(model, sampled.draws):
                return (yield from coherent(problem, sampled))
            ends = _last_draws(model, sampled.draws)
            points = ends + (yield from find_modes(problem, seed, ends))
        return (yield from self._across(problem, points, seed))

    @property
    def _long_enough(self) -> bool:
        """Whether a chain's draws can tell one mode from another."""
        return (self.draws or _PROBE_DRAWS) >= _FEWEST_DRAWS

    def _across(self, problem: Problem, points: list[Parameters], seed: int) -> Schedule[Posterior]:
        if not self._long_enough:
            return (yield from self._within(problem, points[:1], seed))
        length = self.draws or _PROBE_DRAWS
        probe = replace(self, chains=len(points), draws=min(length, _PROBE_DRAWS))
        weighed = has_evidence(problem, min(length, _PROBE_DRAWS))
        survey = Survey(problem, np.random.default_rng([seed, 7]), weighed)
        if len(points) > 1:
            yield from survey.discover(
                (yield from probe.sample(problem, points, seed + 1, None)).draws
            )
        for _ in range(_ROUNDS):
            while mode := survey.next_mode(running_on=self.draws is None):
                engine = replace(self, draws=mode.multiple * length)
                run = yield from engine._from(problem, _last_draws(problem.model, mode.draws), seed)
                yield from survey.record(mode, _thinned(run, length))
            if len(survey.modes) > 1:
                return (yield from merged(survey, {"draws": self.draws}))
            ends = _last_draws(problem.model, survey.modes[0].draws) if survey.modes else points[:1]
            sampled = yield from self._within(problem, ends, seed)
            if sampled.problems:  # its chains may have parted
                yield from survey.discover(sampled.draws)
            if len(survey.modes) < 2:
                break
        return sampled

    def _within(self, problem: Problem, points: list[Parameters], seed: int) -> Schedule[Posterior]:
        return (yield from coherent(problem, (yield from self._from(problem, points, seed))))

    def _from(self, problem: Problem, points: list[Parameters], seed: int) -> Schedule[Posterior]:
        points = [points[chain % len(points)] for chain in range(self.chains)]
        return self.sample(problem, points, seed, None)


def _thinned(posterior: Posterior, length: int) -> Posterior:
    step = max(posterior.draws["mean"].shape[1] // length, 1)
    draws, stats = (
        {name: array[:, ::step] for name, array in group.items()}
        for group in (posterior.draws, posterior.sample_stats)
    )
    return replace(posterior, draws=draws, sample_stats=stats)


def _last_draws(model: Model, draws: Arrays) -> list[Parameters]:
    free = model.free(draws)
    return [{name: array[n, -1] for name, array in free.items()} for n in range(len(draws["mean"]))]
