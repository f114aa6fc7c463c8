"""The model's options, densities and Gibbs update."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from regimezoo import chain, limits
from regimezoo._options import require_choice, require_count, require_positive
from regimezoo.data.sample import Sample, default_names
from regimezoo.distributions import conjugate, elliptical
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.linear_algebra import solve_positive
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models.factor import prior as priors
from regimezoo.models.factor.prior import FactorPrior
from regimezoo.models.model import Model, Parameters, Prior
from regimezoo.models.parts import ordering
from regimezoo.models.parts import values as given
from regimezoo.models.parts.regression import NormalInverseWishart
from regimezoo.models.parts.starts import starting_weights
from regimezoo.models.parts.statistics import Statistics, indicators, weighted_statistics
from regimezoo.models.parts.transitions import normalised, sample_probabilities

_OF_ASSETS = ("alpha", "loadings", "residual_cov")


@dataclass(frozen=True, eq=False, repr=False)
class FactorSwitching(Model):
    """f_t ~ N(factor_mean, factor_cov) and y_t = alpha + loadings f_t + N(0, residual_cov).

    Everything depends on the regime. Returns are in excess of the riskless rate. `mean`, `cov` and
    forecasts cover factors and test assets together, in the order of the data's columns.

    Args:
        factors: the names of the columns that are factors; the others, if any, are test assets.
        mispricing: the prior standard deviation of alpha, as a fraction per year. Zero believes the
            factor model exactly, and `inf` not at all.
        regimes: one is the single-state model. Of two, "bear" is the more volatile.
        prior: "auto", "paper" (improper, so Gibbs only and no evidence), or a `FactorPrior`.
        periods_per_year: by default read from the dates, or 12 where they do not tell.
    """

    factors: Sequence[Any]
    mispricing: float = 0.01
    regimes: int = 2
    prior: str | FactorPrior = "auto"
    _: KW_ONLY
    periods_per_year: float | None = None
    # `bind` sets these from the data.
    factor_positions: Sequence[int] = field(default=(), repr=False)
    has_assets: bool = field(default=True, repr=False)
    data_periods: float = field(default=12, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.factors, tuple):
            object.__setattr__(self, "factors", (self.factors,))
        if not self.factors or len(set(self.factors)) < len(self.factors):
            raise InputError(f"factors must name distinct columns, not {self.factors!r}")
        if not isinstance(self.mispricing, Real) or not self.mispricing >= 0:
            raise InputError(
                "mispricing must be a fraction per year from 0 to inf, such as 0.01, not "
                f"{self.mispricing!r}"
            )
        require_count("regimes", self.regimes, maximum=limits.MAX_REGIMES)
        if self.periods_per_year is not None:
            require_positive("periods_per_year", self.periods_per_year)
        if not isinstance(self.prior, FactorPrior):
            require_choice("prior, unless a FactorPrior,", self.prior, ("auto", "paper"))

    @property
    def engines(self) -> tuple[str, ...]:
        return ("gibbs", "nuts", "svi", "smc") if self.proper else ("gibbs",)

    @property
    def proper(self) -> bool:
        return self.prior != "paper"

    @property
    def has_alpha(self) -> int:
        return int(self.mispricing > 0)

    @property
    def periods(self) -> float:
        return self.periods_per_year or self.data_periods

    @property
    def regime_names(self) -> tuple[str, ...]:
        return ("bear", "bull") if self.regimes == 2 else ordering.numbered_regimes(self.regimes)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (*_OF_ASSETS * self.has_assets, "factor_mean", "factor_cov", "transition")

    @property
    def dimensions(self) -> dict[str, tuple[str, ...]]:
        own = {
            "alpha": ("regime", "test_asset"),
            "loadings": ("regime", "test_asset", "factor"),
            "residual_cov": ("regime", "test_asset", "other_test_asset"),
            "factor_mean": ("regime", "factor"),
            "factor_cov": ("regime", "factor", "other_factor"),
        }
        used = {name: axes for name, axes in own.items() if name in self.parameter_names}
        return super().dimensions | {"annualised_mean": ("regime", "asset")} | used

    def coordinates(self, sample: Sample) -> dict[str, Sequence[Any]]:
        factors = list(self.factors)
        tested = [name for name in sample.assets.tolist() if name not in factors]
        own = {"factor": factors, "test_asset": tested}
        return super().coordinates(sample) | own | {f"other_{axis}": own[axis] for axis in own}

    def asset_names(self, parameters: Parameters) -> list[Any]:
        tested = parameters["alpha"].shape[1] if self.has_assets else 0
        names = [*self.factors, *default_names(tested, "asset")]
        return [names[place] for place in np.argsort(self.factors_first(len(names)))]

    def factors_first(self, columns: int) -> np.ndarray:
        """The positions of the factors, then of the test assets."""
        factors = list(self.factor_positions or range(len(self.factors)))
        return np.array(factors + [place for place in range(columns) if place not in factors])

    def parameter_count(self, sample: Sample) -> int:
        columns = len(sample.assets)
        means = columns if self.has_alpha else len(self.factors)
        return self.regimes * (means + columns * (columns + 1) // 2 + self.regimes - 1)

    def bind(self, sample: Sample) -> Model:
        super().bind(sample)
        columns = sample.assets.tolist()
        for name in self.factors:
            if name not in columns:
                known = ", ".join(map(str, columns[:10]))
                raise InputError(f"factors names {name!r}, which is not among the columns {known}")
        positions = [columns.index(name) for name in self.factors]
        return replace(
            self,
            factor_positions=positions,
            has_assets=len(columns) > len(positions),
            data_periods=sample.periods_per_year or 12,
        )

    def minimum_dates(self, sample: Sample) -> int:
        return self.regimes * max(10, 2 * self._fewest_dates)

    @property
    def _fewest_dates(self) -> int:
        """What a regime must hold for its factor covariance to have a mean under flat priors."""
        return len(self.factors) + 3

    @property
    def label_permutations(self) -> int:
        own = self.prior.transition if isinstance(self.prior, FactorPrior) else None
        alike = ordering.treats_alike(own, self.regimes) and (self.proper or self.regimes != 2)
        return math.factorial(self.regimes) if alike else 1

    def relabel(self, parameters: Parameters) -> Parameters:
        if self.label_permutations == 1:
            return parameters
        order = ordering.regime_order("volatility", *self.emission(parameters, None).moments())
        return ordering.permute_regimes(parameters, order, self.dimensions)

    # Densities

    def resolve_prior(self, sample: Sample) -> Prior:
        return priors.resolve(self, sample)

    def _laws(self, prior: Prior) -> dict[str, NormalInverseWishart]:
        if not self.proper:
            raise InputError("prior='paper' has no fixed joint density; use prior='auto'")
        variances = jnp.full(self.regimes, prior["residual_variance"])
        assets = {"asset": priors.asset_law(self, prior, variances)} if self.has_assets else {}
        return assets | {"factor": priors.factor_law(self, prior)}

    def draw_parameters(self, prior: Prior, data: Observations) -> Parameters:
        drawn = [law.sample(name) for name, law in self._laws(prior).items()]
        return self._pack(drawn, sample_probabilities("transition", prior["transition"]))

    def sites(self, parameters: Parameters, prior: Prior) -> dict[str, Any]:
        laws, means = self._laws(prior), parameters["factor_mean"][:, None]
        found = laws["factor"].sites("factor", means, parameters["factor_cov"])
        if self.has_assets:
            slopes = [parameters["alpha"][:, None]] * self.has_alpha + [parameters["loadings"].mT]
            found |= laws["asset"].sites("asset", jnp.hstack(slopes), parameters["residual_cov"])
        return found | ({"transition": parameters["transition"]} if self.regimes > 1 else {})

    def _pack(self, regressions: Sequence[tuple[Array, Array]], transition: Array) -> Parameters:
        (slopes, residual_cov), (means, factor_cov) = regressions[0], regressions[-1]
        found = {"factor_mean": means[:, 0], "factor_cov": factor_cov, "transition": transition}
        if not self.has_assets:
            return found
        alpha = slopes[:, 0] if self.has_alpha else jnp.zeros_like(slopes[:, 0])
        values = alpha, slopes[:, self.has_alpha :].mT, residual_cov
        return dict(zip(_OF_ASSETS, values, strict=True)) | found

    def emission(self, parameters: Parameters, data: Observations | None) -> RegimeMixture:
        mean, cov = parameters["factor_mean"], parameters["factor_cov"]
        if self.has_assets:
            alpha, loadings, residual_cov = (parameters[name] for name in _OF_ASSETS)
            between = loadings @ cov
            mean = jnp.hstack([mean, alpha + (loadings @ mean[..., None])[..., 0]])
            cov = jnp.block([[cov, between.mT], [between, between @ loadings.mT + residual_cov]])
        back = np.argsort(self.factors_first(mean.shape[1]))
        if (np.diff(back) < 0).any():
            mean, cov = mean[:, back], cov[:, back[:, None], back]
        return RegimeMixture.single(mean, cov)

    def describe(self, parameters: Parameters) -> dict[str, Any]:
        found = super().describe(parameters)
        return found | {"annualised_mean": self.periods * found["mean"]}

    def parameters_from(self, values: Mapping[str, Any]) -> Parameters:
        """From the model's own values, or from the joint `mean` and `cov` that imply them."""
        given.require_known(values, self.dimensions)
        regimes, factors = self.regimes, len(self.factors)
        if "factor_mean" not in values and "mean" in values:
            values = self._split_moments(values) | dict(values)
        square = (regimes, factors, factors)
        found = {
            "factor_mean": given.finite_array(values, "factor_mean", (regimes, factors)),
            "factor_cov": given.covariance_matrices(values, "factor_cov", square),
            "transition": given.transition_matrix(values, regimes),
        }
        if not self.has_assets:
            return found
        loadings = given.finite_array(values, "loadings", (regimes, -1, factors))
        shape = loadings.shape[:2]
        values = {**({} if self.has_alpha else {"alpha": np.zeros(shape)}), **values}
        alpha = given.finite_array(values, "alpha", shape)
        if alpha.any() and not self.has_alpha:
            raise InputError("mispricing=0 fixes alpha at zero, but the values imply another")
        residual_cov = given.covariance_matrices(values, "residual_cov", (*shape, shape[1]))
        return {"alpha": alpha, "loadings": loadings, "residual_cov": residual_cov} | found

    def _split_moments(self, values: Mapping[str, Any]) -> dict[str, Any]:
        mean, k = given.finite_array(values, "mean", (self.regimes, -1)), len(self.factors)
        if (
            mean.shape[1] <= max(self.factor_positions or [0])
            or mean.shape[1] < k + self.has_assets
        ):
            raise InputError(
                "mean must cover the factors and a test asset; for factors alone, use fit.model"
            )
        cov = given.covariance_matrices(values, "cov", (*mean.shape, mean.shape[1]))
        order = self.factors_first(mean.shape[1])
        mean, cov = mean[:, order], cov[:, order[:, None], order]
        loadings = np.linalg.solve(cov[:, :k, :k], cov[:, :k, k:]).mT
        alpha = mean[:, k:] - (loadings @ mean[:, :k, None])[..., 0]
        alpha[np.abs(alpha) < 1e-12 * np.abs(mean).max()] = 0
        residual_cov = cov[:, k:, k:] - loadings @ cov[:, :k, k:]
        found = alpha, loadings, residual_cov, mean[:, :k], cov[:, :k, :k]
        return dict(zip((*_OF_ASSETS, "factor_mean", "factor_cov"), found, strict=True))

    # Sampling

    def start(self, key: Array, prior: Prior, data: Observations) -> Parameters:
        """The posterior centre given a random split of the dates by turbulence."""
        weights = starting_weights(key, self.regimes, data)
        centres = [
            (law.centre, law.scale / law.degrees_of_freedom[:, None, None])
            for law in self._posteriors(data.values, weights, prior)
        ]
        return self._pack(centres, normalised(prior["transition"]))

    def update(
        self, key: Array, parameters: Parameters, regimes: Array, prior: Prior, data: Observations
    ) -> Parameters:
        keys, weights = jax.random.split(key, 4), indicators(regimes, self.regimes, data)
        mean, cov = self.emission(parameters, None).moments()
        values = elliptical.draw_missing(keys[0], data, mean, cov, regimes)
        laws = self._posteriors(values, weights, prior)
        moves = chain.count_transitions(regimes, self.regimes, data.length)
        moved = self._pack(
            [law.draw(keys[1 + number]) for number, law in enumerate(laws)],
            conjugate.dirichlet(keys[3], prior["transition"] + moves),
        )
        if self.proper:
            return moved
        usable = (weights.sum(0) >= self._fewest_dates).all()
        usable &= jnp.isfinite(sum(value.sum() for value in moved.values()))
        return jax.tree.map(lambda new, old: jnp.where(usable, new, old), moved, parameters)

    def _posteriors(
        self, values: Array, weights: Array, prior: Prior
    ) -> list[NormalInverseWishart]:
        """Of the regressions of the assets and of the factors, from one pass over the dates."""
        ordered, k = values[:, self.factors_first(values.shape[1])], len(self.factors)
        design = jnp.hstack([jnp.ones((len(values), 1)), ordered[:, :k]])
        dates, gram, cross, scatter = found = weighted_statistics(ordered[:, k:], weights, design)
        factors = Statistics(dates, gram[:, :1, :1], gram[:, :1, 1:], gram[:, 1:, 1:])
        laws = [priors.factor_law(self, prior).given(factors)]
        if not self.has_assets:
            return laws
        variances = jnp.full(self.regimes, prior["residual_variance"])
        if not self.proper:  # the paper takes s^2 from each regime's own least squares
            residual = found.residual_scatter(solve_positive(gram, cross))
            variances = jnp.diagonal(residual, axis1=1, axis2=2).mean(1) / dates
        used = slice(1 - self.has_alpha, None)
        assets = Statistics(dates, gram[:, used, used], cross[:, used], scatter)
        return [priors.asset_law(self, prior, variances).given(assets), *laws]
