"""Adaptive importance sampling, from the posterior's modes.

Rounds of independent proposals need no gradient and no warm-up. Each round's proposal is fitted to
all earlier draws, which are weighted against the mixture of all proposals (Cornuet et al., 2012).
"""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy import optimize, special

from regimezoo import limits
from regimezoo._backend.interpreter import interpreted
from regimezoo._utils.options import require_count
from regimezoo._utils.types import Prior
from regimezoo.distributions.observations import Observations
from regimezoo.errors import FitError
from regimezoo.inference.driver import starts
from regimezoo.inference.engine import Engine
from regimezoo.inference.engines import general
from regimezoo.inference.engines.marginal_moves import in_order
from regimezoo.inference.modes.coherence import coherent
from regimezoo.inference.optimisers.bfgs import inverse_hessians, maximise
from regimezoo.inference.optimisers.gradient_search import points_of, rough_optima, usual_starts
from regimezoo.inference.optimisers.multistart import distinct, within
from regimezoo.inference.optimisers.objective import Objective
from regimezoo.inference.pareto import RELIABLE_SHAPE, smooth_log_weights
from regimezoo.inference.proposal import Proposal, fit_proposal, proposal_around
from regimezoo.inference.schedule import Expect, Schedule
from regimezoo.models import protocols, target
from regimezoo.models.model import Model, Problem
from regimezoo.results.convergence import MINIMUM_ESS
from regimezoo.results.posterior import Posterior

_MAX_PARAMETERS, _BLOCK, _ROUND_PER_PARAMETER = 40, 125, 100
_FINALISTS, _SAME_MODE, _NEGLIGIBLE_MODE = 5, 0.2, 12.0
_STRAY_SHARE, _USUAL_ROUNDS = 0.01, 3
# Further rounds reach into long tails. They cost little where most values are held.
_ROUNDS_IF_CHEAP = 10
_FITTED_PER_PARAMETER = 25  # effective draws, which flattening the weights ensures

Points = Float[np.ndarray, "point dimension"]


@dataclass(frozen=True, kw_only=True)
class Importance(Engine):
    """Options of adaptive importance sampling, for posteriors of a few dozen parameters at most.

    It stops once Pareto k is under 0.7, and the weighted draws are worth half of those kept.

    Args:
        draws, chains: their product is how many equally weighted draws are kept.
        starts: random starts of the search for modes. Default: 42, or fewer for many states.
        max_rounds: of about 100 proposals a parameter.
    """

    draws: int = 250
    chains: int = 4
    starts: int | None = None
    max_rounds: int = 40

    name: ClassVar[str] = "importance"

    def __post_init__(self) -> None:
        for option in ("draws", "chains", "max_rounds"):
            require_count(option, getattr(self, option), maximum=100_000)
        if self.starts is not None:
            require_count("starts", self.starts, maximum=100_000)

    def schedule(self, problem: Problem, seed: int, start: Posterior | None) -> Schedule[Posterior]:
        model, _, prior, data = problem
        random = np.random.default_rng([seed, 4])
        size = target.dimension(model, prior, data)
        general.require_size(self.name, problem, _MAX_PARAMETERS)
        objective = Objective(problem, with_prior=True)
        yield from objective.foresee(values_too=True)
        # Earlier draws would make a quicker start, but new dates can raise a mode that they lack.
        proposal = yield from self._around_modes(objective, seed, start)
        pool, wanted = _Pool(size), max(self.draws * self.chains / 2, MINIMUM_ESS)
        blocks = 2 * -(-size * _ROUND_PER_PARAMETER // (2 * _BLOCK))
        fewest = _ROUNDS_IF_CHEAP if protocols.held(model) else 1
        for number in range(self.max_rounds):
            yield Expect(max(max(_USUAL_ROUNDS, fewest) - number, 1) * blocks * _BLOCK)
            points = proposal.sample(blocks * _BLOCK, random)
            log_posteriors = yield from objective.values(points)
            pool.add(proposal, points, log_posteriors, *_relabelled(problem, points))
            logs, shape = smooth_log_weights(pool.log_weights)
            folded, folded_logs = pool.folded()
            # What lies out of order belongs far away, where only a later proposal can reach.
            seen = number > 1 or special.softmax(folded_logs)[~pool.ordered].sum() < _STRAY_SHARE
            converged = seen and shape < RELIABLE_SHAPE and _effective(logs) >= wanted
            if converged and number + 1 >= fewest:
                break
            proposal = _fitted(folded, folded_logs, random)
        count = self.chains * self._kept(problem)
        chosen = np.exp(logs).cumsum().searchsorted((random.random() + np.arange(count)) / count)
        vectors = pool.points[random.permutation(chosen.clip(max=len(logs) - 1))]
        means, draws = general.named_draws(problem, vectors.reshape(self.chains, -1, size))
        worth = f"{len(logs):,} weighted draws are worth {_effective(logs):.0f}"
        worth += f", with Pareto k {shape:.2f}"
        problems = (f"{worth}; use method='nuts', or raise Importance(max_rounds=...)",)
        posterior = Posterior(
            self.name,
            means,
            draws,
            options=self.options(),
            problems=() if converged else problems,
            notes=(f"{worth}.",) if converged else (),
        )
        return (yield from coherent(problem, posterior))

    def _kept(self, problem: Problem) -> int:
        """Per chain. Each draw holds a covariance for every regime."""
        each = 8 * (len(problem.model.regime_names) + 1) * len(problem.sample.assets) ** 2
        return max(min(self.draws, limits.KEPT_DRAWS_BYTES // (4 * each * self.chains)), 1)

    def _around_modes(
        self, objective: Objective, seed: int, start: Posterior | None
    ) -> Schedule[Proposal]:
        problem, model = objective.problem, objective.problem.model
        count = (self.starts or usual_starts(problem)) if len(model.regime_names) > 1 else 1
        rough = yield from rough_optima(objective, count, seed, starts.warm_starts(model, start))
        finalists = points_of(distinct(rough, within(_SAME_MODE), _FINALISTS))
        modes = yield from maximise(objective, finalists, 200, 0.5)
        if not np.isfinite(highest := max(mode.log_density for mode in modes)):
            raise FitError("no start gave a finite posterior; look for wild values")
        modes = [mode for mode in modes if mode.log_density > highest - _NEGLIGIBLE_MODE]
        centres = _relabelled(problem, points_of(modes))[1]
        return proposal_around(centres, (yield from inverse_hessians(objective, centres)))


class _Pool:
    """Every round's draws. Rounds are of one size. The target keeps to one order of the labels."""

    def __init__(self, size: int) -> None:
        self.points = self._relabelled = np.zeros((0, size))
        self._log_posteriors = self._proposed = np.zeros(0)
        self.ordered, self._proposals = np.zeros(0, bool), list[Proposal]()

    def add(
        self,
        proposal: Proposal,
        points: Points,
        log_posteriors: np.ndarray,
        ordered: np.ndarray,
        relabelled: Points,
    ) -> None:
        self._proposals.append(proposal)
        earlier = np.logaddexp(self._proposed, proposal.log_density(self.points))
        new = special.logsumexp([one.log_density(points) for one in self._proposals], axis=0)
        self._proposed = np.append(earlier, new)
        self._log_posteriors = np.append(self._log_posteriors, log_posteriors)
        self.points = np.vstack([self.points, points])
        self.ordered = np.append(self.ordered, ordered)
        self._relabelled = np.vstack([self._relabelled, relabelled])
        if not np.isfinite(self.log_weights).any():
            raise FitError("no proposal has a finite posterior; use method='nuts'")

    @property
    def log_weights(self) -> Float[np.ndarray, " point"]:
        return np.where(self.ordered, self._log_posteriors - self._proposed, -np.inf)

    def folded(self) -> tuple[Points, Float[np.ndarray, " point"]]:
        """What to fit a proposal to: every draw with its labels in order, and its log weight."""
        return self._relabelled, np.minimum(
            self._log_posteriors - self._proposed, self.log_weights.max()
        )


def _effective(log_weights: np.ndarray) -> float:
    return float(1 / (special.softmax(log_weights) ** 2).sum())


def _fitted(points: Points, log_weights: np.ndarray, random: np.random.Generator) -> Proposal:
    usable, size = np.isfinite(log_weights), points.shape[1]
    points, logs = points[usable], log_weights[usable]
    wanted, power = min(_FITTED_PER_PARAMETER * size, len(logs) / 3), 1.0
    if _effective(logs) < wanted:
        power = optimize.brentq(lambda power: _effective(power * logs) - wanted, 0, 1, xtol=1e-6)
    components = int(np.clip(_effective(power * logs) // (6 * size), 1, 6))
    return fit_proposal(points, special.softmax(power * logs), components, random)


def _relabelled(problem: Problem, vectors: Points) -> tuple[Bool[np.ndarray, " point"], Points]:
    """Whether each has its labels in order, and the vector that has."""
    if problem.model.label_permutations == 1:
        return np.ones(len(vectors), bool), vectors
    return interpreted(_in_order).each(problem.model, vectors, *target.prior_inputs(problem))


def _in_order(
    model: Model, vector: Float[Array, " dimension"], prior: Prior, data: Observations
) -> tuple[Bool[Array, ""], Float[Array, " dimension"]]:
    values = target.constrain(model, vector, prior, data)[0]
    ordered, moved = in_order(model, values), model.relabel(values)
    return ordered, jnp.where(ordered, vector, target.unconstrain(model, moved, prior, data))
