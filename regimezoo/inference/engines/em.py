"""Maximum likelihood: accelerated EM from many starts, finished by a gradient method."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy import optimize

from regimezoo import chain
from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.programs import compiled
from regimezoo._options import require_count
from regimezoo._runtime import stacked, unstacked
from regimezoo._types import AnyArray, Parameters, Prior, Scalar
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.observations import Observations
from regimezoo.errors import FitError
from regimezoo.inference.driver import starts
from regimezoo.inference.driver.chunks import foresee_steps
from regimezoo.inference.driver.running_on import until_converged
from regimezoo.inference.engine import Engine
from regimezoo.inference.engines.exploring import explore, usual_starts
from regimezoo.inference.kernel import Kernel, Report
from regimezoo.inference.schedule import Expect, Foresee, Schedule, advance, call, on_host
from regimezoo.models import protocols, target
from regimezoo.models.ascent import Summits, Surface
from regimezoo.models.model import Model, Problem, described_in_order
from regimezoo.models.parts.floors import collapsed
from regimezoo.results.degeneracy import degeneracy
from regimezoo.results.posterior import Posterior

_TRIAL_CYCLES, _USUAL_CYCLES, _CHUNK_CYCLES = 3, 15, 20  # a cycle is three EM steps
_EM_TOLERANCE = 2e-3  # of the log likelihood; the gradient method does the rest
_BATCH_TOLERANCE = 1e-6  # where EM alone must get there
_BATCH_STARTS, _REFIT_STARTS = 6, 10
# Without an EM step:
_POLISHED, _SAME_HILL, _FINAL_GAIN = 3, 0.3, 1e-4
_ENTRIES = (0.03, 0.15, 1.0)  # odds of entering a fleeting regime
_SAME_MAXIMUM, _LISTED = 0.01, 6
_WORK = 3e5  # shared among the default starts, in dates times states of a univariate filter


@dataclass(frozen=True, kw_only=True)
class EM(Engine):
    """Options of maximum likelihood.

    Args:
        starts: random starts. After nine EM steps the better third goes on, or two thirds of 60
            or more, or all if that is cheap. Default: from 12 for large problems to 200 for small
            ones, 6 in a batch, and up to 42 for a model with no EM step, which climbs by its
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
        stepping = isinstance(model, protocols.Maximising)
        usual = int(np.clip(_WORK / work, 12, 200)) if stepping else usual_starts(problem)
        count = usual if self.starts is None else self.starts
        starts.require_a_start(count, start)
        count = 1 if len(model.regime_names) == 1 and model.label_permutations == 1 else count
        if stepping:
            maxima = yield from self._search(problem, count, work, seed, start)
        else:
            maxima = yield from self._gradient_search(problem, count, seed, start)
        best = maxima[0]
        if not np.isfinite(best.height):
            raise FitError("no start gave a finite likelihood; look for collinear or wild columns")
        maxima = [peak for peak in maxima if peak is best or not peak.collapsed]
        note = f"Maxima found: {len(maxima)}. Starts that reached the highest: {best.starts}."
        return self._posterior(model, maxima, (note,) if count > 1 else ())

    def _search(
        self, problem: Problem, count: int, work: float, seed: int, start: Posterior | None
    ) -> Schedule[list["_Peak"]]:
        going_on = -(-count // 3) if count < 60 else 2 * count // 3
        going_on = count if count * work < _WORK / 8 else going_on
        model, climber = problem.model, _Climber(problem, self.max_iterations, _EM_TOLERANCE)
        yield from climber.foresee(seed)
        trials = yield from climber.trials(count, seed)
        survivors = [peak.parameters for peak in trials[:going_on]]
        if len(model.regime_names) > 1 and "transition" in model.parameter_names:
            edges = yield from climber.trials(count // 3, seed, fleeting=True)
            survivors += [peak.parameters for peak in edges[: -(-count // 12)]]
        # New dates can reorder the earlier maxima, so the best few all go on.
        survivors += starts.warm_starts(model, start, maxima=_LISTED)
        reached = _distinct((yield from climber.by_em(survivors)))
        polished = max(count // 8, 2)
        maxima = yield from climber.by_gradient(reached[:polished])
        if protocols.hints(model).maximises_exactly:  # the runners-up are near enough to their tops
            maxima += reached[polished:_LISTED]
        maxima = _distinct(maxima)
        if maxima[0].collapsed:  # the dropped starts may still hold a regular maximum
            rest = yield from climber.by_em([peak.parameters for peak in trials[going_on:]])
            maxima = _distinct(maxima + (yield from climber.by_gradient(_distinct(rest)[:2])))
        return maxima

    def _gradient_search(
        self, problem: Problem, count: int, seed: int, start: Posterior | None
    ) -> Schedule[list["_Peak"]]:
        """For a model with no EM step. The best few hills are climbed to the very top."""
        model, surface = problem.model, Surface(problem, call, with_prior=False)

        def peaks_at(summits: Summits) -> Schedule[list[_Peak]]:
            points = surface.parameters_at(summits.vectors)
            checks = yield from call(_inspect, model, points)
            return [
                _Peak(point, float(height), bool(fallen), bool(settled))
                for point, (height, fallen), settled in zip(
                    points, checks, summits.settled, strict=True
                )
            ]

        def sound(summits: Summits) -> Schedule[np.ndarray]:
            return np.array([not peak.collapsed for peak in (yield from peaks_at(summits))])

        surface.scorer.prepare(filter_too=False)
        warm = starts.warm_starts(model, start, maxima=_LISTED)
        hills = yield from explore(surface, count, seed, warm, sound)
        near = _distinct((yield from peaks_at(hills)), _SAME_HILL)[:_POLISHED]
        vectors = surface.vectors_of([peak.parameters for peak in near])
        summits = yield from surface.summits(vectors, self.max_iterations, _FINAL_GAIN)
        tops = yield from peaks_at(summits)
        return _distinct([a._replace(starts=b.starts) for a, b in zip(tops, near, strict=True)])

    def batch_schedule(self, problem: Problem, seed: int) -> Schedule[Posterior]:
        """A brief search, and the full one for a series that collapses or does not settle."""
        if not protocols.hints(problem.model).maximises_exactly:
            return self.schedule(problem, seed, None)
        return until_converged(
            self._brief_search(problem, seed), self.schedule(problem, seed, None)
        )

    def _brief_search(self, problem: Problem, seed: int) -> Schedule[Posterior]:
        """The best two of a few starts are run to the end by EM alone."""
        count = self.starts or _BATCH_STARTS
        climber = _Climber(problem, self.max_iterations, _BATCH_TOLERANCE)
        trials = yield from climber.trials(count, seed)
        finalists = yield from climber.by_em([peak.parameters for peak in trials[:2]])
        engine = replace(self, starts=count)
        return engine._posterior(problem.model, _ranked(finalists)[:1], ())

    def _posterior(self, model: Model, maxima: list["_Peak"], notes: tuple[str, ...]) -> Posterior:
        problems = []
        if maxima[0].collapsed:
            problems.append(
                "every start ended with a regime collapsed onto a few dates, where the likelihood "
                "is unbounded; use fewer regimes, a shared covariance, or a Bayesian engine"
            )
        elif not maxima[0].converged:
            problems.append("the likelihood was still rising; raise EM(max_iterations=...)")
        described = described_in_order(model, stacked([peak.parameters for peak in maxima]))
        listed = described | {
            "log_likelihood": np.array([peak.height for peak in maxima]),
            "starts": np.array([peak.starts for peak in maxima]),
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


class _Peak(NamedTuple):
    parameters: Parameters
    height: float
    collapsed: bool
    converged: bool
    starts: int = 1


class _Climber:
    """The stages of a search, each of which takes some points uphill."""

    def __init__(self, problem: Problem, max_iterations: int, tolerance: float) -> None:
        self.problem, self.max_iterations = problem, max_iterations
        self.tolerance = np.array(tolerance)

    def foresee(self, seed: int) -> Schedule[None]:
        model, _, prior, data = self.problem
        (point,), kernel = starts.random_starts(self.problem, 1, seed), Squarem(model)
        yield foresee_steps(kernel, kernel.init(point, prior, data), self.tolerance)
        yield Foresee(_inspect, model, point)
        yield Foresee(_height, model, np.zeros(target.dimension(model, prior, data)))

    def trials(self, count: int, seed: int, *, fleeting: bool = False) -> Schedule[list[_Peak]]:
        points = starts.random_starts(self.problem, count, seed)
        if fleeting:
            points = [_with_fleeting_regime(point, number) for number, point in enumerate(points)]
        return _ranked((yield from self.by_em(points, _TRIAL_CYCLES)))

    def by_em(self, points: list[Parameters], cycles: int | None = None) -> Schedule[list[_Peak]]:
        model, _, prior, data = self.problem
        cycles = min(cycles or self.max_iterations, -(-self.max_iterations // 3))
        kernel = Squarem(model)
        states = [kernel.init(point, prior, data) for point in points]
        yield Expect(len(states) * min(cycles, _USUAL_CYCLES), "searching", "step")
        lanes = yield from advance(kernel, states, cycles, lambda _: self.tolerance)
        checks = yield from call(_inspect, model, [lane.state.parameters for lane in lanes])
        return [
            _Peak(lane.state.parameters, float(height), bool(fallen), bool(lane.state.settled))
            for lane, (height, fallen) in zip(lanes, checks, strict=True)
        ]

    def by_gradient(self, peaks: list[_Peak]) -> Schedule[list[_Peak]]:
        climbs = [(self.problem, peak, self.max_iterations) for peak in peaks]
        ends = yield from on_host(_polish, climbs)
        moved = [place for place, end in enumerate(ends) if end is not peaks[place]]
        checks = yield from call(_inspect, self.problem.model, [ends[n].parameters for n in moved])
        for place, (height, fallen) in zip(moved, checks, strict=True):
            ends[place] = ends[place]._replace(height=float(height), collapsed=bool(fallen))
        return ends


def _with_fleeting_regime(point: Parameters, number: int) -> Parameters:
    """Near the edge where one regime never lasts, which no persistent start leads to."""
    rows = np.array(point["transition"])
    turn, regime = divmod(number, len(rows))
    allowed = rows > 0
    rows[:, regime] = _ENTRIES[turn % len(_ENTRIES)] * allowed[:, regime]
    rows[regime, regime] = rows[regime].sum() / 100
    return point | {"transition": rows / rows.sum(1, keepdims=True)}


def _polish(climb: tuple[Problem, _Peak, int]) -> _Peak:
    """Where L-BFGS ends, or the same peak if that is no higher."""
    (model, _, prior, data), peak, iterations = climb
    if peak.collapsed:
        return peak
    given = target.prior_inputs(climb[0])
    origin, scale = interpreted(_coordinates)(model, peak.parameters, data.length, *given)
    height = partial(compiled(_height), model)
    prior, data = jax.device_put((prior, data))

    def loss(
        step: Float[np.ndarray, " dimension"],
    ) -> tuple[float, Float[np.ndarray, " dimension"]]:
        (value, _), slope = height(origin + scale * step, prior, data)
        value, slope = float(value), np.asarray(slope) * scale
        finite = np.isfinite(value) and np.isfinite(slope).all()
        return (-value, -slope) if finite else (1e30, np.zeros_like(step))

    options = {"maxiter": iterations, "maxcor": 30, "ftol": 0, "gtol": 1e-4}
    end = optimize.minimize(loss, 0 * origin, jac=True, method="L-BFGS-B", options=options)
    if not -end.fun >= peak.height - 1e-9:
        return peak
    parameters = height(origin + scale * end.x, prior, data)[0][1]
    return peak._replace(parameters=parameters, converged=bool(np.abs(end.jac).max() < 1e-2))


def _ranked(peaks: list[_Peak]) -> list[_Peak]:
    """Heights that differ by rounding alone keep their order, so that devices agree."""
    return sorted(peaks, key=lambda peak: (peak.collapsed, -round(peak.height, 8)))


def _distinct(peaks: list[_Peak], apart: float = _SAME_MAXIMUM) -> list[_Peak]:
    merged: list[_Peak] = []
    for peak in _ranked(peaks):
        if (
            merged
            and merged[-1].collapsed == peak.collapsed
            and merged[-1].height - peak.height < apart
        ):
            merged[-1] = merged[-1]._replace(starts=merged[-1].starts + peak.starts)
        else:
            merged.append(peak)
    return merged


def em_step(
    model: Model, parameters: Parameters, prior: Prior, data: Observations
) -> tuple[Parameters, Scalar]:
    """The next parameters, and the log likelihood at these."""
    height, smoothed, moves = chain.forward_backward(
        *model.chain_arrays(parameters, data), length=data.length
    )
    assert isinstance(model, protocols.Maximising)
    return model.maximise(parameters, smoothed, moves, prior, data), height


class Climb(NamedTuple):
    parameters: Parameters
    settled: Bool[AnyArray, ""]


@dataclass(frozen=True)
class Squarem(Kernel[Parameters, Climb, Float[AnyArray, ""]]):
    """A cycle of SQUAREM (Varadhan and Roland, 2008): two EM steps, a leap along them, and a third.

    Its setting is the gain in log likelihood below which a climb has settled.
    """

    model: Model

    chunk: ClassVar[int] = _CHUNK_CYCLES

    def init(self, start: Parameters, prior: Prior, data: Observations) -> Climb:
        return Climb(start, np.array(False))

    def step(
        self, state: Climb, settings: Float[AnyArray, ""], prior: Prior, data: Observations
    ) -> tuple[Climb, Report]:
        def extend(
            trail: list[Parameters], phase: Int[Array, ""]
        ) -> tuple[list[Parameters], Scalar]:
            origin = jax.tree.map(partial(jnp.where, phase == 2), _leap(*trail), trail[2])
            following, height = em_step(self.model, origin, prior, data)
            return [trail[1], trail[2], following], height

        trail, heights = jax.lax.scan(extend, [state.parameters] * 3, jnp.arange(3))
        kept = jax.tree.map(partial(jnp.where, heights[2] >= heights[1]), trail[2], trail[1])
        gain = jnp.fmax(heights[1], heights[2]) - heights[0]
        return Climb(kept, ~(gain >= settings)), Report()

    def done(self, state: Climb) -> Bool[AnyArray, ""]:
        return state.settled


def _leap(first: Parameters, second: Parameters, third: Parameters) -> Parameters:
    move = jax.tree.map(jnp.subtract, second, first)
    bend = jax.tree.map(lambda a, b, c: a - 2 * b + c, first, second, third)

    def size(change: Parameters) -> Scalar:
        shares = [(change[n] ** 2).sum() / ((first[n] ** 2).sum() + 1e-300) for n in first]
        return jnp.asarray(sum(shares))

    length = jnp.clip(jnp.sqrt(size(move) / (size(bend) + 1e-300)), 1, 30)
    leap = jax.tree.map(lambda x, m, b: x + 2 * length * m + length**2 * b, first, move, bend)
    if "transition" in leap:
        rows = jnp.maximum(leap["transition"], third["transition"] / 10)
        leap["transition"] = rows / rows.sum(1, keepdims=True)
    return leap


def _inspect(
    model: Model, parameters: Parameters, prior: Prior, data: Observations
) -> tuple[Scalar, Bool[Array, ""]]:
    """The log likelihood, and whether a regime has collapsed."""
    if stateful := protocols.as_stateful(model):
        height = jnp.nan_to_num(
            model.log_likelihood(parameters, data), nan=-jnp.inf, neginf=-jnp.inf
        )
        return height, ~jnp.isfinite(height) | stateful.collapsed(parameters, data)
    forward = chain.forward(*model.chain_arrays(parameters, data))
    members = np.eye(len(model.regime_names))[model.regime_of_state]
    counts = data.present.astype(float) @ forward.filtered @ members
    finite = jnp.isfinite(forward.log_likelihood)
    law = model.emission(parameters, None)
    # A Student t's covariance may be vast beside its scale, and so dwarf that of a sound regime.
    single = isinstance(law, RegimeMixture) and law.weights.shape[1] == 1
    spreads = cast(RegimeMixture, law).scales[:, 0] if single else model.describe(parameters)["cov"]
    fallen = ~finite | collapsed(spreads, counts)
    return jnp.where(finite, forward.log_likelihood, -jnp.inf), fallen


def _coordinates(
    model: Model, parameters: Parameters, length: Int[Array, ""], prior: Prior, data: Observations
) -> tuple[Float[Array, " dimension"], Float[Array, " dimension"]]:
    """The unconstrained vector, and a rough standard error for each entry to precondition with."""
    vector = target.unconstrain(model, parameters, prior, data)

    def entries(vector: Float[Array, " dimension"]) -> Float[Array, " move"]:
        moves = model.describe(target.constrain(model, vector, prior, data)[0])["transition"]
        return 2 * jnp.sqrt(moves + 1e-300).ravel() / len(moves) ** 0.5

    # Rare moves carry little information, in proportion to their probability.
    share = (jax.jacrev(entries)(vector) ** 2).sum(0)
    information = length * jnp.where(share > 0, share, 0.5)
    return vector, jax.lax.rsqrt(information + 0.1)


def _height(
    model: Model, vector: Float[Array, " dimension"], prior: Prior, data: Observations
) -> tuple[tuple[Scalar, Parameters], Float[Array, " dimension"]]:
    """The log likelihood with the parameters, and its gradient."""

    def at(vector: Float[Array, " dimension"]) -> tuple[Scalar, Parameters]:
        parameters = target.constrain(model, vector, prior, data)[0]
        return model.log_likelihood(parameters, data), parameters

    return jax.value_and_grad(at, has_aux=True)(vector)
