"""The simulator's step for many series, each with its own volatility, and their correlations.

Dynamic correlations have two ways to carry each path's state. Both give normal shocks of that
correlation, split into their part along the leading portfolio and the rest, and are then handed the
shocks that the path went on to have.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from regimezoo.distributions.correlation import Constant, Correlated, Dynamic
from regimezoo.distributions.mixture import Mixture
from regimezoo.distributions.recursion import Drawn
from regimezoo.models.forecasting.simulator import Positions, Step, of_each_path, products_by_cell

_LARGEST_MATRIX = 256  # entries that each path keeps

ByPath = Float[np.ndarray, "draw path asset"]
ByDraw = Float[np.ndarray, "draw asset asset"]


class CorrelatedScale(NamedTuple):
    """Its returns leave out the means."""

    emission: Correlated
    state: Float[np.ndarray, "draw state"]  # the margins', then that of the correlations

    def first_state(self, paths: int, horizon: int) -> Any:
        (draws, assets), distribution = self.emission.means.shape, self.emission.correlations
        margins, first = self.emission.split_state(self.state)
        multiples = np.sqrt(distribution.usual_variances())
        if isinstance(distribution, Constant):
            return margins[:, None], np.linalg.cholesky(distribution.matrices), multiples
        kind = ByMatrix if assets**2 <= min(3 * horizon, _LARGEST_MATRIX) else ByPastShocks
        correlations = kind(distribution, first.reshape(draws, assets, assets), paths, horizon)
        return margins[:, None], correlations, multiples

    def step(
        self, state: Any, date: int, chain_states: Positions, random: np.random.Generator
    ) -> tuple[Step, Any]:
        (margins, correlations, multiples), emission = state, self.emission
        distribution, draw = emission.correlations, np.arange(len(chain_states))[:, None]
        # In memory the paths go last, so that NumPy's loops are long.
        white = random.standard_normal((emission.means.shape[1], *chain_states.shape))
        white = np.moveaxis(white, 0, -1)
        if isinstance(distribution, Constant):
            shocks = products_by_cell(correlations, chain_states, white.mT).mT
        else:
            leading, rest = correlations.shocks(white, random)
            shocks = leading * np.sqrt(distribution.leading)[draw, chain_states, None]
            shocks += rest * np.sqrt(distribution.rest)[draw, chain_states, None]
        if emission.degrees_of_freedom is not None:
            tails = emission.degrees_of_freedom[draw, chain_states]
            shocks *= np.sqrt((tails - 2) / random.chisquare(tails))[..., None]
        if isinstance(distribution, Dynamic):
            correlations.take(shocks)
        recursion = emission.recursion.along_paths()
        residuals = recursion.volatility(margins) * shocks
        drawn = Drawn(shocks / of_each_path(multiples, chain_states), None, random.standard_normal)
        state = recursion.step(margins, residuals, drawn), correlations, multiples
        return Step(emission.of_assets(residuals)), state

    def next_date(self, chances: Float[np.ndarray, "draw regime"]) -> Mixture:
        emission, (margins, correlations) = self.emission, self.emission.split_state(self.state)
        volatility = emission.recursion.along_paths().volatility(margins[:, None])[:, 0]
        scales = emission.correlations.covariances(correlations)
        scales = scales * (volatility[:, :, None] * volatility[:, None])[:, None]
        scales, tails = emission.cov_of_assets(scales), emission.degrees_of_freedom
        scales = scales if tails is None else scales * (1 - 2 / tails)[..., None, None]
        return Mixture.of(chances, emission.means.repeat(chances.shape[1], 0), scales, tails)


class ByPastShocks:
    """A date costs the assets times the dates so far, which suits many assets.

    A path's Q is a matrix that all share, plus a term of rank one for each of its dates. A draw is
    a sum of one from each term, so no path needs a factorisation.
    """

    def __init__(self, distribution: Dynamic, first: ByDraw, paths: int, horizon: int) -> None:
        self._distribution, self._first, self._dates = distribution, first, 0
        self._past = np.empty((len(first), paths, horizon, first.shape[1]), np.float32)

    def shocks(self, white: ByPath, random: np.random.Generator) -> tuple[ByPath, ByPath]:
        distribution, dates, past = self._distribution, self._dates, self._past[:, :, : self._dates]
        news, decay = distribution.news[:, None, None], distribution.decay[:, None, None]
        kept = decay**dates
        shared = kept * self._first + (1 - kept) * (1 - news / (1 - decay)) * distribution.target
        weights = (news * decay ** np.arange(dates)[::-1]).astype(np.float32)  # (draw, 1, date)

        def along_past(amounts: np.ndarray) -> ByPath:
            return np.einsum("dpt,dptn->dpn", amounts, past)

        squares = np.einsum("dt,dptn,dptn->dpn", weights[:, 0], past, past)
        roots = np.sqrt(shared.diagonal(0, 1, 2)[:, None] + squares)
        noise = np.sqrt(weights) * random.standard_normal(past.shape[:3], np.float32)
        shocks = (white @ np.linalg.cholesky(shared).mT + along_past(noise)) / roots
        scaled = distribution.portfolio[:, None] / roots
        overlaps = weights * np.einsum("dptn,dpn->dpt", past, scaled.astype(np.float32))
        return _split(shocks, (scaled @ shared + along_past(overlaps)) / roots, distribution)

    def take(self, shocks: ByPath) -> None:
        self._past[:, :, self._dates] = shocks
        self._dates += 1


class ByMatrix:
    """A date costs the cube of the assets, which suits few of them over a long horizon.

    Each path keeps the lower triangle of its Q, as rows of arrays over (draw, path).
    """

    def __init__(self, distribution: Dynamic, first: ByDraw, paths: int, horizon: int) -> None:
        self._distribution = distribution
        self._rows = [
            first[:, row, : row + 1].T[..., None].repeat(paths, -1) for row in range(first.shape[1])
        ]

    def shocks(self, white: ByPath, random: np.random.Generator) -> tuple[ByPath, ByPath]:
        roots = np.sqrt([row[-1] for row in self._rows])
        noise, scaled = np.moveaxis(white, -1, 0), self._distribution.portfolio.T[..., None] / roots
        shocks, pulled = np.empty_like(roots), np.zeros_like(roots)
        factor: list[np.ndarray] = []  # the rows of Cholesky's
        for number, row in enumerate(self._rows):
            own = row.copy()
            for column, earlier in enumerate(factor):
                own[column] -= _inner(own[:column], earlier[:-1])
                own[column] /= earlier[-1]
            own[-1] = np.sqrt(own[-1] - _inner(own[:-1], own[:-1]))
            factor.append(own)
            shocks[number] = _inner(own, noise[: number + 1])
            pulled[number] += _inner(row, scaled[: number + 1])
            pulled[:number] += row[:-1] * scaled[number]
        return _split(
            np.moveaxis(shocks / roots, 0, -1),
            np.moveaxis(pulled / roots, 0, -1),
            self._distribution,
        )

    def take(self, shocks: ByPath) -> None:
        distribution, latest = self._distribution, np.moveaxis(shocks, -1, 0)
        for number, row in enumerate(self._rows):
            row *= distribution.decay[:, None]
            row += (
                (1 - distribution.news - distribution.decay)
                * distribution.target[:, number, : number + 1].T
            )[..., None]
            row += distribution.news[:, None] * latest[number] * latest[: number + 1]


def _inner(left: np.ndarray, right: np.ndarray) -> Float[np.ndarray, "draw path"]:
    return np.einsum("ndp,ndp->dp", left, right)


def _split(shocks: ByPath, pulled: ByPath, distribution: Dynamic) -> tuple[ByPath, ByPath]:
    """`pulled` is each path's correlation matrix times the leading portfolio."""
    along, variance = (
        np.einsum("dpn,dn->dp", one, distribution.portfolio) for one in (shocks, pulled)
    )
    leading = pulled * (along / variance)[..., None]
    return leading, shocks - leading
