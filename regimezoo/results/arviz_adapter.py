"""A fit as ArviZ's container, under either line of ArviZ."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from regimezoo.data.sample import timestamps
from regimezoo.results import averaging
from regimezoo.results.posterior import Arrays, pooled

if TYPE_CHECKING:
    from regimezoo.results.fit import Fit


def to_arviz(fit: "Fit") -> Any:
    """A point estimate becomes a posterior of one draw."""
    groups = {"posterior": posterior_group(fit, fit.draws_or_point)}
    draws = _draw_coordinates(fit.draws_or_point["mean"])
    if fit.posterior.sample_stats:
        stats = {n: (("chain", "draw"), v) for n, v in fit.posterior.sample_stats.items()}
        groups["sample_stats"] = xr.Dataset(stats, coords=draws)
    if len(fit.returns):
        groups["observed_data"] = observed_group(fit)
        terms = _LeaveOneOut(fit)
        variable = xr.Variable(("chain", "draw", "date"), indexing.LazilyIndexedArray(terms))
        dates = {"date": _series_coordinates(fit)["date"][terms.dates]}
        groups["log_likelihood"] = xr.Dataset({"returns": variable}, coords=draws | dates)
    return container(groups)


def container(groups: dict[str, Any]) -> Any:
    import arviz

    return (
        arviz.InferenceData(**groups)
        if arviz.__version__.startswith("0.")
        else xr.DataTree.from_dict(groups)
    )


def posterior_group(fit: "Fit", draws: Arrays) -> xr.Dataset:
    variables = {n: (("chain", "draw", *axes), draws[n]) for n, axes in fit.dimensions.items()}
    return xr.Dataset(variables, coords=_draw_coordinates(draws["mean"]) | fit.coordinates)


def observed_group(fit: "Fit") -> xr.Dataset:
    return xr.Dataset({"returns": (("date", "asset"), fit.sample.values)}, _series_coordinates(fit))


def predictive_group(fit: "Fit", series: np.ndarray) -> xr.Dataset:
    coordinates = _draw_coordinates(series) | _series_coordinates(fit)
    return xr.Dataset({"returns": (("chain", "draw", "date", "asset"), series)}, coordinates)


def _draw_coordinates(draws: np.ndarray) -> dict[str, Any]:
    return {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])}


def _series_coordinates(fit: "Fit") -> dict[str, Any]:
    return {"date": timestamps(fit.sample.dates).to_numpy(), "asset": fit.coordinates["asset"]}


class _LeaveOneOut(xr.backends.BackendArray):
    """log p(y_t | all other y) for every draw, which is large, so computed when first read."""

    def __init__(self, fit: "Fit") -> None:
        self.fit, self.dates = fit, np.flatnonzero(fit.data.present)
        self.shape, self.dtype = (
            (*fit.draws_or_point["mean"].shape[:2], len(self.dates)),
            np.dtype(float),
        )

    @cached_property
    def _values(self) -> np.ndarray:
        model = self.fit.model
        draws = pooled(model.free(self.fit.draws_or_point))
        terms = averaging.over_draws(averaging.leave_one_out, model, draws, self.fit.data)[1]
        return terms[:, self.dates].reshape(self.shape)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key,
            self.shape,
            indexing.IndexingSupport.BASIC,
            lambda basic: self._values[basic].copy(),
        )

    def __deepcopy__(self, memo: Any) -> "_LeaveOneOut":
        return self
