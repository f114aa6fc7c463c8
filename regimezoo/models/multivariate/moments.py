"""The part that fills mean and scale: a normal-inverse-Wishart, truncated by restrictions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float
from numpyro.distributions import constraints

from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import double_precision
from regimezoo._utils.types import Key, Parameters, Prior, Scalar
from regimezoo.data.sample import Sample
from regimezoo.distributions import conjugate, orthant
from regimezoo.distributions.linear_algebra import cholesky, solve_positive
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models.parts import shrinkage
from regimezoo.models.parts.conjugate_regression import NormalInverseWishart, draw_covariance
from regimezoo.models.parts.floors import floored
from regimezoo.models.parts.parameters import Parameter, Reader, Site
from regimezoo.models.parts.part import Part, SufficientStatistics
from regimezoo.models.parts.scales import read_scale, scale_matrices
from regimezoo.models.parts.statistics import Statistics, weighted_statistics

MULTIPLE_SHAPE = 1.5  # each regime's multiple of the pooled covariance is gamma, with mean one
# A run of exact zeros would drive a regime's multiple, and its variance, to nothing.
LEAST_MULTIPLE = 1e-4


@dataclass(frozen=True, eq=False)
class RestrictedMoments(Part):
    """Each regime's mean obeys A mean < 0, where A has `counts[regime]` rows."""

    counts: Sequence[int]
    rows: Callable[[pd.Index], list[np.ndarray]]  # each regime's A, for these assets
    name: str  # "cov" or "scale"
    learns_multiple: bool
    paper: bool
    alike: bool  # whether the prior means are the same in every regime

    exact = True
    hyperparameter_supports: ClassVar[Mapping[str, constraints.Constraint]] = {
        "mean": constraints.real,
        "cov": constraints.positive_definite,
    }

    @property
    def regimes(self) -> int:
        return len(self.counts)

    @property
    def parameters(self) -> Sequence[Parameter]:
        moments = Parameter("mean", ("regime", "asset"), units=1), scale_matrices(self.name)
        multiple = Parameter(
            "multiple",
            ("regime",),
            constraints.positive,
            prior=lambda _: dist.Gamma(MULTIPLE_SHAPE, MULTIPLE_SHAPE),
            counted=False,
            default=1.0,
        )
        return (*moments, multiple) if self.learns_multiple else moments

    def fills(self, values: Parameters) -> dict[str, Array]:
        return {"means": values["mean"], "scales": values[self.name]}

    def read(self, reader: Reader) -> Parameters:
        return {
            p.name: read_scale(reader, p) if p.name == self.name else reader(p)
            for p in self.parameters
        }

    def exchangeable(self, regimes: int) -> np.ndarray:
        return (np.array(self.counts) == 0) & self.alike

    def restrictions(self, prior: Prior) -> list[Float[Array, "row asset"]]:
        return jnp.split(prior["restrictions"], np.cumsum(self.counts)[:-1])

    # The prior

    def hyperparameters(self, sample: Sample) -> Prior:
        residuals, assets = shrinkage.centred(sample.values), len(sample.assets)
        cov, observations = np.diag(residuals.var(0)), 1.0
        if not self.paper:
            cov = shrinkage.pooled_covariance(residuals)
            observations = shrinkage.prior_observations(residuals, cov, self.regimes)
        return {
            "mean": np.zeros((self.regimes, assets)),
            "mean_observations": np.array(1.0 if self.paper else np.clip(assets / 10, 1, 20)),
            "cov": cov,
            "cov_observations": np.array(observations),
        }

    @double_precision
    def constants(self, prior: Prior, sample: Sample) -> Prior:
        rows = self.rows(sample.assets)
        masses = [_log_mass(prior, k, block) if len(block) else 0.0 for k, block in enumerate(rows)]
        if min(masses) < np.log(1e-4):
            raise InputError("the prior puts almost no mass on the restrictions; check their signs")
        return {
            "restrictions": np.concatenate(rows),
            "log_mass": np.array(masses),
            "log_det_cov": np.array(np.linalg.slogdet(prior["cov"])[1]),
        }

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        """Each mean comes from its truncated Student t marginal, then the scale given it.

        That keeps the restricted mass constant, and the restricted directions at their own site.
        """
        multiple, blocks = values.get("multiple", jnp.ones(self.regimes)), self.restrictions(prior)
        mean = jnp.stack(
            [_mean_at_sites(site, prior, k, multiple[k], a) for k, a in enumerate(blocks)]
        )
        gap, unit = mean - prior["mean"], jnp.sqrt(jnp.diag(prior["cov"]))
        scale = (
            scatter(prior, multiple) + prior["mean_observations"] * gap[:, :, None] * gap[:, None]
        )
        degrees = degrees_of_freedom(prior) + 1
        roots = draw_covariance(site, "scaled_root", degrees, scale, unit, lambda v: v[self.name])
        return {"mean": mean, self.name: roots @ roots.mT}

    # Engines

    def start(
        self, key: Key, split: Float[Array, "date regime"], prior: Prior, data: Observations
    ) -> Parameters:
        sums = weighted_statistics(data.values, split)
        multiple = guessed_multiples(sums, prior)
        distribution = conjugate_distribution(sums, multiple, prior)
        scales = distribution.scale / (sums.dates + prior["cov_observations"])[:, None, None]
        means = list(distribution.centre[:, 0])
        for k, rows in enumerate(self.restrictions(prior)):
            if len(rows):
                error = jnp.sqrt(
                    jnp.diag(rows @ scales[k] @ rows.T) / distribution.precision[k, 0, 0]
                )
                inside = jnp.minimum(rows @ means[k], -error / 2)
                means[k] = orthant.conditioned(means[k], scales[k], rows, inside)
        values = {"mean": jnp.stack(means), self.name: scales}
        return values | ({"multiple": multiple} if self.learns_multiple else {})

    def gamma_shapes(self, sufficient: SufficientStatistics, prior: Prior) -> dict[str, Array]:
        shape = MULTIPLE_SHAPE + degrees_of_freedom(prior) * len(prior["cov"]) / 2
        return {"multiple": jnp.full(self.regimes, shape)} if self.learns_multiple else {}

    def update(
        self, key: Key, values: Parameters, sufficient: SufficientStatistics, prior: Prior
    ) -> Parameters:
        """The restrictions bind the means, so each of mean and scale is drawn given the other."""
        keys, ones = jax.random.split(key, 2 + self.regimes), jnp.ones(self.regimes)
        distribution = conjugate_distribution(
            sufficient.statistics, values.get("multiple", ones), prior
        )
        centre, cov = distribution.centre[:, 0], values[self.name] / distribution.precision
        means = list(
            centre + (cholesky(cov) @ jax.random.normal(keys[0], (*centre.shape, 1)))[..., 0]
        )
        for k, rows in enumerate(self.restrictions(prior)):
            if len(rows):
                current, spread = rows @ values["mean"][k], rows @ cov[k] @ rows.T
                bound = orthant.redraw_negative(keys[2 + k], current, rows @ centre[k], spread)
                means[k] = orthant.conditioned(means[k], cov[k], rows, bound)
        moved = {
            "mean": jnp.stack(means),
            self.name: draw_scales(keys[1], distribution, jnp.stack(means)),
        }
        if not self.learns_multiple:
            return moved
        ratio = solve_positive(moved[self.name], scatter(prior, ones))
        drawn = sufficient.gammas["multiple"] / (
            MULTIPLE_SHAPE + jnp.trace(ratio, axis1=1, axis2=2) / 2
        )
        return moved | {"multiple": jnp.where(drawn > LEAST_MULTIPLE, drawn, values["multiple"])}

    def m_step(self, values: Parameters, sufficient: SufficientStatistics) -> Parameters:
        """Without restrictions."""
        mean = (sufficient.statistics.cross / (sufficient.statistics.gram + 1e-12))[:, 0]
        return {
            "mean": mean,
            self.name: floored(sufficient.scatter(values | {"mean": mean}), sufficient.counts),
        }


def scatter(prior: Prior, multiple: Float[Array, " regime"]) -> Float[Array, "regime asset asset"]:
    """The inverse-Wishart scales."""
    return (prior["cov_observations"] * multiple)[:, None, None] * prior["cov"]


def degrees_of_freedom(prior: Prior) -> Scalar:
    return prior["cov_observations"] + len(prior["cov"]) + 1


def guessed_multiples(sums: Statistics, prior: Prior) -> Float[Array, " regime"]:
    variances = jnp.diagonal(sums.scatter, axis1=1, axis2=2) / jnp.diag(prior["cov"])
    return (variances.mean(1) + 1) / (sums.dates + 1)


def conjugate_distribution(sums: Statistics, multiple: Array, prior: Prior) -> NormalInverseWishart:
    """The posterior of each regime's mean and scale, before the restrictions."""
    weight = jnp.reshape(prior["mean_observations"], (1, 1))
    before = prior["mean"][:, None], weight, degrees_of_freedom(prior), scatter(prior, multiple)
    return NormalInverseWishart(*before).given(sums)


def draw_scales(
    key: Key, distribution: NormalInverseWishart, mean: Float[Array, "regime asset"]
) -> Array:
    gap = mean - distribution.centre[:, 0]
    scale = distribution.scale + distribution.precision * gap[:, :, None] * gap[:, None]
    roots = conjugate.inverse_wishart_root(key, distribution.degrees_of_freedom + 1, scale)
    return roots @ roots.mT


def _mean_at_sites(
    site: Site, prior: Prior, regime: int, multiple: Scalar, rows: Float[Array, "row asset"]
) -> Float[Array, " asset"]:
    (root, basis, triangle), origin = _frame(prior, multiple, rows), prior["mean"][regime]
    tails, bound, count = prior["cov_observations"] + 2, jnp.zeros(0), len(rows)
    if count:
        norms = jnp.linalg.norm(triangle, axis=0)
        centre, spread = -rows @ origin / norms, triangle.T / norms[:, None]
        positive = orthant.PositiveStudent(tails, centre, spread, prior["log_mass"][regime])
        slack = site(f"slack_{regime}", positive, lambda v: -rows @ v["mean"][regime] / norms)
        bound = solve_triangular(triangle.T, (centre - slack) * norms, lower=True)
    if not (free := len(origin) - count):
        return origin + root @ basis @ bound
    width = jnp.sqrt((tails + bound @ bound) / (tails + count))  # of a t's other entries

    def undo(values: Parameters) -> Array:
        white = basis.T @ solve_triangular(root, values["mean"][regime] - origin, lower=True)
        return white[count:] / width

    distribution = dist.MultivariateStudentT(tails + count, jnp.zeros(free), jnp.eye(free))
    return origin + root @ basis @ jnp.append(
        bound, width * site(f"scaled_mean_{regime}", distribution, undo)
    )


def _log_mass(prior: Prior, regime: int, rows: np.ndarray) -> float:
    centre, observations = rows @ prior["mean"][regime], prior["cov_observations"]
    if len(rows) == 1 and centre[0] == 0:
        return -np.log(2)
    scatter = rows @ prior["cov"] @ rows.T * observations / prior["mean_observations"]
    return float(interpreted(_orthant_mass)(None, centre, scatter, observations + 2))


def _orthant_mass(_: None, centre: Array, scatter: Array, degrees_of_freedom: Array) -> Array:
    return orthant.log_mass(centre, scatter, degrees_of_freedom)


def _frame(prior: Prior, multiple: Array, rows: Array) -> tuple[Array, Array, Array]:
    """The mean's scale factor, and a rotation whose first axes span the restrictions."""
    observations = prior["cov_observations"]
    size = multiple * observations / (prior["mean_observations"] * (observations + 2))
    root = cholesky(prior["cov"])
    if not len(rows):
        return jnp.sqrt(size) * root, jnp.eye(len(root)), jnp.zeros((0, 0))
    basis, triangle = jnp.linalg.qr((rows @ root).T, mode="complete")
    flips = jnp.sign(jnp.diag(triangle))
    basis = basis.at[:, : len(rows)].multiply(flips)
    return jnp.sqrt(size) * root, basis, jnp.sqrt(size) * flips[:, None] * triangle[: len(rows)]
