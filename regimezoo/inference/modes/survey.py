"""What is known of a posterior's modes, and which to sample next.

The basins divide the parameters between them, and a mode is one or more basins that chains move
between freely. Its draws and its evidence are those of its basins alone, so a chain that strays
into another mode does no harm, and no mass is counted twice.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import softmax

from regimezoo.inference.modes import weighing
from regimezoo.inference.modes.basins import Basin, alike, basin_of, nearest
from regimezoo.inference.modes.coherence import coherent, in_one_labelling
from regimezoo.inference.modes.labels import average
from regimezoo.inference.modes.weighing import Mass
from regimezoo.inference.schedule import Schedule
from regimezoo.models import protocols
from regimezoo.models.model import Problem
from regimezoo.results.convergence import MINIMUM_ESS, merged_errors
from regimezoo.results.posterior import Arrays, Posterior, pooled

_LEADERS, _CONTENDING, _LEFT_OUT = 4, 0.001, 0.07  # the last two of the rough weights
_MOST_BASINS = 24
_VISITING = 0.05  # of each half of each chain, for a basin to be part of the mode
_HOLDING = 1 / 8  # of all the draws, for a mode to be one at all
_GROWTH, _LONGEST = 4, 16


@dataclass(eq=False)
class Mode:
    basins: list[int]
    draws: Arrays  # (chain, draw, ...), aligned
    rough: float  # the log mass, from one short chain
    mass: Mass
    posterior: Posterior | None = None  # once it is sampled in full
    multiple: int = 1  # the length of its next run, in those of the first


@dataclass
class Survey:
    problem: Problem
    random: np.random.Generator
    weighed: bool  # by evidence; otherwise modes are ranked by likelihood
    basins: list[Basin] = field(default_factory=list)
    modes: list[Mode] = field(default_factory=list)

    @property
    def sampled(self) -> list[Mode]:
        """The heaviest first."""
        complete = [mode for mode in self.modes if mode.posterior is not None]
        return sorted(complete, key=lambda mode: -mode.mass.log)

    def errors(self) -> np.ndarray:
        """What each sampled mode adds to 1 / ESS of their merged draws."""
        parts = [protocols.monitored(self.problem.model, mode.draws) for mode in self.sampled]
        return merged_errors(parts, softmax([mode.mass.log for mode in self.sampled]))

    def next_mode(self, *, running_on: bool) -> Mode | None:
        """An unsampled mode that matters, or else the cheapest gain in effective draws."""
        if len(self.modes) < 2:
            return None
        waiting = np.array([mode.posterior is None for mode in self.modes])
        shares = softmax([mode.rough for mode in self.modes])
        leading = (np.arange(len(shares)) < _LEADERS) & (shares > _CONTENDING * shares[0])
        if (waiting & leading).any() or shares[waiting].sum() > _LEFT_OUT:
            return self.modes[waiting.argmax()]
        if not running_on:
            return None
        errors, costs = self.errors(), np.array([mode.multiple for mode in self.sampled])
        spent = costs > _LONGEST
        if not errors[spent].sum() < 1 / MINIMUM_ESS < errors.sum():
            return None
        return self.sampled[np.where(spent, 0, errors / costs).argmax()]

    def discover(self, draws: Arrays) -> Schedule[None]:
        """Add a mode for each chain that ends in a new one."""
        problem = self.problem
        weigh = weighing.rough_evidence if self.weighed else weighing.mean_likelihood
        for chain in range(len(draws["mean"])):
            own = {name: array[chain : chain + 1] for name, array in draws.items()}
            early, late = (
                {n: np.array_split(a, 2, 1)[half] for n, a in own.items()} for half in (0, 1)
            )
            basin = yield from basin_of(problem, late)
            if len(self.basins) >= _MOST_BASINS or self._known(basin):
                continue
            stayed = alike(problem, basin, (yield from basin_of(problem, early)))
            own = in_one_labelling(problem.model, own if stayed else late)
            mass = yield from weigh(problem, own)
            if np.isfinite(mass.log):
                self.modes.append(Mode([len(self.basins)], own, mass.log, mass))
                self.basins.append(basin)
        self.modes.sort(key=lambda mode: -mode.rough)

    def record(self, mode: Mode, run: Posterior) -> Schedule[None]:
        """Take in a run whose chains began in `mode`."""
        problem, shape = self.problem, run.draws["mean"].shape[:2]
        yield from self.discover(run.draws)
        visits = (yield from nearest(problem, pooled(run.draws), self.basins)).reshape(shape)
        others = [other for other in self.modes if other is not mode]
        for other in others:
            if _all_visit(visits, mode) and _all_visit(visits, other):
                self._join(other, mode)
        mode.multiple *= _GROWTH
        inside = np.isin(visits, mode.basins)
        if inside.mean() < _HOLDING:
            if mode.posterior is None:
                left = [other for other in self.modes if other is not mode]
                self._join(mode, max(left, key=lambda other: np.isin(visits, other.basins).sum()))
            return
        mode.posterior = yield from coherent(problem, _only(run, inside))
        mode.draws = in_one_labelling(problem.model, mode.posterior.draws)
        mode.mass = yield from self._mass(mode)

    def _known(self, basin: Basin) -> bool:
        return any(alike(self.problem, basin, other) for other in self.basins)

    def _join(self, mode: Mode, to: Mode) -> None:
        self.modes.remove(mode)
        to.basins += mode.basins

    def _mass(self, mode: Mode) -> Schedule[Mass]:
        def within(flat: Arrays) -> Schedule[np.ndarray]:
            return np.isin((yield from nearest(self.problem, flat, self.basins)), mode.basins)

        if self.weighed:
            return weighing.evidence(self.problem, mode.draws, self.random, within)
        return weighing.mean_likelihood(self.problem, mode.draws)


def _all_visit(visits: np.ndarray, mode: Mode) -> bool:
    halves = np.array_split(np.isin(visits, mode.basins), 2, axis=1)
    return all(half.mean(1).min() >= _VISITING for half in halves)


def _only(run: Posterior, kept: np.ndarray) -> Posterior:
    """The kept draws in their order, stretched to the same shape. Repeats lower their ESS."""
    if kept.all():
        return run
    rows = np.flatnonzero(kept)[np.arange(kept.size) * kept.sum() // kept.size].reshape(kept.shape)
    draws, stats = (
        {name: array[np.unravel_index(rows, kept.shape)] for name, array in group.items()}
        for group in (run.draws, run.sample_stats)
    )
    return replace(run, estimates=average(pooled(draws)), draws=draws, sample_stats=stats, notes=())
