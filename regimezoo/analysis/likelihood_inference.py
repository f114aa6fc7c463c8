"""Standard errors and local maxima of a maximum likelihood fit."""

import numpy as np

from regimezoo.errors import InputError
from regimezoo.results.cautions import degeneracy
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import Posterior


def standard_errors(fit: Fit, kind: str = "hessian") -> dict[str, np.ndarray]:
    """Arrays shaped like `fit.estimates`, from the "hessian", "outer" product or "sandwich"."""
    require_maximum(fit)
    errors = fit.information.standard_errors(kind)
    return {name: errors[name] for name in fit.estimates}


def maxima(fit: Fit) -> list[tuple[Fit, int]]:
    """Each distinct maximum found, best first, and how many starts reached it.

    The `notes` of one at the edge, where a regime never lasts, call it degenerate.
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
