"""Keeping a posterior's point estimate within one mode."""

from dataclasses import replace

import numpy as np

from regimezoo._backend.runtime import stacked, unstacked
from regimezoo.inference.modes.labels import aligned, average
from regimezoo.inference.modes.measuring import levels, spaced
from regimezoo.inference.schedule import Schedule
from regimezoo.models.model import Model, Problem, described_in_order
from regimezoo.results.posterior import PARTIAL_ESTIMATES, Arrays, Posterior, pooled

_MEASURED, _LEAST_GAIN = 48, 1.0
_ALIGNED = "Labels are matched to those of the estimates, so single draws may be out of order."


def coherent(problem: Problem, posterior: Posterior) -> Schedule[Posterior]:
    """`posterior`, with estimates that explain the returns at least as well as its draws do.

    An average over swapped labels or over modes does not. The labels are then aligned, and if that
    is not enough, only the draws nearest to the best one are averaged.
    """
    model, shape = problem.model, posterior.draws["mean"].shape[:2]
    draws = in_one_labelling(model, posterior.draws)
    flat = pooled(draws)
    points = [posterior.estimates, average(flat), *spaced(draws, _MEASURED)]
    likelihoods, log_densities = yield from levels(problem, points)
    plain, matched, drawn = *likelihoods[:2], likelihoods[2:]
    # A gain within the draws' own spread is no sign of swapped labels.
    if matched > plain + max(drawn.std(), _LEAST_GAIN) and draws is not posterior.draws:
        notes = (*posterior.notes, _ALIGNED)
        posterior = replace(posterior, estimates=points[1], draws=draws, notes=notes)
        plain = matched
    if plain >= drawn.min():
        return posterior
    best, gaps = points[2 + log_densities[2:].argmax()], np.zeros(np.prod(shape))
    for name, array in model.free(flat).items():
        gaps += (
            (((array - best[name]) / (array.std(0) + 1e-300)) ** 2).reshape(len(gaps), -1).sum(1)
        )
    nearest = np.argsort(gaps)
    counts = [max(len(gaps) >> halvings, 1) for halvings in range(1, len(gaps).bit_length() + 1)]
    means = [average({n: array[nearest[:count]] for n, array in flat.items()}) for count in counts]
    tried, _ = yield from levels(problem, means)
    chosen = next((n for n, one in enumerate(tried) if one >= np.median(drawn)), -1)
    note = (
        f"{PARTIAL_ESTIMATES}, so .estimates and the likelihood are of the {counts[chosen]:,} "
        "nearest to the best one. Tables, probabilities and forecasts use all the draws."
    )
    return replace(posterior, estimates=means[chosen], notes=(*posterior.notes, note))


def in_one_labelling(model: Model, draws: Arrays) -> Arrays:
    """(chain, draw, ...) draws, aligned so that their average is in the documented order."""
    shape, flat = draws["mean"].shape[:2], pooled(draws)
    matched = aligned(model, flat)
    if all(np.array_equal(matched[name], flat[name]) for name in flat):
        return draws
    (centre,) = unstacked(described_in_order(model, stacked([average(matched)])))
    flat = aligned(model, matched, centre)
    return {name: array.reshape(*shape, *array.shape[1:]) for name, array in flat.items()}
