"""Stochastic variational inference, through NumPyro and Optax.

The guide is normal over the unconstrained vector, so every draw meets the model's restrictions.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
from jaxtyping import Array, Float
from numpyro import infer
from numpyro.infer.svi import SVIState

from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import random_key
from regimezoo._backend.splitmix import quick_key
from regimezoo._utils.options import require_choice, require_count, require_positive
from regimezoo._utils.types import AnyArray, Parameters, Prior
from regimezoo.distributions.observations import Observations
from regimezoo.errors import FitError
from regimezoo.inference.engine import Engine
from regimezoo.inference.engines import general
from regimezoo.inference.kernel import Kernel, RawKey, Report
from regimezoo.inference.modes.search import first_point
from regimezoo.inference.over_points import over_points
from regimezoo.inference.pareto import RELIABLE_SHAPE, smooth_log_weights
from regimezoo.inference.schedule import (
    Expect,
    Schedule,
    advance,
    call,
)
from regimezoo.models import target
from regimezoo.models.model import Model, Problem
from regimezoo.results.posterior import Posterior

_STAGE_STEPS, _PLATEAUS = 400, 6
_MAX_PARAMETERS, _MAX_FULL_RANK = 3000, 100
# Pareto k errs by about this much at 4,000 draws, so a verdict that close takes more of them.
_SHAPE_ERROR, _FURTHER_BATCHES = 0.12, 4


@dataclass(frozen=True, kw_only=True)
class SVI(Engine):
    """Options of stochastic variational inference.

    The learning rate halves whenever 400 steps fail to raise the bound beyond its noise, and the
    sixth such plateau ends the run.

    Args:
        draws: how many to take from the fitted guide.
        guide: "mean-field", "low-rank" or "full-rank". Default: full up to 100 parameters.
        rank: of the low-rank guide.
        learning_rate: at the start.
        max_steps: the most gradient steps to take.
    """

    draws: int = 4000
    guide: str | None = None
    rank: int = 5
    learning_rate: float = 0.03
    max_steps: int = 40_000

    name: ClassVar[str] = "svi"

    def __post_init__(self) -> None:
        if self.guide is not None:
            require_choice("guide", self.guide, ("mean-field", "low-rank", "full-rank"))
        require_count("draws", self.draws, minimum=100, maximum=10**6)
        require_count("rank", self.rank)
        require_count("max_steps", self.max_steps)
        require_positive("learning_rate", self.learning_rate)

    def schedule(self, problem: Problem, seed: int, start: Posterior | None) -> Schedule[Posterior]:
        general.require_size(self.name, problem, _MAX_PARAMETERS)
        (centre,) = general.vectors_of(problem, (yield from first_point(problem, seed, start)))
        size, kernel = len(centre), GradientAscent(problem.model)
        guide = self.guide or ("full-rank" if size <= _MAX_FULL_RANK else "low-rank")
        values = {"centre": centre, "log_scale": np.full(size, np.log(0.03))}
        if guide == "full-rank":
            values["lower"] = np.zeros((size, size))
        elif guide == "low-rank":
            values["factor"] = 0.1 * np.random.default_rng(seed).normal(size=(size, self.rank))
        state = interpreted(GradientAscent.init)(kernel, (random_key(seed), values), None, None)
        bounds, plateaus = np.zeros(0), 0

        def rate(member: int) -> Float[np.ndarray, ""]:
            return np.array(self.learning_rate / 2**plateaus)

        while plateaus < _PLATEAUS and len(bounds) < self.max_steps:
            count = min(_STAGE_STEPS, self.max_steps - len(bounds))
            yield Expect((_PLATEAUS - plateaus) * count, "raising the bound", "step")
            ((state, _, new),) = yield from advance(kernel, [state], count, rate)
            if not np.isfinite(new).any():
                raise FitError("the bound is not finite; lower SVI(learning_rate=...)")
            new = np.where(np.isfinite(new), new, new[np.isfinite(new)].min())
            old = bounds[-_STAGE_STEPS:]
            if len(old) and np.median(new) - np.median(old) < 2 * new.std() / count**0.5:
                plateaus += 1
            bounds = np.append(bounds, new)
        static = problem.model, self.draws
        ((vectors, ratios),) = yield from call(_draw, static, [(random_key(seed, 1), state)])
        shape = smooth_log_weights(np.asarray(ratios))[1]
        if abs(shape - RELIABLE_SHAPE) < _SHAPE_ERROR:
            keys = [random_key(seed, 1, number) for number in range(_FURTHER_BATCHES)]
            further = yield from call(_draw, static, [(key, state) for key in keys])
            shape = smooth_log_weights(np.hstack([ratios, *(own for _, own in further)]))[1]
        problems = []
        if plateaus < _PLATEAUS:
            problems.append(
                f"the bound was still rising after {len(bounds)} steps; raise SVI(max_steps=...)"
            )
        if shape > RELIABLE_SHAPE:
            problems.append(
                f"Pareto k is {shape:.2f}, so the guide misses part of the posterior and its "
                "intervals are too narrow; use a richer guide, or a sampler"
            )
        return Posterior(
            self.name,
            *general.named_draws(problem, np.asarray(vectors)[None]),
            details={"elbo": bounds, "pareto_k": np.array(shape)},
            options=self.options(),
            problems=tuple(problems),
            notes=(f"The {guide} guide has Pareto k = {shape:.2f}; under 0.7 is reliable.",),
        )


def _family(values: dict[str, Array]) -> dist.Distribution:
    centre, scale = values["centre"], jnp.exp(values["log_scale"])
    if "lower" in values:
        shape = jnp.eye(len(scale)) + jnp.tril(values["lower"], -1)
        return dist.MultivariateNormal(centre, scale_tril=scale[:, None] * shape)
    if "factor" in values:
        return dist.LowRankMultivariateNormal(centre, scale[:, None] * values["factor"], scale**2)
    return dist.Normal(centre, scale).to_event(1)


def _optimiser(rate: float | Float[AnyArray, ""]) -> Any:
    return numpyro.optim.optax_to_numpyro(optax.adam(rate, b2=0.99))


@dataclass(frozen=True)
class GradientAscent(Kernel[tuple[RawKey, Parameters], SVIState, Float[AnyArray, ""]]):
    """One step of Adam on the guide's values. Its setting is the learning rate."""

    model: Model

    chunk: ClassVar[int] = _STAGE_STEPS

    def init(self, start: tuple[RawKey, Parameters], prior: Prior, data: Observations) -> SVIState:
        key, values = start
        return SVIState(_optimiser(1.0).init(values), None, key)

    def step(
        self, state: SVIState, settings: Float[AnyArray, ""], prior: Prior, data: Observations
    ) -> tuple[SVIState, Report]:
        values, density = _guide_values(state), general.log_density(self.model, prior, data)

        def program() -> None:
            flat = dist.ImproperUniform(dist.constraints.real_vector, (), values["centre"].shape)
            numpyro.factor("posterior", density(jnp.asarray(numpyro.sample("vector", flat))))

        def guide() -> None:
            numpyro.sample(
                "vector", _family({n: jnp.asarray(numpyro.param(n, v)) for n, v in values.items()})
            )

        bound = infer.Trace_ELBO(4, vectorize_particles=False)
        svi = infer.SVI(program, guide, _optimiser(settings), bound)
        state = state._replace(rng_key=quick_key(state.rng_key))
        svi.init(state.rng_key)  # prepares `svi` itself; the state carries on from the last step
        state, loss = svi.stable_update(state)
        return state._replace(rng_key=jax.random.key_data(state.rng_key)), Report(stats=-loss)


def _guide_values(state: SVIState) -> dict[str, Array]:
    return _optimiser(1.0).get_params(state.optim_state)


def _draw(
    static: tuple[Model, int], member: tuple[RawKey, SVIState], prior: Prior, data: Observations
) -> tuple[Float[AnyArray, "draw dimension"], Float[AnyArray, " draw"]]:
    """Draws from the guide, and their log importance ratios."""
    (model, count), (key, state) = static, member
    family = _family(_guide_values(state))
    vectors = jnp.asarray(family.sample(quick_key(key), (count,)))
    densities = over_points(target.log_posterior, model, vectors, prior, data)
    return vectors, densities - family.log_prob(vectors)
