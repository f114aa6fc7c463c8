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

    Args:
        mean, mean_cov: the normal law of a component's mean. `mean` may differ by regime and
            component, and labels are then left as the prior gives them.
        cov: (asset, asset) centre of the covariances, worth `cov_observations` dates.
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
        "mean_cov": cov,
        "cov": cov,
        "cov_observations": np.array(2.0),
        # Four a component keeps each one occupied in an overfitted mixture.
        "weights": np.full(cells, 4.0),
        "initial": np.ones(model.regimes),
        "transition": sticky_rows(model.regimes),
    }
    if isinstance(model.prior, MixturePrior):
        prior = given.overridden(prior, model.prior.arguments())
        for name in ("mean_cov", "cov"):
            given.covariance_matrices(prior, name, cov.shape)
        for name in ("cov_observations", *PROBABILITIES):
            given.positive_array(prior, name, prior[name].shape)
    return prior


def draw(model: "MixtureSwitching", prior: Prior) -> Parameters:
    white = numpyro.sample("scaled_mean", dist.Normal().expand(prior["mean"].shape).to_event())
    observations, cov = prior["cov_observations"], prior["cov"]
    scale = jnp.broadcast_to(observations * cov, (*model.covariance_axes, *cov.shape))
    unit = jnp.sqrt(jnp.diag(cov))
    roots = sample_covariance("scaled_root", observations + len(cov) + 1, scale, unit)
    return {
        "component_mean": prior["mean"] + white @ cholesky(prior["mean_cov"]).T,
        "component_cov": roots @ roots.mT,
    } | {name: sample_probabilities(name, prior[name]) for name in PROBABILITIES}


def sites(parameters: Parameters, prior: Prior) -> dict[str, Any]:
    gaps = parameters["component_mean"] - prior["mean"]
    white = solve_lower(cholesky(prior["mean_cov"]), gaps.reshape(-1, gaps.shape[-1]).T).T
    unit = jnp.sqrt(jnp.diag(prior["cov"]))
    return {
        "scaled_mean": white.reshape(gaps.shape),
        "scaled_root": covariance_site(parameters["component_cov"], unit),
    } | {name: parameters[name] for name in PROBABILITIES if prior[name].shape[-1] > 1}
