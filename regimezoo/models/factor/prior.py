"""The two conjugate priors of a regime: assets on factors, and factors on a constant."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from regimezoo.data.sample import UNITS, Sample
from regimezoo.errors import InputError
from regimezoo.models.model import Prior
from regimezoo.models.parts import values as given
from regimezoo.models.parts.regression import NormalInverseWishart
from regimezoo.models.parts.shrinkage import centred
from regimezoo.models.parts.transitions import sticky_rows
from regimezoo.models.specification import Specification

if TYPE_CHECKING:
    from regimezoo.models.factor.model import FactorSwitching

_PAPER_TRANSITION = np.array([[200.0, 40.0], [20.0, 220.0]])
_FEWEST_ALPHA_OBSERVATIONS = 0.01  # keeps an infinite mispricing proper
_SIGNED = ("loadings", "factor_mean", "factor_cov")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FactorPrior(Specification):
    """Hyperparameters of `FactorSwitching`. One left out keeps its "auto" value.

    Args:
        residual_variance: s^2. Residual covariances centre on s^2 I, worth `residual_observations`
            dates, and alpha has covariance (mispricing / s)^2 times theirs.
        loadings: (test asset, factor) centre of the loadings, worth `loading_observations` dates.
        factor_mean, factor_cov: centres of the factors' moments, worth `factor_observations` dates.
        transition: (from, to) Dirichlet concentrations.
    """

    residual_variance: float | None = None
    residual_observations: float | None = None
    loadings: Any = None
    loading_observations: float | None = None
    factor_mean: Any = None
    factor_cov: Any = None
    factor_observations: float | None = None
    transition: Any = None


def resolve(model: "FactorSwitching", sample: Sample) -> Prior:
    ordered, count = sample.values[:, model.factors_first(len(sample.assets))], len(model.factors)
    residuals = centred(ordered)
    factor_cov = residuals[:, :count].T @ residuals[:, :count] / len(residuals)
    spread = np.sqrt(np.diag(factor_cov))
    if np.linalg.eigvalsh(factor_cov / np.outer(spread, spread))[0] < 1e-10:
        raise InputError("one of the factors is a linear combination of the others; drop it")
    regressions = [_regress(column, ordered[:, :count]) for column in ordered.T[count:]]
    loadings, variances = (
        zip(*regressions, strict=True) if regressions else (np.zeros((1, count)), [1])
    )
    if regressions and np.mean(variances) < 1e-12 * residuals[:, count:].var():
        raise InputError("the factors explain the other columns exactly; fit the factors alone")
    paper = model.prior == "paper" and model.regimes == 2
    prior = {
        "residual_variance": np.array(np.mean(variances)),
        "residual_observations": np.array(4.0),
        "loadings": np.array(loadings),
        "loading_observations": np.array(1.0),
        "factor_mean": np.nanmean(ordered[:, :count], 0),
        "factor_cov": factor_cov,
        "factor_observations": np.array(1.0),
        "transition": _PAPER_TRANSITION if paper else sticky_rows(model.regimes),
    }
    if isinstance(model.prior, FactorPrior):
        prior = given.overridden(prior, model.prior.arguments())
        given.covariance_matrices(prior, "factor_cov", (count, count))
        for name in prior.keys() - _SIGNED:
            given.positive_array(prior, name, prior[name].shape)
    return prior | {"alpha_sd": np.array(model.mispricing * UNITS[sample.units] / model.periods)}


def asset_law(model: "FactorSwitching", prior: Prior, variances: Any) -> NormalInverseWishart:
    """The prior of each regime's regression, given its s^2. Alpha, if free, comes first."""
    assets, factors = prior["loadings"].shape
    observations, flat = prior["residual_observations"], not model.proper
    centre = jnp.pad(prior["loadings"].T, ((model.has_alpha, 0), (0, 0)))
    precision = prior["loading_observations"] * prior["factor_cov"] * (not flat)
    precision = jnp.broadcast_to(precision, (model.regimes, factors, factors))
    if model.has_alpha:
        weight = variances / prior["alpha_sd"] ** 2
        weight = weight if flat else jnp.maximum(weight, _FEWEST_ALPHA_OBSERVATIONS)
        precision = jnp.pad(precision, ((0, 0), (1, 0), (1, 0))).at[:, 0, 0].set(weight)
    # Each flat coefficient takes one degree of freedom from the posterior.
    count = observations + assets + 1 - factors * flat
    scale = observations * variances[:, None, None] * jnp.eye(assets)
    return NormalInverseWishart(centre, precision, count, scale)


def factor_law(model: "FactorSwitching", prior: Prior) -> NormalInverseWishart:
    observations = prior["factor_observations"] * model.proper
    cov = jnp.broadcast_to(prior["factor_cov"], (model.regimes, *prior["factor_cov"].shape))
    count = observations + len(model.factors) + 1 if model.proper else -1.0
    precision = jnp.full((model.regimes, 1, 1), observations)
    return NormalInverseWishart(prior["factor_mean"][None], precision, count, observations * cov)


def _regress(column: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, float]:
    """The loadings and residual variance of one asset, on the dates that it was observed."""
    seen = ~np.isnan(column)
    filled = np.where(np.isnan(factors), np.nanmean(factors, 0), factors)[seen]
    design, target = filled - filled.mean(0), column[seen] - column[seen].mean()
    loadings = np.linalg.lstsq(design, target)[0]
    return loadings, float((target - design @ loadings).var())
