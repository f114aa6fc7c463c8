"""Each date's distribution given the earlier returns."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from regimezoo import chain
from regimezoo._backend.programs import compiled
from regimezoo._utils.types import Parameters
from regimezoo.data.sample import Sample
from regimezoo.distributions.numpyro_emission import NumPyroEmission
from regimezoo.distributions.observations import Observations
from regimezoo.models.model import Model
from regimezoo.results.averaging import over_draws
from regimezoo.results.posterior import pooled

_MOST_DRAWS = 400


def fitted(model: Model, draws: Parameters, data: Observations, sample: Sample) -> pd.DataFrame:
    draws = pooled({name: array[None] for name, array in draws.items()}, _MOST_DRAWS)
    mean, square = np.asarray(over_draws(_moments, model, draws, data)[0])[:, : len(sample.dates)]
    columns = pd.MultiIndex.from_product(
        [["mean", "volatility"], sample.assets], names=["quantity", "asset"]
    )
    table = pd.DataFrame(np.hstack([mean, np.sqrt(square - mean**2)]), sample.dates, columns)
    # A date that is only conditioned on lacks the lags that its distribution would need.
    unscored = ~np.isnan(sample.values).all(1) & ~data.present[: len(table)]
    table.iloc[np.flatnonzero(unscored)] = np.nan
    return table


def one_step_distributions(
    model: Model, smoothed: bool, parameters: Parameters, data: Observations
) -> tuple:
    """Weights, means, scales, tails and skews, each of which broadcasts to (cell, date, asset)."""
    return compiled(_distributions)((model, smoothed), parameters, data)


def _distributions(static: tuple[Model, bool], parameters: Parameters, data: Observations) -> tuple:
    model, smoothed = static
    arrays = model.chain_arrays(parameters, data)
    states = chain.smooth(*arrays) if smoothed else chain.forward(*arrays).predicted
    shares, means, scales, tails, *skews = model.emission(parameters, data).marginals(data)
    weights = (states[..., None] * shares).reshape(len(states), -1).T[..., None]
    return weights, means, scales, tails, skews[0] if skews else None


def _moments(
    model: Model, parameters: Parameters, data: Observations
) -> tuple[Float[Array, "2 date asset"], None]:
    distribution = model.emission(parameters, data)
    if isinstance(distribution, NumPyroEmission) and distribution.elliptical() is None:
        weights = chain.forward(*model.chain_arrays(parameters, data)).predicted.T[..., None]
        means, cov = distribution.moments_by_date()
        means, variances = (
            (distribution.padded(array) if distribution.varies else array).swapaxes(0, 1)
            for array in (means, jnp.diagonal(cov, axis1=2, axis2=3))
        )
    else:
        weights, means, scales, tails, _ = one_step_distributions(model, False, parameters, data)
        variances = scales**2 / (1 if tails is None else 1 - 2 / tails)
    return jnp.stack([(weights * m).sum(0) for m in (means, variances + means**2)]), None
