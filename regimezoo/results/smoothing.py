"""Smoothed probabilities for the checks that every fit gets, which must not wait for a compiler."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Array, Float

from regimezoo import chain
from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import double_precision
from regimezoo._utils.types import Parameters
from regimezoo.distributions.observations import Observations
from regimezoo.models.model import Model
from regimezoo.models.protocols import sharing_held
from regimezoo.results.averaging import over_draws
from regimezoo.results.effort import among_many_fits
from regimezoo.results.posterior import pooled

if TYPE_CHECKING:
    from regimezoo.results.fit import Fit

_MOST_DRAWS, _MOST_DENSITIES = 48, 2e7


@double_precision
def smoothed_regimes(fit: "Fit", *, at_estimates: bool = False) -> Float[np.ndarray, "date regime"]:
    """Averaged over a few draws, unless `at_estimates`."""
    model, states = fit.model, fit.posterior.probabilities.get("smoothed")
    if states is None:
        point = {name: value[None, None] for name, value in fit.estimates.items()}
        count = np.clip(
            _MOST_DENSITIES // (fit.data.values.size * model.distribution_count), 4, _MOST_DRAWS
        )
        draws = pooled(model.free(point if at_estimates else fit.draws or point), int(count))
        if among_many_fits():
            states = over_draws(_smoothed, model, draws, fit.data)[0]
        else:
            each = interpreted(_smoothed).each(model, sharing_held(model, draws), fit.data)
            states = each[0].mean(0)
    members = np.eye(len(model.regime_names))[model.regime_of_state]
    return states[: len(fit.sample.dates)] @ members


def _smoothed(model: Model, parameters: Parameters, data: Observations) -> tuple[Array, None]:
    return chain.smooth(*model.chain_arrays(parameters, data)), None
