"""A model's Gibbs sweep as a kernel for NumPyro's own `MCMC`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from regimezoo.data.sample import as_sample
from regimezoo.errors import InputError
from regimezoo.inference.engine import choose_engine
from regimezoo.models.model import Model, Parameters, Problem, require_model


class GibbsState(NamedTuple):
    z: Parameters
    rng_key: Array


class GibbsKernel(MCMCKernel):
    """`MCMC(GibbsKernel(model, returns), ...).run(key)`; the returns may go to `run` instead.

    The samples are named as in `Fit.estimates`. It computes in JAX's current precision.
    """

    sample_field = "z"

    def __init__(
        self, model: Model, returns: Any = None, *, units: str | None = None, exog: Any = None
    ) -> None:
        require_model(model)
        choose_engine(model, "gibbs")
        self._prepare = lambda series: model.problem(as_sample(series, units, exog))
        self._problem: Problem | None = None if returns is None else self._prepare(returns)

    def init(
        self, rng_key: Array, num_warmup: int, init_params: Any, model_args: Any, model_kwargs: Any
    ) -> GibbsState:
        if series := [*model_args, *model_kwargs.values()]:
            self._problem = self._prepare(series[0])
        if self._problem is None:
            raise InputError("pass the returns to GibbsKernel, or to MCMC.run after the key")
        model, _, prior, data = self._problem

        def begin(key: Array, given: Any) -> GibbsState:
            key, start_key = jax.random.split(key)
            start = model.start(start_key, prior, data) if given is None else model.free(given)
            return GibbsState(start, key)

        return jax.jit(begin if is_prng_key(rng_key) else jax.vmap(begin))(rng_key, init_params)

    def sample(self, state: GibbsState, model_args: Any, model_kwargs: Any) -> GibbsState:
        assert self._problem is not None
        if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves((model_args, model_kwargs))):
            raise InputError("the prior needs concrete returns; use MCMC(jit_model_args=False)")
        model, _, prior, data = self._problem

        def step(state: GibbsState) -> GibbsState:
            key, sweep_key = jax.random.split(state.rng_key)
            return GibbsState(model.sweep(sweep_key, state.z, *jax.device_put((prior, data))), key)

        return step(state) if is_prng_key(state.rng_key) else jax.vmap(step)(state)

    def postprocess_fn(self, model_args: Any, model_kwargs: Any) -> Callable:
        def describe(parameters: Parameters) -> dict[str, Any]:
            assert self._problem is not None
            return self._problem.model.describe(self._problem.model.relabel(parameters))

        return describe
