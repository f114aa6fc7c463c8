"""Gibbs sampling: the model's own sweep, with a chain in each batch member."""

from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np

from regimezoo import limits
from regimezoo._backend.runtime import random_key, stacked
from regimezoo._utils.options import require_count
from regimezoo._utils.types import Parameters
from regimezoo.errors import InputError
from regimezoo.inference.engine import until_converged
from regimezoo.inference.engines.marginal_moves import (
    DRAWS_PER_ROUND,
    Adaptation,
    Candidates,
    no_round,
)
from regimezoo.inference.engines.sweep import CHUNK, Chain, Record, Sweep, draw_bytes, zero_draw
from regimezoo.inference.modes.sampling import ChainSampler
from regimezoo.inference.schedule import Expect, Schedule, advance, on_host
from regimezoo.models import protocols, target
from regimezoo.models.model import Model, Problem
from regimezoo.results.convergence import mixing_problems
from regimezoo.results.posterior import Arrays, Posterior, pooled

_KEPT_DRAWS = 1000
_ATTEMPTS = (1, 2, 4, 8)  # lengths of the default runs, in multiples of _KEPT_DRAWS
_LAST_ATTEMPTS = (16, 32)  # for chains that have a third of the effective draws needed
_STAGES = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0)  # the ends of the stages of warm-up
_MAX_MARGINAL_DIMENSION = 200


@dataclass(frozen=True, kw_only=True)
class Gibbs(ChainSampler):
    """Options of the Gibbs sampler.

    Args:
        draws: per chain after warm-up, thinned if they would not fit in memory. By default 1,000; a
            run that has not converged then counts as warm-up for one twice as long, up to 8,000, or
            32,000 if it is nearly there. Of these, 1,000 are kept.
        warmup: sweeps per chain to discard.
        chains: how many independent chains to run.
        marginal_moves: add Metropolis moves with the regimes summed out. Where they are accepted
            well, they make four draws in five without a sweep. False is the papers' plain sampler.
            By default they are on for models that mix slowly without.
    """

    draws: int | None = None
    warmup: int = 500
    chains: int = 4
    marginal_moves: bool | None = None

    name: ClassVar[str] = "gibbs"

    def __post_init__(self) -> None:
        if self.draws is not None:
            require_count("draws", self.draws, maximum=10**9)
        require_count("warmup", self.warmup, minimum=0, maximum=10**9)
        require_count("chains", self.chains, maximum=1024)

    def sample(
        self, problem: Problem, points: list[Parameters], seed: int, start: Posterior | None
    ) -> Schedule[Posterior]:
        model, marginal = problem.model, self._marginal(problem.model)
        chains = _Chains(
            problem, points, _adaptation(problem, seed, start) if marginal else None, seed
        )
        lengths = [self.draws] if self.draws else [_KEPT_DRAWS * n for n in _ATTEMPTS]

        yield Expect(self.chains * (self.warmup + lengths[0]))
        edges = [0, *(round(share * self.warmup) for share in _STAGES)]
        for stage, (first, stop) in enumerate(pairwise(edges)):
            if stop > first:
                yield from chains.advance(stop - first, thin=stop - first + 1)
                if stage > 0:
                    yield from chains.learn()

        chains.warming = False

        def run(length: int) -> Schedule[Posterior]:
            if length > lengths[0]:
                yield from chains.learn()
                yield Expect(self.chains * length)
            fitting = -(-chains.draw_bytes * length * self.chains // limits.KEPT_DRAWS_BYTES)
            thin = min(max(fitting, length // lengths[0]), length)
            means, draws = yield from chains.advance(length, thin)
            stats = {}
            if chains.record is not None:
                stats["acceptance_rate"] = np.array(chains.record[1].accepted[:, thin - 1 :: thin])
            advice = f"run longer, such as draws={4 * length}, or try a simpler model"
            (problems,) = yield from on_host(
                _diagnose, [(protocols.monitored(model, draws), advice, 1.0)]
            )
            note = f"One of every {thin} draws was kept; the estimates use all {length:,} a chain."
            return Posterior(
                self.name,
                means,
                draws,
                sample_stats=stats,
                details={"length": np.array(length)},
                options=self.options() | {"marginal_moves": marginal},
                problems=problems,
                notes=(note,) if thin > 1 else (),
            )

        posterior = yield from until_converged(*map(run, lengths))
        for multiple in () if self.draws else _LAST_ATTEMPTS:
            lenient = (protocols.monitored(model, posterior.draws), "", 1 / 3)
            if not posterior.problems or (yield from on_host(_diagnose, [lenient]))[0]:
                break
            posterior = yield from run(_KEPT_DRAWS * multiple)
        return posterior

    def _marginal(self, model: Model) -> bool:
        if self.marginal_moves is None:
            return protocols.hints(model).mixes_slowly
        return self.marginal_moves


def _diagnose(run: tuple[Arrays, str, float]) -> tuple[str, ...]:
    return mixing_problems(*run)


def _adaptation(problem: Problem, seed: int, start: Posterior | None) -> Adaptation:
    model, _, prior, data = problem
    size = target.dimension(model, prior, data) if model.proper else None
    if size is None or size > _MAX_MARGINAL_DIMENSION:
        raise InputError(
            f"marginal moves need a proper prior and at most {_MAX_MARGINAL_DIMENSION} "
            "parameters; use Gibbs(marginal_moves=False)"
        )
    adaptation = Adaptation(size, seed)
    if start is not None and start.draws:
        adaptation.learn(target.vectors_of(problem, pooled(start.draws)), None)
    return adaptation


class _Chains:
    """The chains between stages, and what their marginal moves saw in the last one."""

    def __init__(
        self, problem: Problem, points: list[Parameters], adaptation: Adaptation | None, seed: int
    ) -> None:
        model, _, prior, data = problem
        self.adaptation, self.kernel = adaptation, Sweep.within_memory(model, points[0])
        self.zero, self.draw_bytes = zero_draw(model, points[0]), draw_bytes(model, points[0])
        self.warming = True
        self.record: Record | None = None
        empty = no_round(points[0], adaptation.size) if adaptation else None
        self.states: list[Chain] = [
            self.kernel.init((random_key(seed, chain), point), prior, data)._replace(round=empty)
            for chain, point in enumerate(points)
        ]

    def advance(self, sweeps: int, thin: int) -> Schedule[tuple[Arrays, Arrays]]:
        """The means of all the sweeps, and each `thin`-th draw as (chain, draw, ...)."""
        steps = self.states[0].steps
        if self.adaptation is not None:  # a stage begins with a round
            steps = np.array(steps + -steps % DRAWS_PER_ROUND)
        states = [state._replace(steps=steps, total=self.zero) for state in self.states]
        members = yield from advance(self.kernel, states, sweeps, self._candidates, thin)
        self.states = [member.state for member in members]
        self.record = stacked([member.stats for member in members])
        totals = stacked([state.total for state in self.states])
        means = {name: total.mean(0) / sweeps for name, total in totals.items()}
        return means, stacked([member.draws for member in members])

    def learn(self) -> Schedule[None]:
        if self.adaptation is not None and self.record is not None:
            yield from on_host(_learn, [(self.adaptation, self.record)])

    def _candidates(self, chain: int) -> Candidates | None:
        if self.adaptation is None:
            return None
        return self.adaptation.candidates(CHUNK, warming=self.warming)


def _learn(stage: tuple[Adaptation, Record]) -> None:
    stage[0].learn(np.asarray(stage[1][0]), stage[1][1])
