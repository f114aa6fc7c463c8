"""One posterior from the runs in each of its modes."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from regimezoo.inference.modes.labels import average
from regimezoo.inference.modes.measuring import log_likelihood_at, measure
from regimezoo.inference.modes.survey import Survey
from regimezoo.inference.modes.weighing import Mass
from regimezoo.inference.schedule import Schedule
from regimezoo.results.convergence import MINIMUM_ESS
from regimezoo.results.posterior import Arrays, Posterior, pooled

_SLIGHT = 0.1


def merged(survey: Survey, options: dict[str, Any]) -> Schedule[Posterior]:
    """The heaviest mode's estimates, and each sampled mode's draws in its share."""
    problem, sampled, weighed = survey.problem, survey.sampled, survey.weighed
    parts = [mode.posterior for mode in sampled if mode.posterior]
    rest = [mode for mode in survey.modes if mode.posterior is None]
    bias = np.median([mode.mass.log - mode.rough for mode in sampled])  # of every rough estimate
    masses = [mode.mass for mode in sampled] + [Mass(mode.rough + bias) for mode in rest]
    logs, errors = np.array(masses).T
    weights, shares = softmax(logs), softmax(logs[: len(parts)])
    chains, length = min(part.draws["mean"].shape[:2] for part in parts)
    slots = survey.random.permutation((np.arange(chains * length) + 0.5) / (chains * length))
    which = shares.cumsum().searchsorted(slots).clip(max=len(parts) - 1).reshape(chains, length)

    def mixed(groups: list[Arrays]) -> Arrays:
        mix = {name: array[:, :length].copy() for name, array in groups[0].items()}
        for number, group in enumerate(groups[1:], 1):
            for name, array in mix.items():
                array[which == number] = group[name][:, :length][which == number]
        return mix

    centres = [average(pooled(mode.draws)) for mode in rest]
    measured = yield from measure(problem, [part.estimates for part in parts] + centres)
    details = {
        "modes_weight": weights,
        "modes_log_likelihood": np.array([log_likelihood_at(one) for one in measured]),
    }
    # Each mode's own mixing gives way to that of them all.
    problems = [text for part in parts for text in part.problems if "run longer" not in text]
    if (error := survey.errors().sum()) > 1 / MINIMUM_ESS:
        problems.append(
            f"the ESS over all modes is {1 / error:.0f} (should be over {MINIMUM_ESS}); run "
            "longer, with more draws, or try a simpler model"
        )
    if weighed:
        details |= {"modes_log_evidence": logs, "modes_log_evidence_se": errors}
    if weights[errors > 1].sum() > _SLIGHT and weights[0] < 1 - _SLIGHT:
        problems.append(
            "the posterior has several modes that the chains do not cross, and their weights are "
            "in doubt; use more draws, a proper prior or a simpler model"
        )
    return replace(
        parts[0],
        draws=mixed([part.draws for part in parts]),
        sample_stats=mixed([part.sample_stats for part in parts]) | {"mode": which},
        details=details,
        options=parts[0].options | options,
        problems=tuple(dict.fromkeys(problems)),
    )
