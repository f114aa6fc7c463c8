"""The part that fills mean and scale: assets on factors, and factors on a constant."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpyro.distributions import constraints

from regimezoo._utils.types import Key, Parameters, Prior
from regimezoo.data.collinearity import require_independent
from regimezoo.data.sample import Sample
from regimezoo.data.units import UNITS
from regimezoo.distributions.linear_algebra import solve_positive
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models.parts.conjugate_regression import NormalInverseWishart
from regimezoo.models.parts.parameters import Parameter, Reader, Site
from regimezoo.models.parts.part import Part, SufficientStatistics
from regimezoo.models.parts.scales import scale_matrices
from regimezoo.models.parts.shrinkage import centred
from regimezoo.models.parts.statistics import Statistics, weighted_statistics

_FEWEST_ALPHA_OBSERVATIONS = 0.01  # keeps an infinite mispricing proper


@dataclass(frozen=True, eq=False)
class FactorRegressions(Part):
    """Two conjugate regressions in each regime. The paper's `flat` prior is improper."""

    regimes: int
    factors: Sequence[object]
    positions: Sequence[int]  # of the factors among the columns
    has_assets: bool
    mispricing: float
    periods: float  # a year
    flat: bool

    hyperparameter_supports: ClassVar[Mapping[str, constraints.Constraint]] = {
        "loadings": constraints.real,
        "factor_mean": constraints.real,
        "factor_cov": constraints.positive_definite,
    }

    symmetric = True

    @property
    def parameters(self) -> Sequence[Parameter]:
        matrices, tested = constraints.positive_definite, ("regime", "test_asset")
        alpha = Parameter(
            "alpha",
            tested,
            units=1,
            free=bool(self._alphas),
            default=None if self._alphas else 0.0,
            rule="mispricing=0 fixes alpha at zero, but the values imply another",
        )
        of_assets = (
            Parameter("loadings", (*tested, "factor")),
            alpha,
            Parameter("residual_cov", (*tested, "other_test_asset"), matrices, units=2),
        )
        return (
            *(of_assets if self.has_assets else ()),
            Parameter("factor_mean", ("regime", "factor"), units=1),
            Parameter("factor_cov", ("regime", "factor", "other_factor"), matrices, units=2),
        )

    @property
    def reported(self) -> Sequence[Parameter]:
        return (Parameter("annualised_mean", ("regime", "asset"), units=1),)

    def derive(self, values: Parameters) -> Parameters:
        return {"annualised_mean": self.periods * self.fills(values)["means"]}

    def labels(self, assets: Sequence[object] | None) -> dict[str, Sequence[object]]:
        tested = (
            {"test_asset": [name for name in assets if name not in self.factors]} if assets else {}
        )
        return {"factor": list(self.factors), **tested}

    def factors_first(self, columns: int) -> np.ndarray:
        """The positions of the factors, then of the test assets."""
        return np.array([*self.positions, *(n for n in range(columns) if n not in self.positions)])

    def fills(self, values: Parameters) -> dict[str, Array]:
        mean, cov = values["factor_mean"], values["factor_cov"]
        if self.has_assets:
            loadings, between = values["loadings"], values["loadings"] @ cov
            mean = jnp.hstack([mean, values["alpha"] + (loadings @ mean[..., None])[..., 0]])
            own = between @ loadings.mT + values["residual_cov"]
            cov = jnp.block([[cov, between.mT], [between, own]])
        back = np.argsort(self.factors_first(mean.shape[1]))
        if (np.diff(back) < 0).any():
            mean, cov = mean[:, back], cov[:, back[:, None], back]
        return {"means": mean, "scales": cov}

    def read(self, reader: Reader) -> Parameters:
        """From its own values, or from the joint `mean` and `cov` that imply them."""
        if "factor_mean" not in reader and "mean" in reader:
            reader.values = self._split_moments(reader) | reader.values
        return super().read(reader)

    def _split_moments(self, reader: Reader) -> Parameters:
        mean, k, xp = reader(Parameter("mean", ("regime", "asset"))), len(self.factors), reader.xp
        if mean.shape[1] <= max(self.positions) or mean.shape[1] < k + self.has_assets:
            raise InputError(
                "mean must cover the factors and a test asset; for factors alone, use fit.model"
            )
        cov, order = reader.covariance(scale_matrices("cov")), self.factors_first(mean.shape[1])
        mean, cov = mean[:, order], cov[:, order[:, None], order]
        loadings = xp.linalg.solve(cov[:, :k, :k], cov[:, :k, k:]).mT
        alpha = mean[:, k:] - (loadings @ mean[:, :k, None])[..., 0]
        return {
            "alpha": alpha if self._alphas else alpha * (abs(alpha) > 1e-12 * xp.abs(mean).max()),
            "loadings": loadings,
            "residual_cov": cov[:, k:, k:] - loadings @ cov[:, :k, k:],
            "factor_mean": mean[:, :k],
            "factor_cov": cov[:, :k, :k],
        }

    # The prior

    def hyperparameters(self, sample: Sample) -> Prior:
        ordered, k = sample.values[:, self.factors_first(len(sample.assets))], len(self.factors)
        residuals = centred(ordered)
        require_independent(residuals[:, :k], self.factors, "factor")
        fitted = [_regress(column, ordered[:, :k]) for column in ordered.T[k:]]
        loadings, variances = zip(*fitted, strict=True) if fitted else (np.zeros((1, k)), [1])
        if fitted and np.mean(variances) < 1e-12 * residuals[:, k:].var():
            tested = ", ".join(map(repr, sample.assets.drop(list(self.factors))[:5].tolist()))
            raise InputError(f"the factors explain {tested} exactly; fit the factors alone")
        return {
            "residual_variance": np.array(np.mean(variances)),
            "residual_observations": np.array(4.0),
            "loadings": np.array(loadings),
            "loading_observations": np.array(1.0),
            "factor_mean": np.nanmean(ordered[:, :k], 0),
            "factor_cov": residuals[:, :k].T @ residuals[:, :k] / len(residuals),
            "factor_observations": np.array(1.0),
        }

    def constants(self, prior: Prior, sample: Sample) -> Prior:
        return {"alpha_sd": np.array(self.mispricing * UNITS[sample.units] / self.periods)}

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        if self.flat:
            raise InputError("prior='paper' has no fixed joint density; use prior='auto'")

        def of_assets(values: Parameters) -> tuple[Array, Array]:
            alpha = [values["alpha"][:, None]] if self._alphas else []
            return jnp.hstack([*alpha, values["loadings"].mT]), values["residual_cov"]

        def of_factors(values: Parameters) -> tuple[Array, Array]:
            return values["factor_mean"][:, None], values["factor_cov"]

        drawn = []
        if self.has_assets:
            distribution = self._asset_distribution(
                prior, jnp.full(self.regimes, prior["residual_variance"])
            )
            drawn.append(distribution.at_sites(site, "asset", of_assets))
        return self._pack(
            [*drawn, self._factor_distribution(prior).at_sites(site, "factor", of_factors)]
        )

    def _asset_distribution(
        self, prior: Prior, variances: Float[Array, " regime"]
    ) -> NormalInverseWishart:
        """The prior of each regime's regression, given its s^2. Alpha, if free, comes first."""
        (assets, factors), observations = prior["loadings"].shape, prior["residual_observations"]
        centre = jnp.pad(prior["loadings"].T, ((self._alphas, 0), (0, 0)))
        precision = prior["loading_observations"] * prior["factor_cov"] * (not self.flat)
        precision = jnp.broadcast_to(precision, (self.regimes, factors, factors))
        if self._alphas:
            weight = variances / prior["alpha_sd"] ** 2
            weight = weight if self.flat else jnp.maximum(weight, _FEWEST_ALPHA_OBSERVATIONS)
            precision = jnp.pad(precision, ((0, 0), (1, 0), (1, 0))).at[:, 0, 0].set(weight)
        # Each flat coefficient takes one degree of freedom from the posterior.
        count = observations + assets + 1 - factors * self.flat
        scale = observations * variances[:, None, None] * jnp.eye(assets)
        return NormalInverseWishart(centre, precision, count, scale)

    def _factor_distribution(self, prior: Prior) -> NormalInverseWishart:
        observations = prior["factor_observations"] * (not self.flat)
        cov = jnp.broadcast_to(prior["factor_cov"], (self.regimes, *prior["factor_cov"].shape))
        count = jnp.asarray(-1.0) if self.flat else observations + len(self.factors) + 1
        precision = jnp.full((self.regimes, 1, 1), observations)
        return NormalInverseWishart(
            prior["factor_mean"][None], precision, count, observations * cov
        )

    # Sampling

    def start(
        self, key: Key, split: Float[Array, "date regime"], prior: Prior, data: Observations
    ) -> Parameters:
        distributions = self._posteriors(weighted_statistics(data.values, split), prior)
        return self._pack(
            [
                (
                    distribution.centre,
                    distribution.scale / distribution.degrees_of_freedom[:, None, None],
                )
                for distribution in distributions
            ]
        )

    def gamma_shapes(self, sufficient: SufficientStatistics, prior: Prior) -> dict[str, Array]:
        return {}

    def update(
        self, key: Key, values: Parameters, sufficient: SufficientStatistics, prior: Prior
    ) -> Parameters:
        distributions = self._posteriors(sufficient.statistics, prior)
        return self._pack(
            [
                distribution.draw(k)
                for k, distribution in zip(jax.random.split(key), distributions, strict=False)
            ]
        )

    def _posteriors(self, sums: Statistics, prior: Prior) -> list[NormalInverseWishart]:
        """Of the assets' regression, if there are any, and of the factors'."""
        order, k = self.factors_first(sums.cross.shape[-1]), 1 + len(self.factors)
        cross, scatter = sums.cross[..., order], sums.scatter[:, order[:, None], order]
        joint = jnp.block([[sums.gram, cross], [cross.mT, scatter]])  # of 1, factors and assets

        def regression(regressors: slice, targets: slice) -> Statistics:
            blocks = (regressors, regressors), (regressors, targets), (targets, targets)
            return Statistics(sums.dates, *(joint[:, rows, columns] for rows, columns in blocks))

        factors = self._factor_distribution(prior).given(regression(slice(1), slice(1, k)))
        if not self.has_assets:
            return [factors]
        variances = jnp.full(self.regimes, prior["residual_variance"])
        if self.flat:  # the paper takes s^2 from each regime's own least squares
            free = regression(slice(k), slice(k, None))
            residual = free.residual_scatter(solve_positive(free.gram, free.cross))
            variances = jnp.diagonal(residual, axis1=1, axis2=2).mean(1) / sums.dates
        assets = regression(slice(1 - self._alphas, k), slice(k, None))
        return [self._asset_distribution(prior, variances).given(assets), factors]

    @property
    def _alphas(self) -> int:
        """How many rows of the assets' coefficients are alphas."""
        return int(self.mispricing > 0)

    def _pack(self, regressions: Sequence[tuple[Array, Array]]) -> Parameters:
        (slopes, residual_cov), (means, factor_cov) = regressions[0], regressions[-1]
        values = {"factor_mean": means[:, 0], "factor_cov": factor_cov}
        if not self.has_assets:
            return values
        alpha = slopes[:, 0] if self._alphas else jnp.zeros_like(slopes[:, 0])
        loadings = slopes[:, self._alphas :].mT
        return values | {"alpha": alpha, "loadings": loadings, "residual_cov": residual_cov}


def _regress(column: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, float]:
    """The loadings and residual variance of one asset, on the dates that it was observed."""
    seen = ~np.isnan(column)
    filled = np.where(np.isnan(factors), np.nanmean(factors, 0), factors)[seen]
    design, target = filled - filled.mean(0), column[seen] - column[seen].mean()
    loadings = np.linalg.lstsq(design, target)[0]
    return loadings, float((target - design @ loadings).var())
