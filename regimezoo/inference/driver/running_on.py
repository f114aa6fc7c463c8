"""Running on until a fit has converged."""

from regimezoo.inference.schedule import Schedule
from regimezoo.results.posterior import Posterior


def until_converged(*attempts: Schedule[Posterior]) -> Schedule[Posterior]:
    """The first attempt that has no problems, or else the last. Later ones never begin."""
    for attempt in attempts:
        posterior = yield from attempt
        if not posterior.problems:
            break
    return posterior
