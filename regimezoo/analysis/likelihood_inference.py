"""Standard errors, draws and local maxima of a maximum likelihood fit."""

import numpy as np
from jax import Array

from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import double_precision
from regimezoo._utils.types import Parameters, Prior
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models import target
from regimezoo.models.model import Model
from regimezoo.results.cautions import degeneracy
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import Arrays, Posterior, pooled
from regimezoo.results.summary import errors_at_maximum


def standard_errors(fit: Fit, kind: str = "hessian") -> dict[str, np.ndarray]:
    """The standard errors of maximum likelihood estimates.

    Args:
        fit: a maximum likelihood fit.
        kind: from the "hessian", the "outer" product of the scores, or the "sandwich" of the two,
            which is robust to a wrong distribution.

    Returns:
        Arrays named and shaped like `fit.estimates`. A GARCH coefficient estimated at its bound of
        zero has no standard error, and gets NaN.
    """
    require_maximum(fit)
    errors = errors_at_maximum(fit, kind)
    return {name: errors[name] for name in fit.estimates}


def maxima(fit: Fit) -> list[tuple[Fit, int]]:
    """The distinct local maxima of the likelihood that the search found.

    Args:
        fit: a maximum likelihood fit.

    Returns:
        Pairs of a `Fit` and how many starts reached it, best first. The `notes` of one at the edge,
        where a regime never lasts, call it degenerate.
    """
    details = fit.posterior.details
    if "maxima_starts" not in details:
        raise InputError(f"only a fit by 'em' has maxima, not one by {fit.method!r}")
    fits = []
    for rank, starts in enumerate(details["maxima_starts"]):
        estimates = {name: details[f"maxima_{name}"][rank] for name in fit.estimates}
        notes = degeneracy(fit.model, details, rank)
        posterior = Posterior("em", estimates, options=fit.posterior.options, notes=notes)
        local = Fit(fit.model, fit.sample, fit.prior, posterior, fit.seed) if rank else fit
        fits.append((local, int(starts)))
    return fits


def require_maximum(fit: Fit) -> None:
    if fit.method not in ("em", "given"):
        raise InputError(f"this needs a maximum likelihood fit (method='em'), not {fit.method!r}")
    fit.warn_unless_converged()


@double_precision
def draws_for_bands(fit: Fit, count: int, seed: int) -> Arrays:
    """From the posterior, or the normal distribution of maximum likelihood estimates; or none."""
    if fit.draws:
        return pooled(fit.draws, count)
    if fit.method != "em":
        return {}
    information, random = fit.information, np.random.default_rng(seed)
    cov = information.covariance("hessian")
    vectors = random.multivariate_normal(
        information.vector, cov, count, method="eigh", check_valid="ignore"
    )
    return interpreted(_described).each(fit.model, vectors, fit.prior, fit.data)


def _described(model: Model, vector: Array, prior: Prior, data: Observations) -> Parameters:
    return model.describe(target.constrain(model, vector, prior, data)[0])
