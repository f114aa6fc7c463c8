"""Markov chains in a posterior whose modes they cannot cross."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from regimezoo._types import Parameters
from regimezoo.inference.driver import starts
from regimezoo.inference.engine import Engine
from regimezoo.inference.modes import weighing
from regimezoo.inference.modes.coherence import coherent, in_one_labelling
from regimezoo.inference.modes.labels import average
from regimezoo.inference.modes.measuring import distance, measure, spaced
from regimezoo.inference.modes.search import find_modes
from regimezoo.inference.modes.weighing import Mass
from regimezoo.inference.schedule import Schedule
from regimezoo.models import protocols
from regimezoo.models.model import Model, Problem
from regimezoo.results.convergence import MINIMUM_ESS, merged_errors
from regimezoo.results.posterior import Arrays, Posterior, pooled

_PROBE_DRAWS, _FEWEST_DRAWS, _MEASURED = 1000, 200, 32
_SEPARATED = 4.0  # standard deviations within chains
_CONTENDING, _MOST_SAMPLED = 7.0, 4  # log evidence behind the best, by a rough estimate
_MOST_PARTINGS, _LONGEST, _SLIGHT = 2, 16, 0.1


class _Mode(NamedTuple):
    draws: Arrays  # (chain, draw, ...), aligned
    mass: Mass
    posterior: Posterior | None = None  # where it was sampled in full
    multiple: int = 1  # of the first run's length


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
            found = yield from self.sample(problem, points, seed, start)
            if not found.problems:
                return (yield from coherent(problem, found)) if many else found
            if model.cut or not self._long_enough or not _separated(model, found.draws).any():
                return (yield from coherent(problem, found))
            ends = _last_draws(model, found.draws)
            points = ends + (yield from find_modes(problem, seed, ends))
        return (yield from self._across(problem, points, seed))

    @property
    def _long_enough(self) -> bool:
        """Whether a chain's draws can tell one mode from another."""
        return (self.draws or _PROBE_DRAWS) >= _FEWEST_DRAWS

    def _across(self, problem: Problem, points: list[Parameters], seed: int) -> Schedule[Posterior]:
        modes: list[_Mode] = []
        if len(points) > 1 and self._long_enough:
            probe = replace(self, chains=len(points), draws=min(self.draws or 10**9, _PROBE_DRAWS))
            probed = yield from probe.sample(problem, points, seed + 1, None)
            modes = yield from _grouped(problem, probed.draws)
        if len(modes) < 2:
            ends = _last_draws(problem.model, modes[0].draws) if modes else points[:1]
            return (yield from self._within(problem, ends, seed))
        weighed = weighing.has_evidence(problem, probed.draws["mean"].shape[1])
        random, leading = np.random.default_rng([seed, 7]), modes[0].mass.log

        length = self.draws or _PROBE_DRAWS

        def weigh(mode: _Mode, multiple: int = 1) -> Schedule[_Mode]:
            engine = replace(self, draws=multiple * length)
            found = yield from engine._within(problem, _last_draws(problem.model, mode.draws), seed)
            found = _thinned(found, length)
            draws = yield from in_one_labelling(problem, found.draws)
            if weighed:
                mass = yield from weighing.evidence(problem, draws, random)
            else:
                mass = yield from weighing.mean_likelihood(problem, draws)
            return _Mode(draws, mass, found, multiple)

        sampled: list[_Mode] = []
        partings = 0
        while modes and len(sampled) < _MOST_SAMPLED:
            if sampled and modes[0].mass.log < leading - _CONTENDING:
                break
            mode = yield from weigh(modes.pop(0))
            parted = (
                [] if partings == _MOST_PARTINGS else (yield from _grouped(problem, mode.draws))
            )
            if len(parted) > 1:  # some of its chains went over to other modes
                partings += 1
                for one in parted:
                    if not (yield from _among(problem, one.draws, sampled + modes)):
                        modes.append(one)
                modes.sort(key=lambda mode: -mode.mass.log)
            elif not (yield from _among(problem, mode.draws, sampled)):
                sampled.append(mode)
        bias = sampled[0].mass.log - leading  # which the rough estimates share
        while self.draws is None and (errors := _errors(problem, sampled)).sum() > 1 / MINIMUM_ESS:
            worst = (errors / [mode.multiple for mode in sampled]).argmax()  # the cheapest gain
            if sampled[worst].multiple == _LONGEST:
                break
            sampled[worst] = yield from weigh(sampled[worst], 4 * sampled[worst].multiple)
            if weighed and _errors(problem, sampled)[worst] > errors[worst]:
                sampled += yield from _by_chain(problem, sampled.pop(worst), sampled, random)
        rest = [mode._replace(mass=Mass(mode.mass.log + bias)) for mode in modes]
        sampled.sort(key=lambda mode: -mode.mass.log)
        return (yield from _merged(problem, sampled, rest, random, weighed=weighed))

    def _within(self, problem: Problem, points: list[Parameters], seed: int) -> Schedule[Posterior]:
        points = [points[chain % len(points)] for chain in range(self.chains)]
        found = yield from self.sample(problem, points, seed, None)
        return (yield from coherent(problem, found))


def _thinned(posterior: Posterior, length: int) -> Posterior:
    step = max(posterior.draws["mean"].shape[1] // length, 1)
    draws, stats = (
        {name: array[:, ::step] for name, array in group.items()}
        for group in (posterior.draws, posterior.sample_stats)
    )
    return replace(posterior, draws=draws, sample_stats=stats)


def _errors(problem: Problem, modes: list[_Mode]) -> np.ndarray:
    parts = [problem.model.monitored(mode.draws) for mode in modes]
    return merged_errors(parts, softmax([mode.mass.log for mode in modes]))


def _last_draws(model: Model, draws: Arrays) -> list[Parameters]:
    free = model.free(draws)
    return [{name: array[n, -1] for name, array in free.items()} for n in range(len(draws["mean"]))]


def _separated(model: Model, draws: Arrays) -> np.ndarray:
    """(chain, chain): whether some quantity is far apart in the two."""
    far = np.zeros((len(draws["mean"]),) * 2, bool)
    for array in model.monitored(draws).values():
        flat = array.reshape(*array.shape[:2], -1)
        means, variances = flat.mean(1), flat.var(1)
        reach = _SEPARATED * np.sqrt((variances[:, None] + variances) / 2)
        far |= (np.abs(means[:, None] - means) > reach + 1e-9 * np.abs(means)).any(-1)
    return far


def _signature(problem: Problem, draws: Arrays) -> Schedule[tuple[np.ndarray, float]]:
    """The draws' mean log density on each date, and their mean distance from it."""
    places = yield from measure(problem, spaced(draws, _MEASURED))
    terms = np.array([place.terms for place in places])
    return terms.mean(0), float(terms.var(0).sum())


def _alike(problem: Problem, one: Arrays, other: Arrays) -> Schedule[bool]:
    """Whether two sets of draws are of one mode."""
    count = min(int(np.prod(draws["mean"].shape[:2])) for draws in (one, other))
    pair = [pooled(draws, count) for draws in (one, other)]
    both = yield from in_one_labelling(problem, {n: np.stack([p[n] for p in pair]) for n in one})
    if _separated(problem.model, both).any():
        return False
    first, second = (yield from _signature(problem, one)), (yield from _signature(problem, other))
    return distance(first[0], second[0]) < (first[1] + second[1]) / 4


def _among(problem: Problem, draws: Arrays, modes: list[_Mode]) -> Schedule[bool]:
    for mode in modes:
        if (yield from _alike(problem, draws, mode.draws)):
            return True
    return False


def _grouped(problem: Problem, draws: Arrays) -> Schedule[list[_Mode]]:
    """One chain for each distinct mode, the heaviest first by a rough estimate."""
    chains, length = draws["mean"].shape[:2]
    weigh = weighing.mean_likelihood
    if weighing.has_evidence(problem, length):
        weigh = weighing.rough_evidence
    modes: list[_Mode] = []
    for chain in range(chains):
        own = {name: array[chain : chain + 1] for name, array in draws.items()}
        own = yield from in_one_labelling(problem, own)
        if not (yield from _among(problem, own, modes)):
            modes.append(_Mode(own, (yield from weigh(problem, own))))
    usable = [mode for mode in modes if np.isfinite(mode.mass.log)] or modes[:1]
    return sorted(usable, key=lambda mode: -mode.mass.log)


def _by_chain(
    problem: Problem, mode: _Mode, others: list[_Mode], random: np.random.Generator
) -> Schedule[list[_Mode]]:
    """Where a longer run does not help, its chains lie apart, and each is weighed on its own."""
    groups, found = (yield from _grouped(problem, mode.draws)), []
    if len(groups) == 1 or mode.posterior is None:
        return [mode]
    for group in groups:
        if not (yield from _among(problem, group.draws, others)):
            chains = len(mode.draws["mean"])
            draws = {name: array.repeat(chains, 0) for name, array in group.draws.items()}
            own = replace(mode.posterior, draws=draws, estimates=average(pooled(group.draws)))
            mass = yield from weighing.evidence(problem, group.draws, random)
            found.append(_Mode(group.draws, mass, own, _LONGEST))
    return found


def _merged(
    problem: Problem,
    sampled: list[_Mode],
    rest: list[_Mode],
    random: np.random.Generator,
    *,
    weighed: bool,
) -> Schedule[Posterior]:
    """The heaviest mode's estimates, and each sampled mode's draws in its share."""
    modes, parts = sampled + rest, [mode.posterior for mode in sampled if mode.posterior]
    if len(modes) == 1:
        return parts[0]
    logs, errors = np.array([mode.mass for mode in modes]).T
    weights, shares = softmax(logs), softmax(logs[: len(parts)])
    chains, length = min(part.draws["mean"].shape[:2] for part in parts)
    slots = random.permutation((np.arange(chains * length) + 0.5) / (chains * length))
    which = shares.cumsum().searchsorted(slots).clip(max=len(parts) - 1).reshape(chains, length)

    def mixed(groups: list[Arrays]) -> Arrays:
        mix = {name: array[:, :length].copy() for name, array in groups[0].items()}
        for number, group in enumerate(groups[1:], 1):
            for name, array in mix.items():
                array[which == number] = group[name][:, :length][which == number]
        return mix

    centres = [{n: array.mean((0, 1)) for n, array in mode.draws.items()} for mode in rest]
    places = yield from measure(problem, [part.estimates for part in parts] + centres)
    details = {
        "modes_weight": weights,
        "modes_log_likelihood": np.array([place.log_likelihood for place in places]),
    }
    # Each mode's own mixing gives way to that of them all.
    problems = [text for part in parts for text in part.problems if "run longer" not in text]
    if (error := _errors(problem, sampled).sum()) > 1 / MINIMUM_ESS:
        problems.append(
            f"the ESS over all modes is {1 / error:.0f} (should be over {MINIMUM_ESS}); run "
            "longer, with more draws, or try a simpler model"
        )
    if weighed:
        details |= {"modes_log_evidence": logs, "modes_log_evidence_se": errors}
    if weights[0] < 1 - _SLIGHT and (not weighed or errors[weights > _SLIGHT].max() > 1):
        problems.append(
            "the posterior has several modes that the chains do not cross, and their weights are "
            "in doubt; use more draws, a proper prior or a simpler model"
        )
    return replace(
        parts[0],
        draws=mixed([part.draws for part in parts]),
        sample_stats=mixed([part.sample_stats for part in parts]) | {"mode": which},
        details=details,
        problems=tuple(dict.fromkeys(problems)),
    )
