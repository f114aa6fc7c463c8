"""The simulator of every model made of parts: regimes, then a scaled shock, then the mean.

Each piece carries its own state from date to date. Arrays have a leading axis over the parameter
draws, and each draw has the same number of paths.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Int

from regimezoo.distributions import autoregression

Positions = Int[np.ndarray, "draw path"]


class Step(NamedTuple):
    """One date of every path. One series also tells the distribution that it was drawn from."""

    returns: Float[np.ndarray, "draw path asset"]
    cells: Positions | None = None  # which of its draw's shocks each path took
    means: Float[np.ndarray, "draw #path"] | None = None
    volatility: Float[np.ndarray, "draw #path"] | None = None


class Scale(Protocol):
    """Draws the returns, less what lags and regressors add to them."""

    def first_state(self, paths: int, horizon: int) -> Any:
        """None for a constant scale."""

    def step(
        self, state: Any, date: int, chain_states: Positions, random: np.random.Generator
    ) -> tuple[Step, Any]:
        """A date's draws, and the state after them."""


class RegimePaths(NamedTuple):
    """The chain from today to the horizon. Each factor of its transitions moves one digit."""

    today: Float[np.ndarray, "draw state"]
    factors: Sequence[Float[np.ndarray, "draw #date size size"]]
    horizon: int
    regime_of_state: Int[np.ndarray, " state"]
    histories: Int[np.ndarray, "state lag"] | None = None  # where states hold earlier regimes too

    @classmethod
    def of(
        cls, transition: Float[np.ndarray, "draw regime regime"], today: np.ndarray, horizon: int
    ) -> "RegimePaths":
        """With one state for each regime, and the same transitions on every date."""
        return cls(today, [transition[:, None]], horizon, np.arange(today.shape[1]))

    @property
    def homogeneous(self) -> bool:
        """Whether powers of the factors give the later probabilities."""
        return self.histories is None and self.factors[0].shape[1] == 1

    def transitions(self) -> Iterator[Float[np.ndarray, "draw state state"]]:
        """Into each date, for a chain of one factor."""
        (factor,) = self.factors
        for date in range(self.horizon):
            moves = on_date(factor, date)
            yield moves if self.histories is None else autoregression.expand(moves, self.histories)

    def at_horizon(self) -> Float[np.ndarray, "draw state"]:
        chances = self.today
        if not self.homogeneous:
            for moves in self.transitions():
                chances = (chances[:, None] @ moves)[:, 0]
            return chances
        for factor in self.factors:
            digits = chances.reshape(len(chances), factor.shape[2], -1).mT
            power = np.linalg.matrix_power(factor[:, 0], self.horizon)
            chances = (digits @ power).reshape(len(chances), -1)
        return chances

    def by_regime(self, chances: Float[np.ndarray, "draw state"]) -> Float[np.ndarray, " regime"]:
        """Averaged over the draws."""
        return np.bincount(self.regime_of_state, chances.mean(0))

    def walk(self, paths: int, random: np.random.Generator) -> Iterator[Positions]:
        """Each coming date's state."""
        (draws, count), sizes = self.today.shape, [factor.shape[2] for factor in self.factors]
        if count == 1:
            yield from repeat(np.zeros((draws, paths), int), self.horizon)
            return
        draw, pasts = np.arange(draws)[:, None], count // math.prod(sizes)
        # One search serves all draws, as each one's distribution function is raised by its number.
        ladder = (self.today.cumsum(1) / self.today.sum(1, keepdims=True) + draw).ravel()
        first = np.searchsorted(ladder, draw + random.random((draws, paths)), "right")
        states = np.clip(first - draw * count, 0, count - 1)
        digits = list(np.unravel_index(states // pasts, sizes))
        thresholds = [factor.cumsum(-1)[..., :-1] for factor in self.factors]
        for date in range(self.horizon):
            for place, limits in enumerate(thresholds):
                digits[place] = choose(on_date(limits, date), digits[place], random)
            current = np.ravel_multi_index(digits, sizes)
            states = current if pasts == 1 else current * pasts + states // math.prod(sizes)
            yield states


class LinearMean(NamedTuple):
    """What regressors and lags add to the returns. Its state is the latest returns."""

    intercepts: Float[np.ndarray, "draw #date #state asset"]
    slopes: Float[np.ndarray, "draw #regime lag asset asset"]
    recent: Any = None  # (lagged,) returns, newest first

    def first_state(self) -> Float[np.ndarray, "1 lagged 1"]:
        return self.recent[None, :, None]

    def at(
        self, recent: np.ndarray, date: int, states: Positions, regimes: Positions
    ) -> Float[np.ndarray, "draw #path asset"]:
        intercepts = of_each_path(on_date(self.intercepts, date), states)
        if not len(self.recent):
            return intercepts
        draws, count, _, assets, _ = self.slopes.shape
        slopes = self.slopes.swapaxes(2, 3).reshape(draws, count, assets, -1)
        return intercepts + products_by_cell(slopes, regimes, recent).mT

    def after(self, recent: np.ndarray, returns: np.ndarray) -> np.ndarray:
        if not len(self.recent):
            return recent
        draws, paths, assets = returns.shape
        kept = np.broadcast_to(recent[:, :-assets], (draws, len(self.recent) - assets, paths))
        return np.concatenate([returns.mT, kept], axis=1)


class Simulator(NamedTuple):
    """The coming dates of one model."""

    chain: RegimePaths
    scale: Scale
    mean: LinearMean | None = None

    def walk(self, paths: int, random: np.random.Generator) -> Iterator[Step]:
        """Each date up to the horizon, with `paths` for each draw."""
        chain, scale, mean = self
        scale_state = scale.first_state(paths, chain.horizon)
        recent = np.zeros(0) if mean is None else mean.first_state()
        for date, states in enumerate(chain.walk(paths, random)):
            step, scale_state = scale.step(scale_state, date, states, random)
            if mean is not None:
                shift = mean.at(recent, date, states, chain.regime_of_state[states])
                means = None if step.means is None else step.means + shift[..., 0]
                step = step._replace(returns=step.returns + shift, means=means)
                recent = mean.after(recent, step.returns)
            yield step

    def returns(self, count: int, random: np.random.Generator) -> Iterator[np.ndarray]:
        """Rows go round the draws in a random order, so that any first few are a fair sample."""
        order = random.permutation(len(self.chain.today))
        for step in self.walk(-(-count // len(order)), random):
            by_asset = np.moveaxis(step.returns, -1, 0)[:, order].mT
            yield by_asset.reshape(len(by_asset), -1)[:, :count].T


def on_date(array: Float[np.ndarray, "draw #date ..."], date: int) -> np.ndarray:
    return array[:, min(date, array.shape[1] - 1)]


def of_each_path(array: Float[np.ndarray, "draw #cell ..."], cells: Positions) -> np.ndarray:
    """Each path's entry. A single cell is left to broadcast."""
    draws, count = array.shape[:2]
    if count == 1:
        return array
    rows = array.reshape(draws * count, *array.shape[2:])
    return rows.take(cells + count * np.arange(draws)[:, None], 0)


def choose(
    thresholds: Float[np.ndarray, "draw row outcome"], rows: Positions, random: np.random.Generator
) -> Positions:
    """An outcome for each path, by its row of cumulative probabilities, which lacks the last."""
    return (of_each_path(thresholds, rows) <= random.random((*rows.shape, 1))).sum(-1)


def products_by_cell(
    matrices: Float[np.ndarray, "draw #cell row column"],
    cells: Positions,
    vectors: Float[np.ndarray, "#draw column #path"],
) -> Float[np.ndarray, "draw row #path"]:
    """Each path's matrix times its vector. The paths go last, so that NumPy's loops are long."""
    if matrices.shape[2:] == (1, 1):
        return of_each_path(matrices[..., 0, 0], cells)[:, None] * vectors
    products = matrices[:, 0] @ vectors
    for cell in range(1, matrices.shape[1]):
        products = np.where((cells == cell)[:, None], matrices[:, cell] @ vectors, products)
    return products
