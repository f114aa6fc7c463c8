"""What NumPyro's own inference takes from a model: a Gibbs kernel, and a sound start."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
from numpyro.infer import init_to_value
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import double_precision, is_traced, random_key
from regimezoo._utils.types import Key, Parameters, Prior, Table
from regimezoo.data.sample import as_sample
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.inference.engine import choose_engine
from regimezoo.models import protocols
from regimezoo.models.model import Model, Problem, require_model


@double_precision
def init_to_guess(
    model: Model,
    returns: Table,
    *,
    units: str | None = None,
    exog: Table | None = None,
    seed: int = 0,
) -> Callable:
    """A NumPyro init strategy for `model.program(returns)`, at the model's own first guess.

    NumPyro's default start often ends in a local mode, such as a calm bear and a volatile bull.

    Args:
        model: a model from `regimezoo.models`, such as `BullBear()`.
        returns: a DataFrame, Series or array, oldest first, with NaN where missing.
        units: "percent" or "decimal". Default: inferred from the volatility.
        exog: regressors on the same dates, for a model that takes them.
        seed: of the random numbers. The same seed gives the same result.

    Returns:
        A function for the `init_strategy` of a NumPyro kernel.
    """
    require_model(model)
    model, _, prior, data = model.problem(as_sample(returns, units, exog, log=False))
    return init_to_value(values=interpreted(_guess)(model, random_key(seed), prior, data))


def _guess(model: Model, key: Key, prior: Prior, data: Observations) -> Parameters:
    return model.sites(model.relabel(model.start(key, prior, data)), prior)


class GibbsState(NamedTuple):
    z: Parameters
    rng_key: Key


class GibbsKernel(MCMCKernel):
    """The model's Gibbs sampler as a NumPyro kernel: `MCMC(GibbsKernel(model, returns), ...)`.

    The samples hold the sites of `model.program(returns)`, and the names of `Fit.estimates`, so
    `Predictive`, `log_likelihood` and ArviZ take them. It computes in JAX's current precision.

    Args:
        model: a model from `regimezoo.models`, such as `BullBear()`.
        returns: as in `regimezoo.fit`. They may go to `MCMC.run` instead.
        units: "percent" or "decimal". Default: inferred from the volatility.
        exog: regressors on the same dates, for a model that takes them.
    """

    sample_field = "z"

    def __init__(
        self,
        model: Model,
        returns: Table | None = None,
        *,
        units: str | None = None,
        exog: Table | None = None,
    ) -> None:
        require_model(model)
        choose_engine(model, "gibbs")
        self._prepare = lambda series: model.problem(as_sample(series, units, exog, log=False))
        self._problem: Problem | None = None if returns is None else self._prepare(returns)

    @property
    def model(self) -> Callable[..., None]:
        """The NumPyro program. Like `MCMC.run`, it may be passed the returns."""
        assert self._problem is not None
        program = self._problem.program()
        return lambda *_, observed=True, **__: program(observed)

    def init(
        self,
        rng_key: Key,
        num_warmup: int,
        init_params: Parameters | None,
        model_args: Sequence[Table],
        model_kwargs: Mapping[str, Table],
    ) -> GibbsState:
        if series := [*model_args, *model_kwargs.values()]:
            self._problem = self._prepare(series[0])
        if self._problem is None:
            raise InputError("pass the returns to GibbsKernel, or to MCMC.run after the key")
        model, _, prior, data = self._problem

        def begin(key: Key, given: Parameters | None) -> GibbsState:
            key, start_key = jax.random.split(key)
            start = model.start(start_key, prior, data) if given is None else model.free(given)
            return GibbsState(start, key)

        return jax.jit(begin if is_prng_key(rng_key) else jax.vmap(begin))(rng_key, init_params)

    def sample(
        self, state: GibbsState, model_args: Sequence[Table], model_kwargs: Mapping[str, Table]
    ) -> GibbsState:
        assert self._problem is not None
        if is_traced(model_args, model_kwargs):
            raise InputError("the prior needs concrete returns; use MCMC(jit_model_args=False)")
        model, _, prior, data = self._problem

        def step(state: GibbsState) -> GibbsState:
            key, sweep_key = jax.random.split(state.rng_key)
            return GibbsState(
                protocols.sweep(model, sweep_key, state.z, *jax.device_put((prior, data))), key
            )

        return step(state) if is_prng_key(state.rng_key) else jax.vmap(step)(state)

    def postprocess_fn(self, model_args: object, model_kwargs: object) -> Callable:
        def named(parameters: Parameters) -> Parameters:
            assert self._problem is not None
            model, _, prior, _ = self._problem
            ordered = model.relabel(parameters)
            sites = model.sites(ordered, prior) if model.proper else {}  # else it has no program
            return model.describe(ordered) | sites

        return named
