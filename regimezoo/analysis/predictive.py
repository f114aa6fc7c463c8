"""Prior and posterior predictive series, for ArviZ's checks."""

from typing import Any

import numpy as np

from regimezoo._options import require_count
from regimezoo._runtime import random_key
from regimezoo.errors import InputError
from regimezoo.models import target
from regimezoo.results import arviz_adapter
from regimezoo.results.averaging import over_draws, replicate
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import pooled

_MAX_VALUES = 100_000_000


def predictive_checks(fit: Fit, *, draws: int = 200, seed: int = 0) -> Any:
    """ArviZ's container with `draws` prior and posterior draws, and a series simulated from each.

    It is apart from `fit.idata` because a series for every draw would be large.
    """
    if not len(fit.returns) or not fit.model.proper:
        raise InputError("predictive checks need a fit with returns and a proper prior")
    require_count("draws", draws, maximum=_MAX_VALUES // fit.returns.size)
    keys = {"key": np.stack([random_key(seed, 2, number) for number in range(draws)])}
    hyperparameters = fit.prior or fit.model.resolve_prior(fit.sample)
    groups = {"observed_data": arviz_adapter.observed_group(fit)}
    for stream, (name, values) in enumerate(
        {
            "prior": over_draws(_from_prior, fit.model, keys, (hyperparameters, fit.data))[1],
            "posterior": pooled(fit.draws_or_point, draws),
        }.items()
    ):
        series = replicate(fit.model, fit.model.free(values), fit.data, seed, stream)
        groups[name] = arviz_adapter.posterior_group(fit, {n: v[None] for n, v in values.items()})
        groups[f"{name}_predictive"] = arviz_adapter.predictive_group(
            fit, series[None, :, : len(fit.returns)]
        )
    return arviz_adapter.container(groups)


def _from_prior(model: Any, draw: Any, arguments: Any) -> tuple[None, Any]:
    return None, model.describe(
        model.relabel(target.draw_from_prior(model, draw["key"], *arguments))
    )
