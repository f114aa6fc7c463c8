"""Matching each draw's labels to those of one centre.

Sorting by a mean or a volatility swaps labels wherever two are close by that measure, though they
may be far apart by another. An average over such draws describes none of them.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import linear_sum_assignment

from regimezoo.models.composed import Composed
from regimezoo.models.model import Model
from regimezoo.results.posterior import Arrays

_CELL = ("regime", "component")
_ROUNDS = 3


def aligned(model: Model, draws: Arrays, centre: Arrays | None = None) -> Arrays:
    """(draw, ...) `draws`, labelled like `centre`; by default, like their own average."""
    if not isinstance(model, Composed) or model.label_permutations == 1:
        return draws
    if centre is not None:
        return _matched(model, draws, centre)
    centre = {name: array[-1] for name, array in draws.items()}
    for _ in range(_ROUNDS):
        draws = _matched(model, draws, centre)
        centre = average(draws)
    return draws


def average(draws: Arrays) -> Arrays:
    return {name: array.mean(0) for name, array in draws.items()}


def _matched(model: Composed, draws: Arrays, centre: Arrays) -> Arrays:
    axes = {name: model.dimensions[name] for name in draws}
    cellular = [name for name in draws if axes[name][:2] == _CELL]
    whole = [name for name in draws if axes[name][:1] == _CELL[:1] and name not in cellular]
    count, regimes = draws["mean"].shape[:2]
    order, free = np.tile(np.arange(regimes), (count, 1)), model.exchangeable
    if len(free) > 1:
        theirs, ours = (_features(v, axes, whole, 1)[..., free, :] for v in (draws, centre))
        order[:, free] = free[_assignments(theirs, ours)]
    draws = dict(draws)
    for name in draws:
        for place, axis in enumerate(axes[name], 1):
            if axis in ("regime", "from", "to"):
                draws[name] = _taken(draws[name], order, (0, place))
    if cellular and model.label_permutations > model.regime_permutations:
        theirs, ours = (_features(values, axes, cellular, 2) for values in (draws, centre))
        within = np.stack([_assignments(theirs[:, k], ours[k]) for k in range(regimes)], 1)
        draws |= {name: _taken(draws[name], within, (0, 1, 2)) for name in cellular}
    return draws


def _features(
    values: Arrays, axes: dict[str, tuple[str, ...]], names: list[str], labels: int
) -> Float[np.ndarray, "... label feature"]:
    """Means and volatilities, which share their units."""
    columns = []
    for name in names:
        if axes[name][labels:] == ("asset",):
            columns.append(values[name])
        elif axes[name][labels:] == ("asset", "other_asset") and labels > 1:
            columns.append(np.sqrt(np.diagonal(values[name], axis1=-2, axis2=-1)))
    return np.concatenate(columns, axis=-1)


def _assignments(
    draws: Float[np.ndarray, "draw label feature"], centre: Float[np.ndarray, "label feature"]
) -> Int[np.ndarray, "draw label"]:
    """For each label of the centre, the nearest of each draw's, one to one."""
    return np.array([linear_sum_assignment(gains, True)[1] for gains in centre @ draws.mT])


def _taken(array: np.ndarray, order: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """`order` spans `axes` of `array`, and permutes the last of them."""
    others = tuple(axis for axis in range(array.ndim) if axis not in axes)
    return np.take_along_axis(array, np.expand_dims(order, others), axes[-1])
