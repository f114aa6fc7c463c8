"""Maximum likelihood: accelerated EM from many starts, finished by a gradient method."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from regimezoo._backend.runtime import stacked, unstacked
from regimezoo._utils.options import require_count
from regimezoo._utils.types import Parameters
from regimezoo.errors import FitError
from regimezoo.inference.driver import starts
from regimezoo.inference.engine import Engine, until_converged
from regimezoo.inference.optimisers.accelerated_em import AcceleratedEM, inspected
from regimezoo.inference.optimisers.bfgs import maximise
from regimezoo.inference.optimisers.gradient_search import rough_optima, usual_starts
from regimezoo.inference.optimisers.multistart import (
    Optimum,
    best,
    distinct,
    multistart,
    ranked,
    within,
)
from regimezoo.inference.optimisers.objective import Objective
from regimezoo.inference.schedule import Schedule
from regimezoo.models import protocols
from regimezoo.models.model import Model, Problem, described_in_order
from regimezoo.results.cautions import degeneracy
from regimezoo.results.posterior import Posterior

_EM_TOLERANCE = 2e-3  # of the log likelihood; the gradient method does the rest
_BATCH_TOLERANCE = 1e-6  # where EM alone must get there
_BATCH_STARTS, _REFIT_STARTS = 6, 10
# Without an EM step:
_POLISHED, _SAME_ROUGH_MAXIMUM, _FINAL_GAIN = 3, within(0.3), 1e-4
_ENTRIES = (0.03, 0.15, 1.0)  # odds of entering a fleeting regime
_SAME_MAXIMUM, _LISTED = within(0.01), 6
_WORK = 3e5  # shared among the default starts, in dates times states of a univariate filter


@dataclass(frozen=True, kw_only=True)
class EM(Engine):
    """Options of maximum likelihood.

    Args:
        starts: random starts. After nine EM steps the better third goes on, or two thirds of 60 or
            more, or all if that is cheap. Default: from 12 for large problems to 200 for small
            ones, 6 in a batch, and up to 42 for a model with no EM step, which follows its
            gradient. A third as many again begin with a regime that never lasts. Zero leaves the
            warm start alone.
        max_iterations: for EM, and again for the gradient method, from each start.
    """

    starts: int | None = None
    max_iterations: int = 2000

    name: ClassVar[str] = "em"

    def __post_init__(self) -> None:
        if self.starts is not None:
            require_count("starts", self.starts, minimum=0, maximum=100_000)
        require_count("max_iterations", self.max_iterations)

    def schedule(self, problem: Problem, seed: int, start: Posterior | None) -> Schedule[Posterior]:
        model, sample, _, _ = problem
        work = sample.frame.size * len(model.regime_of_state) * (1 + len(sample.assets) / 40)
        stepping = isinstance(model, protocols.HasMStep)
        usual = int(np.clip(_WORK / work, 12, 200)) if stepping else usual_starts(problem)
        count = usual if self.starts is None else self.starts
        starts.require_a_start(count, start)
        count = 1 if len(model.regime_names) == 1 and model.label_permutations == 1 else count
        if stepping:
            maxima = yield from self._search(problem, count, work, seed, start)
        else:
            maxima = yield from self._gradient_search(problem, count, seed, start)
        highest = maxima[0]
        if not np.isfinite(highest.log_density):
            raise FitError("no start gave a finite likelihood; look for collinear or wild columns")
        maxima = [one for one in maxima if one is highest or not one.collapsed]
        note = f"Maxima found: {len(maxima)}. Starts that reached the highest: {highest.starts}."
        return self._posterior(model, maxima, (note,) if count > 1 else ())

    def _search(
        self, problem: Problem, count: int, work: float, seed: int, start: Posterior | None
    ) -> Schedule[list[Optimum]]:
        going_on = -(-count // 3) if count < 60 else 2 * count // 3
        going_on = count if count * work < _WORK / 8 else going_on
        model, refit = problem.model, start is not None
        em = AcceleratedEM(problem, self.max_iterations, _EM_TOLERANCE, repeated=refit)
        yield from em.foresee(seed)
        points, exempt = starts.random_starts(problem, count, seed), []
        if len(model.regime_names) > 1 and "transition" in model.parameter_names:
            edges = [_with_fleeting_regime(one, n) for n, one in enumerate(points[: count // 3])]
            exempt = [one.point for one in ranked((yield from em.trial(edges)))[: -(-count // 12)]]
        # New dates can reorder the earlier maxima, so the best few all go on.
        exempt += starts.warm_starts(model, start, maxima=_LISTED)
        ends, dropped = yield from multistart(em, points, best(going_on), exempt)
        reached, polished = distinct(ends, _SAME_MAXIMUM), max(count // 8, 2)
        maxima = yield from em.polished(reached[:polished])
        if protocols.hints(model).exact_m_step:  # the runners-up have converged well enough
            maxima += reached[polished:_LISTED]
        if ranked(maxima)[0].collapsed:  # the dropped starts may still hold a regular maximum
            rest = distinct((yield from em.finish(dropped)), _SAME_MAXIMUM, 2)
            maxima += yield from em.polished(rest)
        return distinct(maxima, _SAME_MAXIMUM)

    def _gradient_search(
        self, problem: Problem, count: int, seed: int, start: Posterior | None
    ) -> Schedule[list[Optimum]]:
        """For a model with no EM step. The best few rough optima are run to convergence."""
        objective = Objective(problem, with_prior=False)

        def checked(optima: list[Optimum]) -> Schedule[list[Optimum]]:
            named = yield from inspected(objective, optima)
            return [a._replace(point=b.point) for a, b in zip(named, optima, strict=True)]

        yield from objective.foresee()
        warm = starts.warm_starts(problem.model, start, maxima=_LISTED)
        rough = yield from rough_optima(objective, count, seed, warm, checked)
        near = distinct((yield from inspected(objective, rough)), _SAME_ROUGH_MAXIMUM, _POLISHED)
        vectors = objective.vectors_of([optimum.point for optimum in near])
        ends = yield from maximise(objective, vectors, self.max_iterations, _FINAL_GAIN)
        ends = [a._replace(starts=b.starts) for a, b in zip(ends, near, strict=True)]
        return distinct((yield from inspected(objective, ends)), _SAME_MAXIMUM)

    def batch_schedule(self, problem: Problem, seed: int) -> Schedule[Posterior]:
        """A brief search, and the full one for a series that collapses or does not settle."""
        if not protocols.hints(problem.model).exact_m_step:
            return self.schedule(problem, seed, None)
        return until_converged(
            self._brief_search(problem, seed), self.schedule(problem, seed, None)
        )

    def _brief_search(self, problem: Problem, seed: int) -> Schedule[Posterior]:
        """The best two of a few starts are run to the end by EM alone."""
        count = self.starts or _BATCH_STARTS
        em = AcceleratedEM(problem, self.max_iterations, _BATCH_TOLERANCE)
        ends, _ = yield from multistart(em, starts.random_starts(problem, count, seed), best(2))
        return replace(self, starts=count)._posterior(problem.model, ends[:1], ())

    def _posterior(self, model: Model, maxima: list[Optimum], notes: tuple[str, ...]) -> Posterior:
        problems = []
        if maxima[0].collapsed:
            problems.append(
                "every start ended with a regime collapsed onto a few dates, where the likelihood "
                "is unbounded; use fewer regimes, a shared covariance, or a Bayesian engine"
            )
        elif not maxima[0].converged:
            problems.append("the likelihood was still rising; raise EM(max_iterations=...)")
        described = described_in_order(model, stacked([one.point for one in maxima]))
        listed = described | {
            "log_likelihood": np.array([one.log_density for one in maxima]),
            "starts": np.array([one.starts for one in maxima]),
        }
        details = {f"maxima_{name}": array for name, array in listed.items()}
        return Posterior(
            self.name,
            unstacked(described)[0],
            details=details,
            options=self.options(),
            problems=tuple(problems),
            notes=(*notes, *degeneracy(model, details, 0)),
        )

    def refitting(self) -> "EM":
        return replace(self, starts=_REFIT_STARTS) if self.starts is None else self

    def continued(self) -> "EM":
        return replace(self, starts=0)


def _with_fleeting_regime(point: Parameters, number: int) -> Parameters:
    """Near the edge where one regime never lasts, which no persistent start leads to."""
    rows = np.array(point["transition"])
    turn, regime = divmod(number, len(rows))
    allowed = rows > 0
    rows[:, regime] = _ENTRIES[turn % len(_ENTRIES)] * allowed[:, regime]
    rows[regime, regime] = rows[regime].sum() / 100
    return point | {"transition": rows / rows.sum(1, keepdims=True)}
