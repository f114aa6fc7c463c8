"""Independent normal, inverse-Wishart and Dirichlet priors: hyperparameters and NumPyro sites."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from regimezoo.data.sample import Sample
from regimezoo.distributions.linear_algebra import cholesky, solve_lower
from regimezoo.models.model import Parameters, Prior
from regimezoo.models.parts import shrinkage
from regimezoo.models.parts import values as given
from regimezoo.models.parts.regression import covariance_site, sample_covariance
from regimezoo.models.parts.transitions import sample_probabilities, sticky_rows
from regimezoo.models.specification import Specification

if TYPE_CHECKING:
    from regimezoo.models.mixture.model import MixtureSwitching

PROBABILITIES = ("weights", "initial", "transition")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MixturePrior(Specification):
    """Hyperparameters of `MixtureSwitching`. One left out keeps its "auto" value.

    Each may differ by regime and component, and labels are then left as the prior gives them.

    Args:
        mean, mean_cov: the normal law of a component's mean.
        cov: the centre of the covariances, worth `cov_observations` dates.
        weights, initial, transition: Dirichlet concentrations, shaped like those estimates.
    """

    mean: Any = None
    mean_cov: Any = None
    cov: Any = None
    cov_observations: float | None = None
    weights: Any = None
    initial: Any = None
    transition: Any = None


def resolve(model: "MixtureSwitching", sample: Sample) -> Prior:
    cov = shrinkage.pooled_covariance(shrinkage.centred(sample.values))
    cells = (model.regimes, model.components)
    prior = {
        "mean": np.tile(np.nanmean(sample.values, 0), (*cells, 1)),
        "mean_cov": np.tile(cov, (*cells, 1, 1)),
        "cov": np.tile(cov, (*model.covariance_axes, 1, 1)),
        "cov_observations": np.full(model.covariance_axes, 2.0),
        # Four a component keeps each one occupied in an overfitted mixture.
        "weights": np.full(cells, 4.0),
        "initial": np.ones(model.regimes),
        "transition": sticky_rows(model.regimes),
    }
    if isinstance(model.prior, MixturePrior):
        prior = given.overridden(prior, model.prior.arguments())
        for name in ("mean_cov", "cov"):
            given.covariance_matrices(prior, name, prior[name].shape)
        for name in ("cov_observations", *PROBABILITIES):
            given.positive_array(prior, name, prior[name].shape)
    return prior


def covariance_law(prior: Prior) -> tuple[Any, Any]:
    """The inverse-Wishart degrees of freedom and scales."""
    observations, cov = prior["cov_observations"], prior["cov"]
    return observations + cov.shape[-1] + 1, observations[..., None, None] * cov


def unit(prior: Prior) -> Any:
    """A typical volatility for each asset."""
    cov = prior["cov"]
    return jnp.sqrt(jnp.diag(cov.reshape(-1, *cov.shape[-2:])[0]))


def draw(prior: Prior) -> Parameters:
    white = numpyro.sample("scaled_mean", dist.Normal().expand(prior["mean"].shape).to_event())
    roots = sample_covariance("scaled_root", *covariance_law(prior), unit(prior))
    return {
        "component_mean": prior["mean"] + (cholesky(prior["mean_cov"]) @ white[..., None])[..., 0],
        "component_cov": roots @ roots.mT,
    } | {name: sample_probabilities(name, prior[name]) for name in PROBABILITIES}


def sites(parameters: Parameters, prior: Prior) -> dict[str, Any]:
    gaps = parameters["component_mean"] - prior["mean"]
    white = solve_lower(cholesky(prior["mean_cov"]), gaps[..., None])[..., 0]
    return {
        "scaled_mean": white,
        "scaled_root": covariance_site(parameters["component_cov"], unit(prior)),
    } | {name: parameters[name] for name in PROBABILITIES if prior[name].shape[-1] > 1}
