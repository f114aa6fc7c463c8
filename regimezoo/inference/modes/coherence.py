"""Keeping a posterior's point estimate within one mode."""

from dataclasses import replace

import numpy as np

from regimezoo._types import Parameters, Prior
from regimezoo.distributions.observations import Observations
from regimezoo.inference.modes.labels import aligned, average
from regimezoo.inference.modes.measuring import measure, spaced
from regimezoo.inference.schedule import Schedule, call
from regimezoo.models.model import Model, Problem
from regimezoo.results.posterior import Arrays, Posterior, pooled

_MEASURED, _GAIN = 48, 1.0
_ALIGNED = "Labels are matched to those of the estimates, so single draws may be out of order."


def coherent(problem: Problem, posterior: Posterior) -> Schedule[Posterior]:
    """`posterior`, with estimates that explain the returns at least as well as its draws do.

    An average over swapped labels or over modes does not. The labels are then aligned, and if that
    is not enough, only the draws nearest to the best one are averaged.
    """
    model, shape = problem.model, posterior.draws["mean"].shape[:2]
    draws = yield from in_one_labelling(problem, posterior.draws)
    flat = pooled(draws)
    points = [posterior.estimates, average(flat), *spaced(draws, _MEASURED)]
    plain, matched, *places = yield from measure(problem, points)
    if matched.log_likelihood > plain.log_likelihood + _GAIN and draws is not posterior.draws:
        notes = (*posterior.notes, _ALIGNED)
        posterior, plain = (
            replace(posterior, estimates=points[1], draws=draws, notes=notes),
            matched,
        )
    heights = [place.log_likelihood for place in places]
    if plain.log_likelihood >= min(heights):
        return posterior
    best, gaps = max(places, key=lambda place: place.height).point, np.zeros(np.prod(shape))
    for name, array in model.free(flat).items():
        gaps += (
            (((array - best[name]) / (array.std(0) + 1e-300)) ** 2).reshape(len(gaps), -1).sum(1)
        )
    nearest = np.argsort(gaps)
    counts = [max(len(gaps) >> halvings, 1) for halvings in range(1, len(gaps).bit_length() + 1)]
    means = [average({n: array[nearest[:count]] for n, array in flat.items()}) for count in counts]
    tried = yield from measure(problem, means)
    chosen = next(
        (n for n, one in enumerate(tried) if one.log_likelihood >= np.median(heights)), -1
    )
    note = (
        f"The mean of all draws fits far worse than they do, so the estimates average the "
        f"{counts[chosen]:,} nearest to the best one."
    )
    return replace(posterior, estimates=means[chosen], notes=(*posterior.notes, note))


def in_one_labelling(problem: Problem, draws: Arrays) -> Schedule[Arrays]:
    """(chain, draw, ...) draws, aligned so that their average is in the documented order."""
    model, shape = problem.model, draws["mean"].shape[:2]
    flat = pooled(draws)
    matched = aligned(model, flat)
    if all(np.array_equal(matched[name], flat[name]) for name in flat):
        return draws
    (centre,) = yield from call(_in_order, model, [model.free(average(matched))])
    flat = aligned(model, matched, centre)
    return {name: array.reshape(*shape, *array.shape[1:]) for name, array in flat.items()}


def _in_order(model: Model, point: Parameters, prior: Prior, data: Observations) -> Parameters:
    return model.describe(model.relabel(point))
