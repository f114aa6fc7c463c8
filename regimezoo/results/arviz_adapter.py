"""A fit as ArviZ's container, under either line of ArviZ."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from jaxtyping import Float
from xarray.core import indexing

from regimezoo.data.frames import timestamps
from regimezoo.models.protocols import is_cut
from regimezoo.results import averaging
from regimezoo.results.netcdf import Group, draw_coordinates
from regimezoo.results.posterior import Arrays, pooled

if TYPE_CHECKING:
    from regimezoo.results.fit import Fit

_POINT_COPIES = 8


def to_arviz(fit: "Fit") -> Any:
    """A point estimate becomes a posterior of one draw.

    Its leave-one-out terms are repeated, so that `az.loo` warns or refuses and does not crash.
    """
    groups = {"posterior": posterior_group(fit, fit.draws_or_point)}
    draws = draw_coordinates(fit.draws_or_point["mean"])
    if fit.posterior.sample_stats:
        by_draw = {n: (("chain", "draw"), v) for n, v in fit.posterior.sample_stats.items()}
        groups["sample_stats"] = xr.Dataset(by_draw, coords=draws)
    if len(fit.returns):
        groups["observed_data"] = observed_group(fit)
    if len(fit.returns) and not is_cut(fit.model):  # whose draws cannot be reweighted
        terms = _LeaveOneOut(fit)
        variable = xr.Variable(("chain", "draw", "date"), indexing.LazilyIndexedArray(terms))
        dates = {"date": timestamps(fit.sample.dates).to_numpy()[terms.dates]}
        coordinates = draw_coordinates(np.empty(terms.shape[:2])) | dates
        groups["log_likelihood"] = xr.Dataset({"returns": variable}, coords=coordinates)
    return container(groups)


def container(groups: dict[str, Any]) -> Any:
    import arviz

    return (
        arviz.InferenceData(**groups)
        if arviz.__version__.startswith("0.")
        else xr.DataTree.from_dict(groups)
    )


def posterior_group(fit: "Fit", draws: Arrays) -> xr.Dataset:
    return xr.Dataset(*Group.of_draws(fit, draws).escaped())


def observed_group(fit: "Fit") -> xr.Dataset:
    return xr.Dataset({"returns": (("date", "asset"), fit.sample.values)}, _series_coordinates(fit))


def predictive_group(fit: "Fit", series: np.ndarray) -> xr.Dataset:
    coordinates = draw_coordinates(series) | _series_coordinates(fit)
    return xr.Dataset({"returns": (("chain", "draw", "date", "asset"), series)}, coordinates)


def terms_group(fit: "Fit", terms: Float[np.ndarray, "chain draw date"]) -> xr.Dataset:
    """Shaped like the series, as `loo_pit` needs: each asset carries its date's term."""
    return predictive_group(fit, terms[..., None].repeat(len(fit.sample.assets), -1))


def _series_coordinates(fit: "Fit") -> dict[str, np.ndarray | Sequence]:
    return {"date": timestamps(fit.sample.dates).to_numpy(), "asset": fit.coordinates["asset"]}


class _LeaveOneOut(xr.backends.BackendArray):
    """log p(y_t | all other y) for every draw, which is large, so computed when first read.

    ArviZ compares only fits that score the same dates. So those that a model takes as given, for
    its lags or recursions, are scored by one normal distribution of the whole sample.
    """

    def __init__(self, fit: "Fit") -> None:
        self.fit, self.dates = fit, np.flatnonzero(np.isfinite(fit.sample.values).any(1))
        draws = fit.draws["mean"].shape[:2] if fit.draws else (1, _POINT_COPIES)
        self.shape, self.dtype = (*draws, len(self.dates)), np.dtype(float)

    @cached_property
    def _values(self) -> np.ndarray:
        model = self.fit.model
        draws = pooled(model.free(self.fit.draws_or_point))
        terms = averaging.over_draws(averaging.leave_one_out, model, draws, self.fit.data)[1]
        terms = np.resize(terms[:, self.dates], self.shape)
        for place in np.flatnonzero(~np.asarray(self.fit.data.present)[self.dates]):
            terms[..., place] = _normal_terms(self.fit, self.dates[place], self.shape[:2])
        return terms

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key,
            self.shape,
            indexing.IndexingSupport.BASIC,
            lambda basic: self._values[basic].copy(),
        )

    def __deepcopy__(self, memo: object) -> "_LeaveOneOut":
        return self


def _normal_terms(fit: "Fit", date: int, shape: tuple[int, ...]) -> np.ndarray:
    """The log density of one date, for draws of the sample's mean."""
    from scipy import stats  # slow to import, and seldom needed

    values = fit.sample.values[:, np.isfinite(fit.sample.values[date])]
    centred = np.nan_to_num(values - np.nanmean(values, 0))
    cov = centred.T @ centred / len(centred)
    normal = stats.multivariate_normal(cov=cov, allow_singular=True)
    means = normal.rvs(int(np.prod(shape)), np.random.default_rng([fit.seed, date]))
    gaps = centred[date] - means.reshape(*shape, -1) / np.sqrt(len(centred))
    return np.reshape(normal.logpdf(gaps), shape)
