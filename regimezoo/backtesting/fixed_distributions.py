"""The dates between refits, where only the probabilities of fixed distributions move.

What depends on the distributions alone is then worked out once: their factorisations, their simple
moments, and their distribution functions on a grid.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from regimezoo._backend.runtime import double_precision, to_numpy
from regimezoo.data.sample import Sample
from regimezoo.data.units import UNITS
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.holding import Holding
from regimezoo.distributions.mixture import Mixture
from regimezoo.errors import FitError
from regimezoo.inference.updating import standing_at
from regimezoo.models.composed import Composed
from regimezoo.models.forecasting import regime_only
from regimezoo.models.forecasting.compounding import at_simple_moments, compounded, location_gap
from regimezoo.models.forecasting.request import Prediction, Request
from regimezoo.models.protocols import is_cut
from regimezoo.results.fit import Fit
from regimezoo.results.forecast import Forecast
from regimezoo.results.posterior import pooled

_BLOCK_DATES, _GRID_POINTS = 32, 32
_NEXT_DATE = Request(1, cumulative=True)

Today = Float[np.ndarray, "draw regime"]


def has_fixed_distributions(fit: Fit) -> bool:
    model = fit.model
    if not isinstance(model, Composed) or is_cut(model):
        return False
    return type(model).predict is Composed.predict and model.static


class FixedDistributions:
    """Follows a fit through the returns that come after its own, one date at a call."""

    @double_precision
    def __init__(self, fit: Fit, later: Float[np.ndarray, "date asset"], level: float) -> None:
        draws = pooled(fit.model.free(fit.draws_or_point))
        self._fit, self._level, self._transition = fit, level, draws["transition"]
        self._all_distributions: RegimeMixture = to_numpy(fit.model.regime_distributions(draws))
        self._moves = np.ascontiguousarray(self._transition.transpose(1, 2, 0))
        # Every draw is filtered, but forecasts may average over fewer.
        count = len(fit.parameter_draws["transition"])
        self._kept = pooled({"": np.arange(len(self._transition))[None]}, count)[""]
        self._densities = self._scored(later)
        self._regimes, self._periods = pd.Index(fit.model.regime_names), fit.periods_per_year
        self._stand(fit.last_filtered)

    def advance(self, sample: Sample) -> Fit:
        """The fit after the last date of `sample`, with its parameters held."""
        if not np.isfinite(self._today_next).all():
            raise FitError("these parameters give the returns no probability; check their units")
        self._stand(self._today_next)
        return standing_at(self._fit, sample, {"today": self._today})

    def _stand(self, today: Today) -> None:
        """Draws go last here, so that NumPy's loops are long."""
        self._today = today
        self._coming = (np.ascontiguousarray(today.T)[:, None] * self._moves).sum(0)
        with np.errstate(divide="ignore", invalid="ignore"):
            joint = np.log(self._coming) + next(self._densities)
            peaks = joint.max(0)
            joint = np.exp(joint - peaks)
            self._terms, self._today_next = peaks + np.log(joint.sum(0)), (joint / joint.sum(0)).T

    def _scored(self, later: np.ndarray) -> Iterator[Float[np.ndarray, "regime draw"]]:
        """Each date's log densities. Blocks have one size, so rounding ignores what is to come."""
        weights = self._all_distributions.weights
        distribution = Mixture.of(*self._all_distributions)
        for first in range(0, len(later), _BLOCK_DATES):
            rows = later[first : first + _BLOCK_DATES]
            seen, block = ~np.isnan(rows), np.zeros((_BLOCK_DATES, rows.shape[1]))
            block[: len(rows)] = np.nan_to_num(rows)
            densities = np.zeros((len(rows), weights.size))
            for pattern in np.unique(seen[seen.any(1)], axis=0):
                own, dates = np.flatnonzero(pattern), np.flatnonzero((seen == pattern).all(1))
                part = distribution if pattern.all() else distribution.marginal(own)
                densities[dates] = part.component_log_densities(block[:, own]).T[dates]
            densities = densities.reshape(-1, *weights.shape)
            if weights.shape[-1] > 1:
                densities = special.logsumexp(densities, -1, weights, keepdims=True)
            yield from np.ascontiguousarray(densities[..., 0].mT)

    @property
    def log_score(self) -> float:
        """Of the next date's returns."""
        terms = self._terms[self._kept]
        return float(terms.max() + np.log(np.exp(terms - terms.max()).mean()))

    def forecast(self, fit: Fit) -> Forecast:
        """`fit.forecast(1, cumulative=True)` of the latest fit."""
        coming, today, scale = self._coming.T[self._kept], self._today[self._kept], UNITS[fit.units]
        weights = (coming[..., None] * self._distributions.weights).ravel()
        distribution = replace(self._mixture, weights=weights / weights.sum())
        assets = fit.sample.assets
        process = regime_only.simulator(self._distributions, self._kept_transition, today, 1)
        summed = Prediction(*distribution.moments(), coming.mean(0), distribution, process)

        def holding() -> Holding:
            matched = replace(self._matched, weights=distribution.weights)
            return compounded(summed, _NEXT_DATE, True, scale, matched)

        return Forecast(
            pd.Series(summed.mean, assets, name="mean"),
            pd.DataFrame((summed.cov + summed.cov.T) / 2, assets, assets),
            pd.Series(summed.probabilities, self._regimes, name="probability"),
            distribution,
            1,
            True,
            fit.units,
            fit.log,
            self._periods,
            compounding=holding,
            location_gap=location_gap(process, _NEXT_DATE, scale) if fit.log else 0.0,
            reseeded=partial(fit._forecast, _NEXT_DATE, today),
        )

    def near_value_at_risk(self) -> float:
        """Close enough that one step of Newton's method finishes it, as a rule."""
        points, below = self._grid
        weights = (self._coming.T[self._kept, :, None] * self._distributions.weights).ravel()
        gaps = special.ndtri(below @ weights / weights.sum()) - special.ndtri(self._level)
        first = int(np.clip(np.searchsorted(gaps, 0) - 3, 0, len(points) - 6))
        gaps, points = gaps[first : first + 6], points[first : first + 6]
        with np.errstate(all="ignore"):  # Lagrange's polynomial, of the points in the gaps
            factors = gaps / (gaps - gaps[:, None])
            np.fill_diagonal(factors, 1)
            return float(factors.prod(1) @ points)

    @cached_property
    def _distributions(self) -> RegimeMixture:
        return RegimeMixture(*(a if a is None else a[self._kept] for a in self._all_distributions))

    @cached_property
    def _kept_transition(self) -> np.ndarray:
        return self._transition[self._kept]

    @cached_property
    def _mixture(self) -> Mixture:
        return Mixture.of(*self._distributions)

    @cached_property
    def _matched(self) -> Mixture:
        return at_simple_moments(self._mixture, UNITS[self._fit.units])

    @cached_property
    def _grid(self) -> tuple[np.ndarray, Float[np.ndarray, "point component"]]:
        """The equally weighted portfolio's chances, between the regimes' own quantiles."""
        assets, shape = len(self._fit.sample.assets), self._distributions.weights.shape
        distribution = self._mixture.project(np.full(assets, 1 / assets))
        tails = distribution.degrees_of_freedom
        standard = special.ndtri if np.isinf(tails).all() else partial(special.stdtrit, tails)
        edges = distribution.means + distribution.scales * standard(self._level)
        edges, margin = np.median(edges.reshape(shape), 0), np.median(distribution.scales) / 4
        points = np.linspace(edges.min() - margin, edges.max() + margin, _GRID_POINTS)
        return points, distribution.component_chances(points)
