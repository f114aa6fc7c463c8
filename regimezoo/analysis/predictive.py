"""Prior and posterior predictive series, for ArviZ's checks."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from regimezoo import chain
from regimezoo._backend.runtime import random_key
from regimezoo._backend.splitmix import quick_key
from regimezoo._utils.options import require_count
from regimezoo._utils.types import Parameters, Prior
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models import target
from regimezoo.models.model import Model
from regimezoo.results import arviz_adapter
from regimezoo.results.averaging import leave_one_out, over_draws, replicate
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import pooled

_MAX_VALUES = 100_000_000


def predictive_checks(
    fit: Fit, *, draws: int = 200, seed: int = 0, conditional: bool = False
) -> Any:
    """Simulate series from the prior and the posterior, for ArviZ's predictive checks.

    They are apart from `fit.idata` because a series for every draw would be large. Dates that the
    likelihood does not score are left out.

    Args:
        fit: a `Fit`, from `regimezoo.fit`.
        draws: how many series of each kind.
        seed: of the random numbers. The same seed gives the same result.
        conditional: draw each date of the posterior series from its regime given all the other
            returns, not from a fresh path of regimes. `az.loo_pit` then tests the distribution of a
            date given the others; otherwise it tests the distribution of any one date.

    Returns:
        ArviZ's container, with prior and posterior draws and the series simulated from each.
    """
    if not len(fit.returns) or not fit.model.proper:
        raise InputError("predictive checks need a fit with returns and a proper prior")
    require_count("draws", draws, maximum=_MAX_VALUES // fit.returns.size)
    keys = {"key": np.stack([random_key(seed, 2, number) for number in range(draws)])}
    hyperparameters = fit.prior or fit.model.resolve_prior(fit.sample)
    dates = len(fit.returns)
    groups = {"observed_data": arviz_adapter.observed_group(fit)}
    for stream, (name, values) in enumerate(
        {
            "prior": over_draws(_from_prior, fit.model, keys, (hyperparameters, fit.data))[1],
            "posterior": pooled(fit.draws_or_point, draws),
        }.items()
    ):
        series = replicate(fit.model, fit.model.free(values), fit.data, seed, stream)
        groups[name] = arviz_adapter.posterior_group(fit, {n: v[None] for n, v in values.items()})
        groups[f"{name}_predictive"] = arviz_adapter.predictive_group(fit, series[None, :, :dates])
    posterior = fit.model.free(pooled(fit.draws_or_point, draws))
    if conditional:
        keys = {"key": np.stack([random_key(seed, 3, n) for n in range(len(series))])}
        series = over_draws(_given_the_others, fit.model, posterior | keys, fit.data)[1]
        groups["posterior_predictive"] = arviz_adapter.predictive_group(
            fit, series[None, :, :dates]
        )
    if fit.draws:
        terms = over_draws(leave_one_out, fit.model, posterior, fit.data)[1]
        groups["log_likelihood"] = arviz_adapter.terms_group(fit, terms[None, :, :dates])
    scored = {"date": np.flatnonzero(fit.data.present)}
    return arviz_adapter.container(
        {name: group.isel(scored, missing_dims="ignore") for name, group in groups.items()}
    )


def _from_prior(
    model: Model, draw: Parameters, arguments: tuple[Prior, Observations]
) -> tuple[None, Parameters]:
    return None, model.describe(
        model.relabel(target.draw_from_prior(model, draw["key"], *arguments))
    )


def _given_the_others(
    model: Model, draw: Parameters, data: Observations
) -> tuple[None, Float[Array, "date asset"]]:
    """p(regime | other dates) is the smoothed probability over the date's own density."""
    parameters, keys = model.free(draw), jax.random.split(quick_key(draw["key"]))
    arrays, distribution = model.chain_arrays(parameters, data), model.emission(parameters, data)
    regimes = jax.random.categorical(keys[0], jnp.log(chain.smooth(*arrays)) - arrays[2])
    if hasattr(distribution, "sample_given_past"):
        return None, distribution.sample_given_past(keys[1], regimes, data)
    return None, distribution.sample(keys[1], regimes)
