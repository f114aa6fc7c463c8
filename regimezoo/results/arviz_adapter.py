"""A fit as ArviZ's container, under either line of ArviZ."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from regimezoo.data.sample import timestamps
from regimezoo.results import averaging
from regimezoo.results.posterior import Arrays, pooled

if TYPE_CHECKING:
    from regimezoo.results.fit import Fit


def to_arviz(fit: "Fit") -> Any:
    """A point estimate becomes a posterior of one draw."""
    import arviz

    draws = fit.draws or {name: value[None, None] for name, value in fit.estimates.items()}
    groups = {"posterior": posterior_group(fit, draws)}
    if fit.posterior.sample_stats:
        stats = {n: (("chain", "draw"), v) for n, v in fit.posterior.sample_stats.items()}
        groups["sample_stats"] = xr.Dataset(stats, coords=_draw_coordinates(draws))
    if len(fit.returns):
        groups["observed_data"] = xr.Dataset(
            {"returns": (("date", "asset"), fit.sample.values)},
            coords={
                "date": timestamps(fit.sample.dates).to_numpy(),
                "asset": fit.coordinates["asset"],
            },
        )
        groups["log_likelihood"] = _leave_one_out_group(fit, draws)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def posterior_group(fit: "Fit", draws: Arrays) -> xr.Dataset:
    variables = {n: (("chain", "draw", *axes), draws[n]) for n, axes in fit.dimensions.items()}
    return xr.Dataset(variables, coords=_draw_coordinates(draws) | fit.coordinates)


def _draw_coordinates(draws: Arrays) -> dict[str, Any]:
    chains, count = draws["mean"].shape[:2]
    return {"chain": np.arange(chains), "draw": np.arange(count)}


def _leave_one_out_group(fit: "Fit", draws: Arrays) -> xr.Dataset:
    scored, terms = averaging.over_draws(
        averaging.leave_one_out, fit.model, pooled(fit.model.free(draws)), fit.data
    )
    dates = np.flatnonzero(scored > 0.5)
    terms = terms[:, dates].reshape(*draws["mean"].shape[:2], -1)
    return xr.Dataset(
        {"returns": (("chain", "draw", "date"), terms)},
        coords=_draw_coordinates(draws) | {"date": timestamps(fit.sample.dates).to_numpy()[dates]},
    )
