"""Stochastic variational inference, through NumPyro and Optax.

The guide is normal over the unconstrained vector, so every draw meets the model's restrictions.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
from jax import Array
from numpyro import infer

from regimezoo._options import require_choice, require_count, require_positive
from regimezoo._runtime import random_key, to_numpy
from regimezoo.errors import FitError
from regimezoo.inference import general
from regimezoo.inference.engine import Engine, progress_bar
from regimezoo.inference.pareto import RELIABLE_SHAPE, smooth_log_weights
from regimezoo.models import target
from regimezoo.models.model import Model, Problem
from regimezoo.results.posterior import Posterior

_CHUNK, _PLATEAUS = 400, 6
_MAX_PARAMETERS, _MAX_FULL_RANK = 3000, 100


@dataclass(frozen=True, kw_only=True)
class SVI(Engine):
    """Options of stochastic variational inference.

    The learning rate halves whenever 400 steps fail to raise the bound beyond its noise, and the
    sixth such plateau ends the run.

    Args:
        guide: "mean-field", "low-rank" or "full-rank". Default: full up to 100 parameters.
        rank: of the low-rank guide.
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

    def run(
        self, problem: Problem, seed: int, start: Posterior | None, progress: bool
    ) -> Posterior:
        general.require_size(self.name, problem, _MAX_PARAMETERS)
        (centre,), model = general.starting_vectors(problem, 1, seed, start), problem.model
        size, arguments = len(centre), jax.device_put((problem.prior, problem.data))
        guide = self.guide or ("full-rank" if size <= _MAX_FULL_RANK else "low-rank")
        values = {"centre": centre, "log_scale": np.full(size, np.log(0.03))}
        if guide == "full-rank":
            values["lower"] = np.zeros((size, size))
        elif guide == "low-rank":
            values["factor"] = 0.1 * np.random.default_rng(seed).normal(size=(size, self.rank))
        bounds, plateaus, state = np.zeros(0), 0, None
        with progress_bar(None, "SVI", progress, "step") as bar:
            while plateaus < _PLATEAUS and len(bounds) < self.max_steps:
                count, rate = (
                    min(_CHUNK, self.max_steps - len(bounds)),
                    self.learning_rate / 2**plateaus,
                )
                state = state or _begin(values, random_key(seed))
                state, values, losses = _ascend(model, state, rate, count, arguments)
                new, old = -np.asarray(losses)[:count], bounds[-_CHUNK:]
                if not np.isfinite(new).any():
                    raise FitError("the bound is not finite; lower SVI(learning_rate=...)")
                new = np.where(np.isfinite(new), new, new[np.isfinite(new)].min())
                plateaus += bool(
                    len(old) and np.median(new) - np.median(old) < 2 * new.std() / count**0.5
                )
                bounds = np.append(bounds, new)
                bar.update(count)
        vectors, ratios = to_numpy(_draw(model, self.draws, random_key(seed, 1), values, arguments))
        shape = smooth_log_weights(ratios)[1]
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
            *general.named_draws(problem, vectors[None]),
            details={"elbo": bounds, "pareto_k": np.array(shape)},
            options=self.options(),
            problems=tuple(problems),
            notes=(f"The {guide} guide has Pareto k = {shape:.2f}; under 0.7 is reliable.",),
        )


def _family(values: dict[str, Array]) -> Any:
    centre, scale = values["centre"], jnp.exp(values["log_scale"])
    if "lower" in values:
        shape = jnp.eye(len(scale)) + jnp.tril(values["lower"], -1)
        return dist.MultivariateNormal(centre, scale_tril=scale[:, None] * shape)
    if "factor" in values:
        return dist.LowRankMultivariateNormal(centre, scale[:, None] * values["factor"], scale**2)
    return dist.Normal(centre, scale).to_event(1)


def _optimiser(rate: Any) -> Any:
    return numpyro.optim.optax_to_numpyro(optax.adam(rate, b2=0.99))


@jax.jit
def _begin(values: dict[str, Array], key: Array) -> Any:
    return infer.svi.SVIState(_optimiser(1.0).init(values), None, key)


@partial(jax.jit, static_argnums=0)
def _ascend(model: Model, state: Any, rate: float, count: int, arguments: Any) -> Any:
    values = _optimiser(rate).get_params(state.optim_state)
    density = jax.jit(lambda vector: target.log_posterior(model, vector, *arguments))

    def program() -> None:
        flat = dist.ImproperUniform(dist.constraints.real_vector, (), values["centre"].shape)
        numpyro.factor("posterior", density(numpyro.sample("vector", flat)))

    def guide() -> None:
        numpyro.sample("vector", _family({n: numpyro.param(n, v) for n, v in values.items()}))

    svi = infer.SVI(
        program, guide, _optimiser(rate), infer.Trace_ELBO(4, vectorize_particles=False)
    )
    svi.init(state.rng_key)  # prepares `svi` itself; the state carries on from the last chunk

    def step(number: Array, carry: Any) -> Any:
        state, loss = svi.stable_update(carry[0])
        return state, carry[1].at[number].set(loss)

    state, losses = jax.lax.fori_loop(0, count, step, (state, jnp.zeros(_CHUNK)))
    return state, svi.get_params(state), losses


@partial(jax.jit, static_argnums=(0, 1))
def _draw(model: Model, count: int, key: Array, values: dict[str, Array], arguments: Any) -> Any:
    vectors = _family(values).sample(key, (count,))
    densities = jax.lax.map(lambda vector: target.log_posterior(model, vector, *arguments), vectors)
    return vectors, densities - _family(values).log_prob(vectors)
