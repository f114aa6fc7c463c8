"""The truncated normal-inverse-Wishart prior: its hyperparameters and its NumPyro sites."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import solve_triangular

from regimezoo._runtime import double_precision
from regimezoo.data.sample import Sample
from regimezoo.distributions import orthant
from regimezoo.distributions.linear_algebra import cholesky
from regimezoo.errors import InputError
from regimezoo.models.model import Parameters, Prior
from regimezoo.models.parts import shrinkage
from regimezoo.models.parts import values as given
from regimezoo.models.parts.transitions import sample_probabilities, sticky_rows
from regimezoo.models.specification import Specification

if TYPE_CHECKING:
    from regimezoo.models.multivariate.model import MultivariateSwitching

MULTIPLE_SHAPE = 1.5  # each regime's multiple of the pooled covariance is gamma, with mean one
# A run of exact zeros would drive a regime's multiple, and its variance, to nothing.
LEAST_MULTIPLE = 1e-4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultivariatePrior(Specification):
    """Hyperparameters of `MultivariateSwitching`. One left out keeps its "auto" value.

    Args:
        mean: (regime, asset) centre of the means, worth `mean_observations` dates.
        cov: (asset, asset) centre of the covariances, worth `cov_observations` dates. Giving `mean`
            or `cov` turns off the learned multiple of it for each regime.
        transition: (from, to) Dirichlet concentrations.
        tail_shape, tail_rate: the gamma law of the degrees of freedom less two.
    """

    mean: Any = None
    mean_observations: float | None = None
    cov: Any = None
    cov_observations: float | None = None
    transition: Any = None
    tail_shape: float | None = None
    tail_rate: float | None = None


@double_precision
def resolve(model: "MultivariateSwitching", sample: Sample) -> Prior:
    regimes, assets = model.regimes, len(sample.assets)
    residuals = shrinkage.centred(sample.values)
    if model.prior == "paper":
        cov, observations, stay = np.diag(residuals.var(0)), 1.0, 99.0
    else:
        cov, stay = shrinkage.pooled_covariance(residuals), 9.0
        observations = shrinkage.prior_observations(residuals, cov, regimes)
    prior = {
        "mean": np.zeros((regimes, assets)),
        "mean_observations": np.array(
            1.0 if model.prior == "paper" else np.clip(assets / 10, 1, 20)
        ),
        "cov": cov,
        "cov_observations": np.array(observations),
        "transition": sticky_rows(regimes, stay),
        "tail_shape": np.array(2.0),
        "tail_rate": np.array(0.1),
    }
    if isinstance(model.prior, MultivariatePrior):
        prior = given.overridden(prior, model.prior.arguments())
        given.covariance_matrices(prior, "cov", (assets, assets))
        for name in prior.keys() - {"mean", "cov"}:
            given.positive_array(prior, name, prior[name].shape)
    rows = model.restriction_rows(sample.assets)
    masses = [
        _log_mass(prior, regime, block) if len(block) else 0.0 for regime, block in enumerate(rows)
    ]
    if min(masses) < np.log(1e-4):
        raise InputError("the prior puts almost no mass on the restrictions; check their signs")
    return prior | {"restrictions": np.concatenate(rows), "log_mass": np.array(masses)}


def _log_mass(prior: Prior, regime: int, rows: np.ndarray) -> float:
    centre, observations = rows @ prior["mean"][regime], prior["cov_observations"]
    if len(rows) == 1 and centre[0] == 0:
        return -np.log(2)
    scatter = rows @ prior["cov"] @ rows.T * observations / prior["mean_observations"]
    return float(jax.jit(orthant.log_mass)(centre, scatter, observations + 2))


def scatter(prior: Prior, multiple: Array) -> Array:
    """(regime, asset, asset) inverse-Wishart scales."""
    return (prior["cov_observations"] * multiple)[:, None, None] * prior["cov"]


def degrees_of_freedom(prior: Prior) -> Array:
    return prior["cov_observations"] + len(prior["cov"]) + 1


# Each mean is drawn from its truncated Student t marginal, then the covariance given it. That order
# keeps the restricted mass constant, and lets the restricted directions be a site of their own.


def draw(model: "MultivariateSwitching", prior: Prior) -> Parameters:
    regimes, assets = prior["mean"].shape
    parameters, multiple = {}, jnp.ones(regimes)
    if model.learns_multiple:
        law = dist.Gamma(MULTIPLE_SHAPE * multiple, MULTIPLE_SHAPE).to_event(1)
        multiple = parameters["multiple"] = numpyro.sample("multiple", law)
    tails, means = prior["cov_observations"] + 2, []
    for regime, rows in enumerate(model.split_restrictions(prior)):
        root, basis, triangle = _frame(prior, multiple[regime], rows)
        white = jnp.zeros(0)
        if len(rows):
            norms = jnp.linalg.norm(triangle, axis=0)
            centre = -rows @ prior["mean"][regime] / norms
            law = orthant.PositiveStudent(
                tails, centre, triangle.T / norms[:, None], prior["log_mass"][regime]
            )
            slack = numpyro.sample(f"slack_{regime}", law)
            white = solve_triangular(triangle.T, (centre - slack) * norms, lower=True)
        if free := assets - len(rows):
            law = dist.MultivariateStudentT(tails + len(rows), jnp.zeros(free), jnp.eye(free))
            rest = numpyro.sample(f"scaled_mean_{regime}", law)
            white = jnp.append(white, rest * _spread(tails, white))
        means.append(prior["mean"][regime] + root @ basis @ white)
    parameters["mean"] = jnp.stack(means)
    gap, unit = parameters["mean"] - prior["mean"], jnp.sqrt(jnp.diag(prior["cov"]))
    scale = scatter(prior, multiple) + prior["mean_observations"] * gap[:, :, None] * gap[:, None]
    law = dist.InverseWishartCholesky(degrees_of_freedom(prior) + 1, scale / jnp.outer(unit, unit))
    roots = unit[:, None] * numpyro.sample("scaled_root", law.to_event())
    parameters[model.scale_name] = roots @ roots.mT
    parameters["transition"] = sample_probabilities("transition", prior["transition"])
    if model.errors == "student":
        law = dist.Gamma(jnp.full(regimes, prior["tail_shape"]), prior["tail_rate"]).to_event(1)
        parameters["degrees_of_freedom"] = 2 + numpyro.sample("excess_degrees_of_freedom", law)
    return parameters


def sites(model: "MultivariateSwitching", parameters: Parameters, prior: Prior) -> dict[str, Any]:
    multiple = parameters.get("multiple", jnp.ones(model.regimes))
    unit = jnp.sqrt(jnp.diag(prior["cov"]))
    found = {"scaled_root": cholesky(parameters[model.scale_name]) / unit[:, None]}
    for regime, rows in enumerate(model.split_restrictions(prior)):
        root, basis, triangle = _frame(prior, multiple[regime], rows)
        mean, count = parameters["mean"][regime], len(rows)
        white = basis.T @ solve_triangular(root, mean - prior["mean"][regime], lower=True)
        if count:
            found[f"slack_{regime}"] = -rows @ mean / jnp.linalg.norm(triangle, axis=0)
        if count < len(mean):
            spread = _spread(prior["cov_observations"] + 2, white[:count])
            found[f"scaled_mean_{regime}"] = white[count:] / spread
    if model.errors == "student":
        found["excess_degrees_of_freedom"] = parameters["degrees_of_freedom"] - 2
    if model.regimes > 1:
        found["transition"] = parameters["transition"]
    return found | ({"multiple": multiple} if model.learns_multiple else {})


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


def _spread(tails: Array, white: Array) -> Array:
    """The scale of a standard Student t's other entries, given these."""
    return jnp.sqrt((tails + white @ white) / (tails + len(white)))
