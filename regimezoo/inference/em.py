"""Maximum likelihood: accelerated EM from many starts, finished by a gradient method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import optimize

from regimezoo import chain
from regimezoo._options import require_count
from regimezoo._runtime import on_threads, random_key, to_numpy
from regimezoo.distributions.observations import Observations
from regimezoo.errors import FitError, InputError
from regimezoo.inference.engine import Engine, progress_bar
from regimezoo.inference.sharding import map_sharded
from regimezoo.inference.starting import random_start
from regimezoo.models import target
from regimezoo.models.model import Model, Parameters, Prior, Problem
from regimezoo.models.parts.floors import collapsed
from regimezoo.results.posterior import Posterior

_TRIAL_CYCLES, _CHUNK_CYCLES = 3, 20  # a cycle is three EM steps
_EM_TOLERANCE = 2e-3  # of the log likelihood; the gradient method does the rest
_BATCH_TOLERANCE = 1e-6  # where EM alone must get there
_BATCH_STARTS, _REFIT_STARTS = 6, 10
_SAME_MAXIMUM, _LISTED = 0.01, 6
_WORK = 3e5  # shared among the default starts, in dates times states of a univariate filter


@dataclass(frozen=True, kw_only=True)
class EM(Engine):
    """Options of maximum likelihood.

    Args:
        starts: random starts. After nine EM steps the better third goes on, or two thirds of 60
            or more, or all if that is cheap. Default: from 12 for large problems to 200 for small
            ones, and 6 in a batch. Zero leaves the warm start alone.
        max_iterations: for EM, and again for the gradient method, from each start.
    """

    starts: int | None = None
    max_iterations: int = 2000

    name: ClassVar[str] = "em"

    def __post_init__(self) -> None:
        if self.starts is not None:
            require_count("starts", self.starts, minimum=0, maximum=100_000)
        require_count("max_iterations", self.max_iterations)

    def run(
        self, problem: Problem, seed: int, start: Posterior | None, progress: bool
    ) -> Posterior:
        model, sample, _, _ = problem
        work = sample.frame.size * len(model.regime_of_state) * (1 + len(sample.assets) / 40)
        count = int(np.clip(_WORK / work, 12, 200)) if self.starts is None else self.starts
        if not count and start is None:
            raise InputError("starts=0 needs an earlier fit as start")
        count = 1 if len(model.regime_names) == 1 and model.label_permutations == 1 else count
        going_on = -(-count // 3) if count < 60 else 2 * count // 3
        going_on = count if count * work < _WORK / 8 else going_on
        climber = _Climber(problem, self.max_iterations)
        with progress_bar(count, "EM", progress, "start") as bar:

            def trial(number: int) -> _Peak:
                bar.update()
                return climber.by_em(climber.start(random_key(seed, number)), _TRIAL_CYCLES)

            trials = _ranked(on_threads(trial, range(count), first_alone=True))
            survivors = [peak.parameters for peak in trials[:going_on]]
            survivors += [] if start is None else _earlier_maxima(model, start)
            reached = _distinct(on_threads(climber.by_em, survivors))
            polished = max(count // 8, 2)
            maxima = on_threads(climber.by_gradient, reached[:polished], first_alone=True)
            # Where EM is exact, the runners-up are near enough to their tops to be listed.
            maxima = _distinct(maxima + reached[polished:_LISTED] * model.maximises_exactly)
            if maxima[0].collapsed:  # the dropped starts may still hold a regular maximum
                rest = on_threads(climber.by_em, [peak.parameters for peak in trials[going_on:]])
                maxima = _distinct(maxima + [climber.by_gradient(p) for p in _distinct(rest)[:2]])
        best = maxima[0]
        if not np.isfinite(best.height):
            raise FitError("no start gave a finite likelihood; look for collinear or wild columns")
        problems = []
        if best.collapsed:
            problems.append(
                "every start ended with a regime collapsed onto a few dates, where the likelihood "
                "is unbounded; use fewer regimes, a shared covariance, or a Bayesian engine"
            )
        elif not best.converged:
            problems.append("the likelihood was still rising; raise EM(max_iterations=...)")
        maxima = [peak for peak in maxima if peak is best or not peak.collapsed]
        described = [to_numpy(_describe(model, peak.parameters)) for peak in maxima]
        details = _listed(described, [peak.height for peak in maxima], [p.starts for p in maxima])
        note = f"{len(maxima)} distinct maxima from {count} starts; {best.starts} reached the best."
        return Posterior(
            self.name,
            described[0],
            details=details,
            options=self.options(),
            problems=tuple(problems),
            notes=(note,) if count > 1 else (),
        )

    def run_batch(
        self, problems: Sequence[Problem], seed: int, lanes: Sequence[Any]
    ) -> list[Posterior | None]:
        """The best two starts are run to the end. A series that collapses gets the full search."""
        model, starts = problems[0].model, self.starts or _BATCH_STARTS
        if not model.maximises_exactly:
            return super().run_batch(problems, seed, lanes)
        keys = np.stack([random_key(seed, number) for number in range(starts)])
        items = [(keys, -(-self.max_iterations // 3), p.prior, p.data) for p in problems]
        options = replace(self, starts=starts).options()
        return [
            Posterior(self.name, best, details=_listed([best], [height], [1]), options=options)
            if usable
            else None
            for best, height, usable in map_sharded(_search, (model,), items, lanes)
        ]

    def refitting(self) -> "EM":
        return replace(self, starts=_REFIT_STARTS) if self.starts is None else self

    def continued(self) -> "EM":
        return replace(self, starts=0)


def _earlier_maxima(model: Model, start: Posterior) -> list[Parameters]:
    """New dates can reorder them, so the best few all go on."""
    if "maxima_starts" not in start.details:
        return [model.free(start.estimates)]
    listed = {name: start.details[f"maxima_{name}"][:_LISTED] for name in model.parameter_names}
    return [dict(zip(listed, values, strict=True)) for values in zip(*listed.values(), strict=True)]


def _listed(described: list[dict], heights: list[Any], starts: list[int]) -> dict[str, np.ndarray]:
    values = {name: np.stack([one[name] for one in described]) for name in described[0]}
    values |= {"log_likelihood": np.array(heights), "starts": np.array(starts)}
    return {f"maxima_{name}": array for name, array in values.items()}


class _Peak(NamedTuple):
    parameters: Parameters
    height: float
    collapsed: bool
    converged: bool
    starts: int = 1


class _Climber:
    def __init__(self, problem: Problem, max_iterations: int) -> None:
        self.model, self.max_iterations = problem.model, max_iterations
        self.arguments = jax.device_put((problem.prior, problem.data))
        self.closed_form = type(self.model).maximise is not Model.maximise

    def start(self, key: Any) -> Parameters:
        return to_numpy(random_start(self.model, key, *self.arguments))

    def by_em(self, parameters: Parameters, cycles: int | None = None) -> _Peak:
        left = min(cycles or self.max_iterations, -(-self.max_iterations // 3))
        if not self.closed_form:
            return self.by_gradient(_Peak(parameters, -np.inf, False, False), 5 * left)
        while True:
            step = min(left, _CHUNK_CYCLES)
            found = to_numpy(_cycles(self.model, parameters, step, _EM_TOLERANCE, *self.arguments))
            parameters, left = found[0], left - step
            if found[1] or left == 0:
                return self._peak(parameters, bool(found[1]))

    def by_gradient(self, peak: _Peak, iterations: int | None = None) -> _Peak:
        if peak.collapsed:
            return peak
        origin, scale = to_numpy(_coordinates(self.model, peak.parameters, *self.arguments))

        def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
            (value, _), slope = _height(self.model, origin + scale * step, *self.arguments)
            value, slope = float(value), np.asarray(slope) * scale
            finite = np.isfinite(value) and np.isfinite(slope).all()
            return (-value, -slope) if finite else (1e30, np.zeros_like(step))

        limits = {"maxiter": iterations or self.max_iterations, "maxcor": 30}
        options = limits | {"ftol": 0, "gtol": 1e-4}
        found = optimize.minimize(loss, 0 * origin, jac=True, method="L-BFGS-B", options=options)
        if not -found.fun >= peak.height - 1e-9:
            return peak
        parameters = to_numpy(_height(self.model, origin + scale * found.x, *self.arguments)[0][1])
        flat = bool(np.abs(found.jac).max() < 1e-2)
        return self._peak(parameters, flat)._replace(starts=peak.starts)

    def _peak(self, parameters: Parameters, converged: bool) -> _Peak:
        height, fallen = to_numpy(_inspect(self.model, parameters, self.arguments[1]))
        return _Peak(parameters, float(height), bool(fallen), converged)


def _ranked(peaks: list[_Peak]) -> list[_Peak]:
    return sorted(peaks, key=lambda peak: (peak.collapsed, -peak.height))


def _distinct(peaks: list[_Peak]) -> list[_Peak]:
    merged: list[_Peak] = []
    for peak in _ranked(peaks):
        if (
            merged
            and merged[-1].collapsed == peak.collapsed
            and merged[-1].height - peak.height < _SAME_MAXIMUM
        ):
            merged[-1] = merged[-1]._replace(starts=merged[-1].starts + peak.starts)
        else:
            merged.append(peak)
    return merged


def em_step(
    model: Model, parameters: Parameters, prior: Prior, data: Observations
) -> tuple[Parameters, Array]:
    """The next parameters, and the log likelihood at these."""
    height, smoothed, moves = chain.forward_backward(
        *model.chain_arrays(parameters, data), length=data.length
    )
    return model.maximise(parameters, smoothed, moves, prior, data), height


@partial(jax.jit, static_argnums=0)
def _cycles(
    model: Model,
    parameters: Parameters,
    cycles: Any,
    tolerance: Any,
    prior: Prior,
    data: Observations,
) -> Any:
    """SQUAREM (Varadhan and Roland, 2008): two EM steps, a leap along them, and a third."""

    def step(trail: list[Parameters], phase: Array) -> tuple[list[Parameters], Array]:
        origin = jax.tree.map(partial(jnp.where, phase == 2), _leap(*trail), trail[2])
        following, height = em_step(model, origin, prior, data)
        return [trail[1], trail[2], following], height

    def cycle(state: tuple) -> tuple:
        count, parameters, _ = state
        trail, heights = jax.lax.scan(step, [parameters] * 3, jnp.arange(3))
        kept = jax.tree.map(partial(jnp.where, heights[2] >= heights[1]), trail[2], trail[1])
        return count + 1, kept, ~(jnp.fmax(heights[1], heights[2]) - heights[0] >= tolerance)

    start = (jnp.int32(0), parameters, jnp.array(False))
    return jax.lax.while_loop(lambda state: (state[0] < cycles) & ~state[2], cycle, start)[1:]


def _search(model: Model, keys: Array, cycles: Array, prior: Prior, data: Observations) -> Any:
    """A whole fit as one program: the estimates, their height, and whether they can be used."""
    starts = jax.lax.map(lambda key: model.start(key, prior, data), keys)

    # One loop serves the trials and then the finalists, so that the steps compile once.
    def climb(number: Array, state: tuple) -> tuple:
        points, scores, finished = state
        trying = number < len(keys)
        place = jnp.where(trying, number, jnp.argmax(jnp.where(finished, -jnp.inf, scores)))
        point, settled = _cycles(
            model,
            jax.tree.map(lambda array: array[place], points),
            jnp.where(trying, _TRIAL_CYCLES, cycles),
            _BATCH_TOLERANCE,
            prior,
            data,
        )
        height, fallen = _inspect(model, point, data)
        return (
            jax.tree.map(lambda array, value: array.at[place].set(value), points, point),
            scores.at[place].set(jnp.where(fallen, -jnp.inf, height)),
            finished.at[place].set(~trying & settled),
        )

    state = starts, jnp.zeros(len(keys)), jnp.zeros(len(keys), bool)
    points, scores, finished = jax.lax.fori_loop(0, len(keys) + 2, climb, state)
    best = jnp.argmax(scores)
    estimates = _describe(model, jax.tree.map(lambda array: array[best], points))
    return estimates, scores[best], finished[best] & jnp.isfinite(scores[best])


def _leap(first: Parameters, second: Parameters, third: Parameters) -> Parameters:
    move = jax.tree.map(jnp.subtract, second, first)
    bend = jax.tree.map(lambda a, b, c: a - 2 * b + c, first, second, third)

    def size(change: Parameters) -> Any:
        return sum((change[n] ** 2).sum() / ((first[n] ** 2).sum() + 1e-300) for n in first)

    length = jnp.clip(jnp.sqrt(size(move) / (size(bend) + 1e-300)), 1, 30)
    leap = jax.tree.map(lambda x, m, b: x + 2 * length * m + length**2 * b, first, move, bend)
    if "transition" in leap:
        rows = jnp.maximum(leap["transition"], third["transition"] / 10)
        leap["transition"] = rows / rows.sum(1, keepdims=True)
    return leap


@partial(jax.jit, static_argnums=0)
def _describe(model: Model, parameters: Parameters) -> dict[str, Array]:
    return model.describe(model.relabel(parameters))


@partial(jax.jit, static_argnums=0)
def _inspect(model: Model, parameters: Parameters, data: Observations) -> tuple[Array, Array]:
    """The log likelihood, and whether a regime has collapsed."""
    forward = chain.forward(*model.chain_arrays(parameters, data))
    members = np.eye(len(model.regime_names))[model.regime_of_state]
    counts = data.present.astype(float) @ forward.filtered @ members
    finite = jnp.isfinite(forward.log_likelihood)
    fallen = ~finite | collapsed(model.describe(parameters)["cov"], counts)
    return jnp.where(finite, forward.log_likelihood, -jnp.inf), fallen


@partial(jax.jit, static_argnums=0)
def _coordinates(model: Model, parameters: Parameters, prior: Prior, data: Observations) -> Any:
    """The unconstrained vector, and a rough standard error for each entry to precondition with."""
    vector = target.unconstrain(model, parameters, prior, data)

    def entries(vector: Array) -> Array:
        moves = model.describe(target.constrain(model, vector, prior, data)[0])["transition"]
        return 2 * jnp.sqrt(moves + 1e-300).ravel() / len(moves) ** 0.5

    # Rare moves carry little information, in proportion to their probability.
    share = (jax.jacrev(entries)(vector) ** 2).sum(0)
    information = data.length * jnp.where(share > 0, share, 0.5)
    return vector, jax.lax.rsqrt(information + 0.1)


@partial(jax.jit, static_argnums=0)
@partial(jax.value_and_grad, argnums=1, has_aux=True)
def _height(
    model: Model, vector: Array, prior: Prior, data: Observations
) -> tuple[Array, Parameters]:
    parameters = target.constrain(model, vector, prior, data)[0]
    return model.log_likelihood(parameters, data), parameters
