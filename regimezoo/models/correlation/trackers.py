"""Assets that all but copy another, such as a fund and its index.

A margin of their own would make the gap between the two as volatile as the market is. So the margin
is of the gap itself: the tracker's return less `tracking` times that of the asset it tracks.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float
from numpyro.distributions import constraints

from regimezoo.data.sample import Sample
from regimezoo.data.units import UNITS
from regimezoo.models.parts.parameters import Parameter
from regimezoo.models.parts.part import Part

_TIGHT = 0.99  # a correlation, which leaves the gap a seventh of the volatility
_COVERED = 0.9  # of a tracker's dates
_CURVED = 0.25  # of a gap's variance
_FEWEST_DATES = 100


class Tracking(Part):
    """Zero for an asset that tracks none."""

    parameters = (Parameter("tracking", ("asset",), constraints.real),)
    symmetric = True


def tracked_in(sample: Sample) -> tuple[int, ...]:
    """For each asset, the position of the one that it tracks, or else its own. Empty if none does.

    What is tracked has nearly every date that its tracker has, and tracks nothing itself.
    """
    ties, seen = np.nan_to_num(sample.frame.corr().abs().to_numpy()), ~np.isnan(sample.values)
    tracked, leaders = list(range(len(ties))), list[int]()
    for asset in np.argsort(-seen.sum(0), kind="stable").tolist():
        near = [n for n in leaders if ties[asset, n] > _TIGHT]
        near = [n for n in near if seen[seen[:, asset], n].mean() >= _COVERED]
        if near:
            tracked[asset] = max(near, key=ties[asset].__getitem__)
        else:
            leaders.append(asset)
    return () if len(leaders) == len(tracked) else tuple(tracked)


def with_gaps(
    sample: Sample, tracked: tuple[int, ...]
) -> tuple[Sample, Float[np.ndarray, " asset"]]:
    """`sample` with each tracker's gap in its place, and the slopes by least squares."""
    frame, slopes = sample.frame.copy(), np.zeros(len(tracked))
    for asset, leader in enumerate(tracked):
        if leader != asset:
            pair = sample.frame.iloc[:, [asset, leader]]
            cov = pair.dropna().cov().to_numpy()
            slopes[asset] = cov[0, 1] / cov[1, 1]
            frame.isetitem(asset, pair.to_numpy() @ [1, -slopes[asset]])
    realized = sample.realized  # a tracker's says nothing of its gap
    realized = (
        realized * np.where(slopes, np.nan, 1) if tracked and realized is not None else realized
    )
    return replace(sample, frame=frame, realized=realized), slopes


def leverage_doubts(sample: Sample, tracked: tuple[int, ...]) -> tuple[str, ...]:
    """k times a simple return is, in logs, k times the log return less k (k - 1) / 2 its square."""
    if not sample.log or len(sample.dates) < _FEWEST_DATES:
        return ()
    gaps, slopes = with_gaps(sample, tracked)
    for asset in np.flatnonzero(slopes):
        squares = sample.values[:, tracked[asset]] ** 2 / UNITS[sample.units]
        bend = slopes[asset] * (slopes[asset] - 1) / 2 * squares
        if np.nanvar(bend) > _CURVED * np.nanvar(gaps.values[:, asset]):
            return (
                f"{sample.assets[asset]!r} moves {slopes[asset]:.2g} times as much as "
                f"{sample.assets[tracked[asset]]!r}, and log returns overstate the risk of a hedge "
                "between them; fit simple returns, which log=False or --read log=false gives",
            )
    return ()
